# FORWARD: conan_stream.intake.sources.values
from conan_stream.intake.sources.values import asked_names

__all__ = ["asked_names"]
