# FORWARD: conan_stream.intake.columns.roles
from conan_stream.intake.columns.roles import amount_pair, names_both_sides

__all__ = ["amount_pair", "names_both_sides"]
