# FORWARD: conan_stream.intake.columns.roles
from conan_stream.intake.columns.roles import Located, locate

__all__ = ["Located", "locate"]
