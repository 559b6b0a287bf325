"""What the window holds of a query's timespan, and why payments may be missing from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from conan_stream.densest.network.reach import Scope
from conan_stream.intake.cdc.reversals import change_doubts
from conan_stream.model.alert import Notice, WindowSeen
from conan_stream.model.doubt import Doubt
from conan_stream.model.query import Query
from conan_stream.model.time import EARLIEST, LATEST, format_time
from conan_stream.model.traits import Traits
from conan_stream.rtfn.window import SlidingWindow

if TYPE_CHECKING:
    from conan_stream.intake.findings import Edge
    from conan_stream.intake.noted import Noted

_LEFT_OUT = {
    "refused": "could not be read",
    "rounded_to_zero": "rounded to nothing, so raise `decimals` (`--decimals`) or check `unit`",
}


@dataclass(frozen=True)
class Coverage:
    """How far the window had been fed when a query saw it."""

    offsets: dict[str, dict[str, int]] = field(default_factory=dict)
    gaps: tuple[Notice, ...] = ()  # each says why payments may be missing
    doubts: tuple[Doubt, ...] = ()  # about those that it holds
    local_doubts: tuple[tuple[Doubt, Sequence[str]], ...] = ()  # each with the accounts it is of
    traits: Traits = field(default_factory=Traits)

    def noting(self, noted: "Noted", edge: "Edge") -> "Coverage":
        """With what the intake has found, worded for this edge."""
        found = [
            (Doubt(f.code, f.worded(edge), f.may_hide_money), f.accounts) for f in noted.findings()
        ]
        doubts = (*self.doubts, *(doubt for doubt, accounts in found if not accounts))
        local = tuple((doubt, accounts) for doubt, accounts in found if accounts)
        return replace(self, doubts=doubts, local_doubts=local, traits=noted.traits())


# Called under the window's lock, with the earliest time that the query can see.
CoverageOf = Callable[[int], Coverage]


def scope_of(query: Query) -> Scope:
    start = EARLIEST if query.start is None else query.start
    return Scope(start, LATEST if query.end is None else query.end, query.ignore_time)


def describe_window(
    window: SlidingWindow, query: Query, coverage_of: CoverageOf | None
) -> tuple[WindowSeen, list[Doubt], Coverage]:
    """What the window holds, every reason to doubt that, and what it cannot tell itself."""
    start, end, _ = scope_of(query)
    coverage = coverage_of(max(start, window.horizon)) if coverage_of else Coverage()
    gaps = list(coverage.gaps)
    if start < window.span_start and (query.start is not None or end < window.span_start):
        since = format_time(window.span_start)
        message = f"the timespan starts before the window, which holds payments from {since} on"
        gaps.append(Notice("starts_before_window", message))
    if window.floor > max(start, window.span_start):
        message = (
            f"payments before {format_time(window.floor)} were dropped, because the window may "
            f"hold only {window.max_payments:,}"
        )
        gaps.append(Notice("window_cut_short", message))
    if too_many := too_many_left_out(window):
        gaps.append(Notice("payments_left_out", too_many))
    oldest, newest = map(format_time, window.extent) if window.extent else (None, None)
    left_out = window.left_out.by_reason
    seen = WindowSeen(oldest, newest, len(window), not gaps, left_out, coverage.offsets)
    doubts = [Doubt(gap.code, gap.message, forbids_all_clear=True) for gap in gaps]
    untold = [Doubt(told.code, told.message) for told in change_doubts(window.untold.entries)]
    return seen, [*doubts, *coverage.doubts, *untold], coverage


def too_many_left_out(window: SlidingWindow) -> str | None:
    left_out = window.left_out
    if not left_out.is_too_many(len(window)):
        return None
    counts = left_out.by_reason
    reasons = [f"{count:,} {_LEFT_OUT.get(reason, reason)}" for reason, count in counts.items()]
    total = sum(counts.values())
    return (
        f"{total:,} of {total + len(window):,} payments are left out, which is more than "
        f"`max_left_out` allows: {'; '.join(reasons)}"
    ) + (
        f". The first refusal: {left_out.example}"
        if left_out.example and "refused" in counts
        else ""
    )
