# FORWARD: conan_stream.intake.columns.rewrite
from conan_stream.intake.columns.rewrite import rewrite

__all__ = ["rewrite"]
