# FORWARD: conan_stream.intake.sources.text
from conan_stream.intake.sources.text import of_one_document

__all__ = ["of_one_document"]
