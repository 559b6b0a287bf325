"""Answering one query: the stages in their order, and the alert that they fill."""

import math
from collections.abc import Callable
from fractions import Fraction
from itertools import count
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from conan_stream.densest.maxflow.pseudoflow import MAX_FLOWS, new_meter
from conan_stream.engine.checks.checks import run_checks
from conan_stream.engine.evidence import gather_evidence
from conan_stream.engine.hubs import stopped_at, weigh_hubs
from conan_stream.engine.lead_evidence import Leads, find_leads, has_go_betweens
from conan_stream.engine.ledger import Ledger, ledger_of
from conan_stream.engine.plan import Basis, Plan, choose, make_plan
from conan_stream.engine.search import Chosen, Rival
from conan_stream.engine.settings import EngineSettings
from conan_stream.engine.verdict import Draft, Measures, dismissed_among, status_of
from conan_stream.errors import CapacityError, QueryError
from conan_stream.jit import time_budget
from conan_stream.jit.arrays import Bools
from conan_stream.jit.time_budget import TimeBudget
from conan_stream.model.alert import Alert, CurvePoint, Stats
from conan_stream.model.coverage import CoverageOf
from conan_stream.model.money import format_amount, format_amounts
from conan_stream.model.query import Query
from conan_stream.rtfn.window import SlidingWindow


class Answer(NamedTuple):
    alert: Alert
    basis: Basis | None  # None if a later look may differ, even with the same routes
    flow_of: Callable[[Bools], Rival]  # for another group of the plan's sides


def answer(
    window: SlidingWindow,
    query: Query,
    settings: EngineSettings,
    alert_id: str,
    coverage_of: CoverageOf | None = None,
) -> Alert:
    """The query's alert. One that cannot be answered gets a `rejected` or `failed` alert."""
    try:
        with ledger_of(window, query, coverage_of) as ledger:
            return answer_on(ledger, query, settings, alert_id)
    except (QueryError, CapacityError) as error:
        return Alert.of_error(alert_id, query.id, error, query.labels)


def answer_on(ledger: Ledger, query: Query, settings: EngineSettings, alert_id: str) -> Alert:
    """Raises QueryError for a bad query, and CapacityError for one that is too large."""
    with TimeBudget.from_now(settings.deadline_seconds).in_force():
        plan = make_plan(ledger, query, settings)
        return with_leads(plan, carry_out(plan, alert_id).alert)


def carry_out(plan: Plan, alert_id: str) -> Answer:
    """Within the time budget that is in force. Only leads that decide the status are found here."""
    query, decimals, meter = plan.asked.query, plan.settings.decimals, new_meter()
    chosen = choose(plan, meter)
    evidence = gather_evidence(plan, chosen)
    found = Leads([]) if query.min_score is None else _labelled_leads(plan)
    leads = found.leads
    score = next((lead.score for lead in leads if lead.dismissed is None), 0.0)
    measures = Measures(
        density=Fraction(evidence.flow, 10**decimals * (evidence.size or 1)),
        bound=chosen.bound / 10**decimals,
        min_density=Fraction(query.min_density or 0),
        score=Fraction(str(score)),
        min_score=None if query.min_score is None else Fraction(query.min_score),
    )
    checked = run_checks(Draft(plan, evidence, measures))
    without_hubs, hub_doubts = weigh_hubs(plan, chosen, evidence)
    stops, stop_doubts = stopped_at(plan)
    doubts = [*plan.ledger.doubts, *plan.asked.doubts, *plan.doubts, *checked, *chosen.doubts]
    doubts += [*found.doubts, *hub_doubts, *evidence.doubts, *stop_doubts]
    rests_on_checks = not measures.is_found and any(doubt.forbids_all_clear for doubt in checked)
    sent, returned = (plan.trail.sent, plan.trail.returned) if plan.trail else (0, 0)
    alert = Alert(
        alert_id=alert_id,
        query_id=query.id,
        status=status_of(measures, doubts),
        score=leads[0].score if leads else 0.0,
        leads=leads,
        set_aside=plan.asked.set_aside,
        **evidence.members._asdict(),
        size=evidence.size,
        flow=format_amount(evidence.flow, decimals),
        flow_without_hubs=None if without_hubs is None else format_amount(without_hubs, decimals),
        sent=format_amount(sent, decimals) if plan.trail else "0",
        returned=format_amount(returned, decimals) if plan.trail else "0",
        stopped_at=stops,
        skipped_direct=format_amount(plan.skipped, decimals),
        currency=plan.settings.currency,
        density=float(measures.density),
        optimal=measures.density >= measures.bound,
        density_bound=_rounded_up(measures.bound),
        curve=list(map(CurvePoint, count(2), format_amounts(evidence.curve[2:], decimals))),
        intermediaries=evidence.intermediaries,
        paths=evidence.paths,
        paths_truncated=evidence.paths_truncated,
        unknown_accounts=list(plan.asked.unknown),
        warnings=[doubt.notice for doubt in doubts],
        query=plan.query_as_run(rests_on_checks).as_message(),
        window=plan.ledger.seen,
        labels=query.labels,
        stats=Stats(_seconds_spent(), int(meter[MAX_FLOWS])),
    )
    # The checks look beyond the routes, where a watch does not follow the changes.
    if rests_on_checks or any(doubt.code in ("deadline", "lead_hidden") for doubt in doubts):
        return Answer(alert, None, chosen.flow_of)
    return Answer(alert, _basis(plan, chosen, found), chosen.flow_of)


def with_leads(plan: Plan, alert: Alert) -> Alert:
    """Add the leads that decide nothing. A watch does so only for an alert that it publishes."""
    if plan.asked.query.min_score is not None or plan.trail or not has_go_betweens(alert.paths):
        return alert
    found = _labelled_leads(plan)
    return replace(
        alert,
        score=found.leads[0].score if found.leads else 0.0,
        leads=found.leads,
        warnings=[*alert.warnings, *(doubt.notice for doubt in found.doubts)],
        stats=replace(alert.stats, seconds=_seconds_spent()),
    )


def _labelled_leads(plan: Plan) -> Leads:
    found = find_leads(plan.ledger, plan.asked, plan.settings)
    leads = list(map(plan.settings.label, found.leads)) if plan.settings.label else found.leads
    return found._replace(leads=leads, doubts=(*found.doubts, *dismissed_among(leads)))


def _seconds_spent() -> float:
    return round(time_budget.now() - time_budget.current().began, 6)


def _basis(plan: Plan, chosen: Chosen, leads: Leads) -> Basis:
    (oldest, relays), query = plan.basis, plan.asked.query
    if query.min_score is not None:
        return Basis(min(oldest, leads.oldest), np.concatenate((relays, leads.read)))
    if chosen.oldest is None or plan.asked.rules.hub_limit or query.suspects:
        return plan.basis
    return Basis(chosen.oldest, relays)


def _rounded_up(exact: Fraction) -> float:
    nearest = float(exact)
    return nearest if nearest >= exact else math.nextafter(nearest, math.inf)
