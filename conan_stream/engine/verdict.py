"""The verdict: the one place that decides an alert's status."""

from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

from conan_stream.messages.alert import Status
from conan_stream.messages.doubt import Doubt


class Measures(NamedTuple):
    """Densities are in the currency's units."""

    density: Fraction
    bound: Fraction  # no group is denser
    min_density: Fraction

    @property
    def is_found(self) -> bool:
        return self.density > 0 and self.density >= self.min_density


def status_of(measures: Measures, doubts: Iterable[Doubt]) -> Status:
    """An all-clear must be proven, and nothing may cast doubt on it."""
    if measures.is_found:
        return "found"
    if any(doubt.forbids_all_clear for doubt in doubts):
        return "inconclusive"
    if measures.bound == 0:
        return "no_flow"
    return "below_threshold" if measures.bound < measures.min_density else "inconclusive"
