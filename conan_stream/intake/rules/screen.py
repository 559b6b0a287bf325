from conan_stream.intake.rules import Taken as Taken  # FORWARD: conan_stream.intake.rules
