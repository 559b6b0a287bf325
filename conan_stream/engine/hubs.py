"""What an answer owes to hubs: the flow without them, and the money that they stopped."""

import numpy as np

from conan_stream.densest.maxflow.reaching import most_reaching, upper_bounds
from conan_stream.densest.maxflow.settle import STOPPED
from conan_stream.densest.maxflow.solvable import flow_of_group
from conan_stream.densest.network.hubs import USUAL_LIMIT
from conan_stream.densest.network.reduce import Reduced
from conan_stream.densest.network.routes import on_routes
from conan_stream.densest.network.trim import fitted
from conan_stream.densest.network.walker import RouteRules
from conan_stream.engine.evidence import Evidence
from conan_stream.engine.plan import Plan
from conan_stream.engine.search import Chosen, stop_at
from conan_stream.engine.trace import MADE_UP, Stops
from conan_stream.engine.verdict import some_of
from conan_stream.errors import CapacityError
from conan_stream.jit import time_budget
from conan_stream.jit.arrays import Bools, Int64s, is_among
from conan_stream.model.alert import Stop
from conan_stream.model.coverage import Doubt
from conan_stream.model.money import format_amount, format_amounts
from conan_stream.model.summary import grouped

_HUBS_NAMED = 3
_QUICKER_THAN_A_WALK = 5000  # payments; up to this, filtering the network beats walking again


def weigh_hubs(plan: Plan, chosen: Chosen, evidence: Evidence) -> tuple[int | None, list[Doubt]]:
    """The flow without hubs, or None if that was too costly to solve."""
    if chosen.solvable is None or (len(evidence.passed) == 0 and not plan.trail):
        return evidence.flow, []
    network, meter = chosen.solvable.reduced, chosen.solvable.flow.meter
    is_at_hand = chosen.is_whole and (plan.trail or len(network.slots) <= _QUICKER_THAN_A_WALK)
    # A trace's end may relay too.
    relays = plan.ledger.accounts_in(evidence.carrying) if plan.trail else evidence.passed
    try:
        found = _hubs_among(plan, network.accounts if is_at_hand else relays)
        if plan.trail:
            found = found[~is_among(found, plan.asked.named.numbers)]
        hubs = relays[is_among(relays, found)]
        if len(hubs) == 0:
            return evidence.flow, []
        with stop_at(time_budget.current().for_answer, meter):
            if is_at_hand:
                without = _flow_by_filtering(plan, network, chosen.members, found, meter)
            else:
                without = _flow_by_walking(plan, chosen.members, meter)
    except CapacityError:
        without = STOPPED
    if without == STOPPED:
        message = "the flow may pass through hubs, and `flow_without_hubs` was too costly to solve"
        return None, [Doubt("through_hubs", message)]
    is_mostly_hubs = 2 * without < evidence.flow
    return without, [_through_hubs(plan, hubs, without)] if is_mostly_hubs else []


def _hubs_among(plan: Plan, accounts: Int64s) -> Int64s:
    rules = plan.asked.rules
    if rules.hub_limit:  # the only hubs that can have relayed are those that the query names
        accounts = accounts[is_among(accounts, rules.named)]
    if len(accounts) == 0:
        return accounts
    return plan.ledger.hubs_among(_with_hub_limit(rules), accounts).hubs


def _with_hub_limit(rules: RouteRules) -> RouteRules:
    return rules._replace(hub_limit=rules.hub_limit or USUAL_LIMIT)


def _flow_by_filtering(
    plan: Plan, network: Reduced, members: Bools, hubs: Int64s, meter: Int64s
) -> int:
    """Or STOPPED. A hub that is a member still sends or takes money of its own."""
    sources, sinks = plan.sides.parted(members)
    cannot_pay, cannot_take = (
        is_among(network.accounts, hubs[~is_among(hubs, network.accounts[side])])
        for side in (sources, sinks)
    )
    is_barred = cannot_pay[network.payers] | cannot_take[network.payees]
    rest = network.only(~is_barred | (network.slots == MADE_UP))
    # The solver needs every payment to be on a route: one that can carry nothing would stall it.
    rest = rest.only(on_routes(rest, sources, sinks))
    return flow_of_group(rest, plan.sides.counts, members, meter)


def _flow_by_walking(plan: Plan, members: Bools, meter: Int64s) -> int:
    """Or STOPPED."""
    sources, sinks = (plan.sides.numbers[side] for side in plan.sides.parted(members))
    named, counts = np.concatenate((sources, sinks)), (len(sources), len(sinks))
    rules = _with_hub_limit(plan.asked.rules)._replace(named=named)
    slots = plan.ledger.between(rules, sources, sinks).slots
    if len(slots) > plan.settings.capacity:
        return STOPPED
    reduced = fitted(plan.ledger.table(slots, named), *counts)
    return flow_of_group(reduced, counts, np.ones(len(named), np.bool_), meter)


def _through_hubs(plan: Plan, hubs: Int64s, without: int) -> Doubt:
    names = some_of(plan.ledger.names_of(hubs), _HUBS_NAMED)
    limit, amount = plan.asked.rules.hub_limit, format_amount(without, plan.settings.decimals)
    advice = (
        "`max_counterparties` lets a hub relay because the query names it"
        if limit
        else f"set `max_counterparties` to {USUAL_LIMIT} to stop money at them"
    )
    message = (
        f"most of this flow needs hubs, where strangers' money meets: {names}. Without them "
        f"it is {grouped(amount)}. A hub has more than {limit or USUAL_LIMIT:,} counterparties; "
        f"{advice}"
    )
    return Doubt("through_hubs", message)


def stopped_at(plan: Plan) -> tuple[list[Stop], list[Doubt]]:
    if not plan.asked.rules.stops_at_hubs:
        return [], []
    try:
        hubs, amounts, are_exact = plan.trail.stops if plan.trail else _find_stops(plan)
    except CapacityError:
        message = "there was no time left to find the hubs at which money stopped"
        return [], [Doubt("stopped_at_truncated", message)]
    shown, doubts = (-amounts).argsort(kind="stable")[: plan.settings.max_paths], []
    texts = format_amounts(amounts[shown].tolist(), plan.settings.decimals)
    if not are_exact:
        message = "some amounts in `stopped_at` are only upper bounds"
        doubts.append(Doubt("amounts_bounded", message))
    if len(shown) < len(hubs):
        message = f"money stopped at {len(hubs):,} hubs, and the largest {len(shown):,} are listed"
        doubts.append(Doubt("stopped_at_truncated", message))
    return list(map(Stop, plan.ledger.names_of(hubs[shown]), texts)), doubts


def _find_stops(plan: Plan) -> Stops:
    """If no suspect became a source, this is about the money of them all."""
    sources = plan.sides.by_side[0]
    if plan.asked.query.suspects and len(sources) == 0:
        sources = plan.sides.numbers
    found = plan.ledger.up_to_hubs(plan.asked.rules, sources)
    if len(found.hubs) == 0:
        return Stops(found.hubs, found.hubs, True)
    trail = plan.ledger.table(found.slots, sources)
    hubs = np.isin(trail.accounts, found.hubs).nonzero()[0]
    if len(found.slots) > plan.settings.capacity:
        return Stops(trail.accounts[hubs], upper_bounds(trail, len(sources))[hubs], False)
    amounts, is_exact = most_reaching(trail, len(sources), hubs)
    return Stops(trail.accounts[hubs], amounts, bool(is_exact.all()))
