# FORWARD: conan_stream.intake.decode
from conan_stream.intake.decode import JOINED

__all__ = ["JOINED"]
