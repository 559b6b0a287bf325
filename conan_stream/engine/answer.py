"""Answering one query."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import accumulate, count
from typing import Any

from conan_stream.engine.coverage import CoverageOf
from conan_stream.engine.deadline import stop_at
from conan_stream.engine.evidence import Evidence, gather_evidence, solve_afresh
from conan_stream.engine.hubs import flow_without_hubs, hubs_passed, stopped_at, through_hubs
from conan_stream.engine.settings import EngineSettings
from conan_stream.engine.view import View, take_view
from conan_stream.errors import CapacityError, QueryError
from conan_stream.flow.pseudoflow import MAX_FLOWS, STOP, Pseudoflow, new_meter
from conan_stream.flow.settle import STOPPED
from conan_stream.jit import stopwatch
from conan_stream.jit.arrays import Int64s
from conan_stream.messages.alert import Alert, CurvePoint, Notice, Stats, Status
from conan_stream.messages.query import Query
from conan_stream.network.compress import compress
from conan_stream.network.trim import trimmed_amounts
from conan_stream.payments.money import format_amount, format_amounts
from conan_stream.payments.time import format_time
from conan_stream.search.methods import search, splits_components, take_everyone
from conan_stream.search.problem import Problem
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
    solved = _solve(view, query, settings, began) if len(view.reduced.slots) else _Solution()
    evidence, scale = solved.evidence, 10**settings.decimals
    density, bound = Fraction(evidence.flow, scale * (solved.size or 1)), solved.bound / scale
    stops, doubts = stopped_at(view, settings)
    without = solved.without_hubs
    return Alert(
        alert_id=alert_id,
        query_id=query.id,
        status=_status(density, bound, Fraction(query.min_density or 0), view.seen.complete),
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
        warnings=view.warnings + evidence.warnings + doubts,
        query=_as_run(query, view),
        window=view.seen,
        labels=query.labels,
        stats=Stats(round(stopwatch.seconds() - began, 6), solved.max_flows),
    )


def _solve(view: View, query: Query, settings: EngineSettings, began: float) -> _Solution:
    split = splits_components(query.method)
    network = compress(view.reduced, len(view.sources), len(view.sinks), split)
    amounts = trimmed_amounts(view.reduced, len(view.sources), len(view.sinks))
    flow, names = Pseudoflow.of(network, amounts, new_meter()), view.names
    routed = set(network.terminals.accounts.tolist())
    idle = sorted(name for account, name in enumerate(names) if account not in routed)
    problem = Problem(view.reduced, network, flow, _k(query, view), len(idle))
    deadline = began + settings.deadline_seconds
    with stop_at(deadline, flow.meter):
        is_whole_trail = query.is_trace and problem.k == len(names)
        found = (
            take_everyone(problem)
            if is_whole_trail
            else search(problem, query.method, settings.effort)
        )
        timed_out = bool(flow.meter[STOP])
    # A group is worth nothing without its exact flow, so that may run past the deadline.
    grace = max(settings.deadline_seconds, _LEAST_EVIDENCE_SECONDS)
    with stop_at(max(deadline, stopwatch.seconds()) + grace, flow.meter):
        value = solve_afresh(network, flow, found.group, view.passing_ends)
    last_call = deadline - settings.deadline_seconds / 30  # leaves time to write the alert
    with stop_at(max(last_call, stopwatch.seconds() + _LEAST_EVIDENCE_SECONDS / 2), flow.meter):
        evidence = gather_evidence(view, network, flow, found.group, value, settings)
    with stop_at(max(deadline, stopwatch.seconds()) + grace, flow.meter):
        members = network.terminals.accounts[found.group]
        without_hubs = _weigh_hubs(view, members, evidence, settings, flow.meter)
    taken = int(found.group.sum())
    size = max(problem.k, taken)
    evidence.padding += idle[: size - taken]
    if timed_out:
        message = (
            f"the search was stopped at the deadline of {settings.deadline_seconds:g} s; this is "
            "the best group found by then"
        )
        evidence.warnings.insert(0, Notice("deadline", message))
    curve = found.best.merged.tolist() + [0] * len(idle)
    curve[taken] = max(curve[taken], evidence.flow)
    bound = Fraction(found.ceiling.flow, found.ceiling.size)
    curve = list(accumulate(curve, max))
    return _Solution(evidence, size, without_hubs, bound, curve, int(flow.meter[MAX_FLOWS]))


def _weigh_hubs(
    view: View, members: Int64s, evidence: Evidence, settings: EngineSettings, meter: Int64s
) -> int | None:
    """The flow without hubs, or None if time ran out."""
    hubs = hubs_passed(view, evidence.passed)
    without = flow_without_hubs(view, members, meter) if len(hubs) else evidence.flow
    if without == STOPPED:
        message = "time ran out before `flow_without_hubs` was solved; the flow passes through hubs"
        evidence.warnings.insert(0, Notice("through_hubs", message))
        return None
    if 2 * without < evidence.flow:
        evidence.warnings.insert(0, through_hubs(view, hubs, without, settings.decimals))
    return without


def _k(query: Query, view: View) -> int:
    everyone = len(view.names)
    return min(query.k or everyone, everyone) if query.is_trace else query.k or everyone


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
        "k": _k(query, view),
        "start": None if query.start is None else format_time(query.start),
        "end": None if query.end is None else format_time(query.end),
        "method": query.method,
        "exclude": view.excluded,
        "max_counterparties": view.routes.hub_limit,
        "skip_direct": query.skip_direct,
        "ignore_time": query.ignore_time,
        "min_density": None if query.min_density is None else str(query.min_density),
    }
