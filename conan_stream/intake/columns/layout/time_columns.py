# FORWARD: conan_stream.intake.columns.roles
from conan_stream.intake.columns.roles import rest_of_time

__all__ = ["rest_of_time"]
