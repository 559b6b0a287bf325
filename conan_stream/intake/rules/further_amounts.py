# FORWARD: conan_stream.intake.rules.amounts
from conan_stream.intake.rules.amounts import second_amounts as second_amounts
