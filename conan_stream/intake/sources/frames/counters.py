# FORWARD: conan_stream.intake.columns.counters
from conan_stream.intake.columns.counters import Meaning, SmallNumbers

__all__ = ["Meaning", "SmallNumbers"]
