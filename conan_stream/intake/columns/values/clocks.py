# FORWARD: conan_stream.intake.columns.times
from conan_stream.intake.columns.times import JOINED

__all__ = ["JOINED"]
