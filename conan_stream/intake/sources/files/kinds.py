# FORWARD: conan_stream.intake.sources.paths
from conan_stream.intake.sources.paths import Progress, visit_tables

__all__ = ["Progress", "visit_tables"]
