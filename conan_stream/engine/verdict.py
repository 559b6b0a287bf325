"""The verdict: the one place that decides an alert's status."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple

from conan_stream.engine.evidence import Evidence
from conan_stream.engine.plan import Plan
from conan_stream.errors import quoted
from conan_stream.model.alert import Lead, Status
from conan_stream.model.coverage import Doubt


class Measures(NamedTuple):
    """Densities are in the currency's units."""

    density: Fraction
    bound: Fraction  # no group is denser
    min_density: Fraction
    score: Fraction  # of the first lead that is not dismissed
    min_score: Fraction | None

    @property
    def is_found(self) -> bool:
        """A lead has a flow of its own, so it needs none by the query's rules."""
        has_finding = self.density > 0 if self.min_score is None else self.score > self.min_score
        return has_finding and self.density >= self.min_density

    @property
    def scores_low(self) -> bool:
        return self.min_score is not None and self.score <= self.min_score


class Draft(NamedTuple):
    """An answer before its verdict, which is what a check may look at."""

    plan: Plan
    evidence: Evidence
    measures: Measures


def some_of(names: Sequence[str], most: int) -> str:
    """The first few, for a doubt's message."""
    more = f" and {len(names) - most:,} more" * (len(names) > most)
    return ", ".join(quoted(name, 100) for name in names[:most]) + more


def dismissed_among(leads: Iterable[Lead]) -> list[Doubt]:
    cases = sorted({lead.case or "" for lead in leads if lead.dismissed is not None})
    message = f"the leads of a dismissed case do not count toward `found`: {some_of(cases, 5)}"
    return [Doubt("lead_dismissed", message)] if cases else []


def status_of(measures: Measures, doubts: Iterable[Doubt]) -> Status:
    """Nothing may cast doubt on an all-clear. One by density is proven; one by score is not."""
    bound, min_density = measures.bound, measures.min_density
    if measures.is_found:
        return "found"
    if any(doubt.forbids_all_clear for doubt in doubts):
        return "inconclusive"
    if measures.scores_low:
        return "below_threshold"
    if bound == 0:
        return "no_flow"
    return "below_threshold" if bound < min_density else "inconclusive"
