# FORWARD: conan_stream.intake.sources.text
from conan_stream.intake.sources.text import LEGACY_NOTE, from_legacy, read_text

__all__ = ["LEGACY_NOTE", "from_legacy", "read_text"]
