# FORWARD: conan_stream.intake.sources.paths
from conan_stream.intake.sources.paths import part_files

__all__ = ["part_files"]
