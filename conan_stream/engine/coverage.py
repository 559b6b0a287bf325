"""What the window holds of a query's timespan, and why payments may be missing from it."""

from conan_stream.densest.network.reach import Scope
from conan_stream.intake.cdc.reversals import change_notices
from conan_stream.model.alert import Notice, WindowSeen
from conan_stream.model.coverage import Coverage, CoverageOf, Doubt
from conan_stream.model.query import Query
from conan_stream.model.time import EARLIEST, LATEST, format_time
from conan_stream.rtfn.window import SlidingWindow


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
    if too_many := window.left_out.why_too_many(len(window)):
        gaps.append(Notice("payments_left_out", too_many))
    oldest, newest = map(format_time, window.extent) if window.extent else (None, None)
    left_out = window.left_out.by_reason
    offsets, columns = coverage.offsets, coverage.traits.columns
    seen = WindowSeen(oldest, newest, len(window), not gaps, left_out, offsets, columns)
    doubts = [Doubt(gap.code, gap.message, forbids_all_clear=True) for gap in gaps]
    changes = [Doubt(n.code, n.message) for n in change_notices(window.change_doubts.entries)]
    return seen, [*doubts, *coverage.doubts, *changes], coverage
