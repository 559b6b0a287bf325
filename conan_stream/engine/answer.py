"""Answering one query."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import accumulate, count
from typing import Any

from conan_stream.engine.choice import Chosen
from conan_stream.engine.coverage import CoverageOf
from conan_stream.engine.deadline import stop_at
from conan_stream.engine.evidence import Evidence, gather_evidence, solve_group
from conan_stream.engine.hubs import stopped_at, weigh_hubs
from conan_stream.engine.partly import PartialSearch
from conan_stream.engine.reading import AFFORDABLE, read_whole_if_near, take_view
from conan_stream.engine.settings import EngineSettings
from conan_stream.engine.spellings import doubt_spellings
from conan_stream.engine.view import View
from conan_stream.engine.whole import choose_from_whole
from conan_stream.errors import CapacityError, QueryError
from conan_stream.flow.pseudoflow import MAX_FLOWS, WORK, new_meter
from conan_stream.jit import stopwatch
from conan_stream.jit.arrays import Int64s
from conan_stream.messages.alert import Alert, CurvePoint, Notice, Stats, Status
from conan_stream.messages.query import Query
from conan_stream.payments.money import format_amount, format_amounts
from conan_stream.payments.time import format_time
from conan_stream.window.window import SlidingWindow

_LEAST_EVIDENCE_SECONDS = 10.0


@dataclass
class _Solution:
    evidence: Evidence = field(default_factory=Evidence)
    size: int = 0
    without_hubs: int | None = 0
    bound: Fraction = field(default_factory=Fraction)
    curve: list[int] = field(default_factory=list)
    max_flows: int = 0


def answer(
    window: SlidingWindow,
    query: Query,
    settings: EngineSettings,
    alert_id: str,
    coverage_of: CoverageOf | None = None,
) -> Alert:
    """The query's alert. One that cannot be answered gets a `rejected` or `failed` alert."""
    began = stopwatch.seconds()
    try:
        with window.pinned():
            view = take_view(window, query, settings, coverage_of)
            return answer_view(view, query, settings, alert_id, began)
    except (QueryError, CapacityError) as error:
        return Alert.of_error(alert_id, query.id, error, query.labels)


def answer_view(
    view: View, query: Query, settings: EngineSettings, alert_id: str, began: float
) -> Alert:
    solved = _solve(view, query, settings, began)
    evidence, scale = solved.evidence, 10**settings.decimals
    density, bound = Fraction(evidence.flow, scale * (solved.size or 1)), solved.bound / scale
    stops, doubts = stopped_at(view, settings)
    without, least = solved.without_hubs, Fraction(query.min_density or 0)
    twins = doubt_spellings(view, query, evidence.passed, is_found=0 < density >= least)
    return Alert(
        alert_id=alert_id,
        query_id=query.id,
        status=_status(density, bound, least, view.seen.complete and not twins),
        sources=evidence.sources,
        sinks=evidence.sinks,
        padding=sorted(evidence.padding),
        size=solved.size,
        flow=format_amount(evidence.flow, settings.decimals),
        flow_without_hubs=None if without is None else format_amount(without, settings.decimals),
        rings=evidence.rings,
        stopped_at=stops,
        skipped_direct=format_amount(view.skipped, settings.decimals),
        currency=settings.currency,
        density=float(density),
        optimal=density >= bound,
        density_bound=_rounded_up(bound),
        curve=list(map(CurvePoint, count(2), format_amounts(solved.curve[2:], settings.decimals))),
        intermediaries=evidence.intermediaries,
        paths=evidence.paths,
        paths_truncated=evidence.paths_truncated,
        unknown_accounts=view.unknown,
        warnings=view.warnings + twins + evidence.warnings + doubts,
        query=_as_run(query, view),
        window=view.seen,
        labels=query.labels,
        stats=Stats(round(stopwatch.seconds() - began, 6), solved.max_flows),
    )


def _solve(view: View, query: Query, settings: EngineSettings, began: float) -> _Solution:
    deadline, meter = began + settings.deadline_seconds, new_meter()
    # A group is worth nothing without its flow, so that may run past the deadline.
    grace = max(settings.deadline_seconds, _LEAST_EVIDENCE_SECONDS)
    chosen = _choose(view, query, settings.effort, deadline, grace, meter)
    if chosen is None:
        return _Solution()
    solvable, members = chosen.solvable, chosen.members
    solution = _Solution(bound=chosen.bound)
    if solvable is not None:
        with stop_at(max(deadline, stopwatch.seconds()) + grace, meter):
            solvable.flow.reset()  # for shorter paths than what the search left behind
            value = solve_group(solvable, members, view.passing_ends)
        last_call = deadline - settings.deadline_seconds / 30  # leaves time to write the alert
        with stop_at(max(last_call, stopwatch.seconds() + _LEAST_EVIDENCE_SECONDS / 2), meter):
            evidence = gather_evidence(
                view, solvable, members, value, chosen.marginals_of, settings
            )
        with stop_at(max(deadline, stopwatch.seconds()) + grace, meter):
            without_hubs = weigh_hubs(view, members, evidence, settings.decimals, meter)
        curve = chosen.curve + [0] * (len(members) + 1 - len(chosen.curve))
        size = int(members.sum())
        taken = int(members[solvable.network.terminals.accounts].sum())
        curve[taken] = max(curve[taken], evidence.flow)
        solution = _Solution(
            evidence, size, without_hubs, chosen.bound, list(accumulate(curve, max))
        )
    solution.max_flows = int(meter[MAX_FLOWS])
    solution.evidence.warnings[:0] = chosen.warnings
    if chosen.timed_out:
        message = (
            f"the search was stopped at the deadline of {settings.deadline_seconds:g} s; this is "
            "the best group found by then"
        )
        solution.evidence.warnings.insert(0, Notice("deadline", message))
    return solution


def _choose(
    view: View, query: Query, effort: float, deadline: float, grace: float, meter: Int64s
) -> Chosen | None:
    if view.own is None:
        return choose_from_whole(view, query, effort, deadline, meter)
    partial = PartialSearch(view, view.k_of(query), effort, deadline, meter)
    # A large query is here only if the whole network is not affordable.
    may_fall_back = view.may_read_whole and not partial.is_large
    # By then the whole network would have cost no more.
    partial.advance(view.seen.payments if may_fall_back else math.inf, grace)
    if may_fall_back and not (partial.is_proven or partial.timed_out):
        if read_whole_if_near(view, AFFORDABLE):
            meter[WORK] = 0
            return choose_from_whole(view, query, effort, deadline, meter)
        partial.advance(math.inf, grace)
    chosen = partial.finish()
    view.flow_of_another = partial.flow_of
    if partial.is_proven and not (view.routes.hub_limit or query.suspects):
        view.oldest = view.oldest_time()  # no other payment's expiry can make a denser group
    return chosen


def _status(density: Fraction, bound: Fraction, least: Fraction, complete: bool) -> Status:
    if density > 0 and density >= least:
        return "found"
    if complete and bound == 0:
        return "no_flow"
    return "below_threshold" if complete and bound < least else "inconclusive"


def _rounded_up(exact: Fraction) -> float:
    nearest = float(exact)
    return nearest if nearest >= exact else math.nextafter(nearest, math.inf)


def _as_run(query: Query, view: View) -> dict[str, Any]:
    # The sides that were worked out are given only where asking with them comes to the same.
    is_split = bool(view.sources and view.sinks) and not query.skip_direct
    return {
        "id": query.id,
        "sources": view.sources if query.sources or (query.suspects and is_split) else None,
        "sinks": view.sinks if query.sinks or (query.suspects and is_split) else None,
        "suspects": sorted(view.names) if query.suspects and not is_split else None,
        "k": view.k_of(query),
        "start": None if query.start is None else format_time(query.start),
        "end": None if query.end is None else format_time(query.end),
        "method": query.method,
        "exclude": view.excluded,
        "max_counterparties": view.routes.hub_limit,
        "skip_direct": query.skip_direct,
        "ignore_time": query.ignore_time,
        "min_density": None if query.min_density is None else str(query.min_density),
    }
