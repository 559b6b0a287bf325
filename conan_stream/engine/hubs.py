"""What an answer owes to hubs: the flow without them, and the money that they stopped."""

import numpy as np

from conan_stream.engine.evidence import Evidence
from conan_stream.engine.settings import EngineSettings
from conan_stream.engine.trace import Stops
from conan_stream.engine.view import View
from conan_stream.errors import quoted
from conan_stream.flow.reaching import most_reaching, upper_bounds
from conan_stream.flow.settle import STOPPED
from conan_stream.flow.solvable import flow_of_group
from conan_stream.jit.arrays import Bools, Int64s
from conan_stream.messages.alert import Notice, Stop
from conan_stream.messages.summary import grouped
from conan_stream.network.hubs import USUAL_LIMIT
from conan_stream.network.routes import on_routes
from conan_stream.network.trim import fitted
from conan_stream.network.walker import between, hubs_among, up_to_hubs
from conan_stream.payments.money import format_amount, format_amounts

_HUBS_NAMED = 3
_QUICKER_THAN_A_WALK = 5000  # payments; a small network has few hubs to count


def _hubs_among(view: View, accounts: Int64s) -> set[int]:
    window, frozen = view.routes[:2]
    if view.routes.hub_limit:  # the rule has kept out all others
        accounts = accounts[np.isin(accounts, view.routes.named)]
    limit = view.routes.hub_limit or USUAL_LIMIT
    return set(hubs_among(window, frozen, accounts, limit).tolist() if len(accounts) else ())


def _is_among(accounts: Int64s, others: set[int]) -> Bools:
    return np.fromiter(map(others.__contains__, accounts.tolist()), np.bool_, len(accounts))


def _flow_by_walking(view: View, sources: Int64s, sinks: Int64s, meter: Int64s) -> int:
    sources, sinks = view.reduced.accounts[sources], view.reduced.accounts[sinks]
    named, counts = np.concatenate((sources, sinks)), (len(sources), len(sinks))
    routes = view.routes._replace(hub_limit=view.routes.hub_limit or USUAL_LIMIT, named=named)
    slots = between(routes, sources, sinks).slots
    if len(slots) > view.capacity:
        return STOPPED
    reduced = fitted(view.tabulate(slots, named), *counts)
    return flow_of_group(reduced, counts, np.ones(len(named), np.bool_), meter)


def _flow_without(view: View, members: Bools, hubs: set[int] | None, meter: Int64s) -> int:
    """Or STOPPED. `hubs` are all those of the view's network, if they are known. A hub that is a
    member still sends or takes money of its own."""
    reduced, accounts = view.reduced, members.nonzero()[0]
    sources, sinks = accounts[accounts < view.counts[0]], accounts[accounts >= view.counts[0]]
    if hubs is None:
        return _flow_by_walking(view, sources, sinks, meter)
    is_barred = _is_among(reduced.accounts, hubs)
    is_barred[accounts] = False
    rest = reduced.only(~(is_barred[reduced.payers] | is_barred[reduced.payees]))
    # The solver needs every payment to be on a route: one that can carry nothing would stall it.
    return flow_of_group(rest.only(on_routes(rest, sources, sinks)), view.counts, members, meter)


def weigh_hubs(
    view: View, members: Bools, evidence: Evidence, decimals: int, meter: Int64s
) -> int | None:
    """The flow without hubs, if it can be solved. Adds the warning to the evidence."""
    if len(evidence.passed) == 0:
        return evidence.flow
    is_small = view.own is None and len(view.reduced.slots) <= _QUICKER_THAN_A_WALK
    found = _hubs_among(view, view.reduced.accounts if is_small else evidence.passed)
    hubs = evidence.passed[_is_among(evidence.passed, found)]
    if len(hubs) == 0:
        return evidence.flow
    without = _flow_without(view, members, found if is_small else None, meter)
    if without == STOPPED:
        message = "the flow passes through hubs, and `flow_without_hubs` was too costly to solve"
        evidence.warnings.insert(0, Notice("through_hubs", message))
        return None
    if 2 * without < evidence.flow:
        evidence.warnings.insert(0, _through_hubs(view, hubs, without, decimals))
    return without


def _through_hubs(view: View, hubs: Int64s, without: int, decimals: int) -> Notice:
    names = ", ".join(quoted(name, 100) for name in view.names_of(hubs[:_HUBS_NAMED]))
    more = f" and {len(hubs) - _HUBS_NAMED:,} more" * (len(hubs) > _HUBS_NAMED)
    limit = view.routes.hub_limit
    advice = (
        "`max_counterparties` lets a hub relay because the query names it"
        if limit
        else f"set `max_counterparties` to {USUAL_LIMIT} to stop money at them"
    )
    message = (
        f"most of this flow needs hubs, where strangers' money meets: {names}{more}. Without them "
        f"it is {grouped(format_amount(without, decimals))}. A hub has more than "
        f"{limit or USUAL_LIMIT:,} counterparties; {advice}"
    )
    return Notice("through_hubs", message)


def stopped_at(view: View, settings: EngineSettings) -> tuple[list[Stop], list[Notice]]:
    if not view.routes.hub_limit:
        return [], []
    hubs, amounts, are_exact = view.stops or _find_stops(view)
    shown = (-amounts).argsort(kind="stable")[: settings.max_paths]
    texts = format_amounts(amounts[shown].tolist(), settings.decimals)
    warnings = []
    if not are_exact:
        message = "some amounts in `stopped_at` are only upper bounds"
        warnings.append(Notice("amounts_bounded", message))
    if len(shown) < len(hubs):
        message = f"money stopped at {len(hubs):,} hubs, and the largest {len(shown):,} are listed"
        warnings.append(Notice("stopped_at_truncated", message))
    return list(map(Stop, view.names_of(hubs[shown]), texts)), warnings


def _find_stops(view: View) -> Stops:
    """If no suspect became a source, this is about the money of them all."""
    sources = view.reduced.accounts[: len(view.sources) or len(view.names)]
    found = up_to_hubs(view.routes, sources)
    if len(found.hubs) == 0:
        return Stops(found.hubs, found.hubs, True)
    trail = view.tabulate(found.slots, sources)
    hubs = np.isin(trail.accounts, found.hubs).nonzero()[0]
    if len(found.slots) > view.capacity:
        return Stops(trail.accounts[hubs], upper_bounds(trail, len(sources))[hubs], False)
    amounts, is_exact = most_reaching(trail, len(sources), hubs)
    return Stops(trail.accounts[hubs], amounts, bool(is_exact.all()))
