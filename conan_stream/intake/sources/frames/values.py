# FORWARD: conan_stream.intake.sources.values
from conan_stream.intake.sources.values import bytes_text

__all__ = ["bytes_text"]
