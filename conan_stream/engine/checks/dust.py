"""A hub that stops a route, and is a hub only because of dust.

Anyone can hide a mule from `max_counterparties` by sending it a cent from many accounts. A score
needs no such check, since the search for rings sees through dust by itself.
"""

from collections.abc import Iterator

import numpy as np

from conan_stream.densest.maxflow.pseudoflow import new_meter
from conan_stream.densest.network.reach import FORWARD
from conan_stream.densest.network.walker import RouteRules
from conan_stream.engine.plan import choose, plan_for
from conan_stream.engine.verdict import Draft
from conan_stream.errors import quoted
from conan_stream.jit.arrays import Int64s, Records
from conan_stream.model.coverage import Doubt
from conan_stream.model.money import format_amount

# Dust is at most this share of the largest payment that the hub stops. An exchange's customers
# pay more than that, unless the payment is a whale's, and then its larger customers still do.
_DUST_PARTS = 10_000


def dust_of(hubs: Int64s, arriving: Records) -> Int64s:
    """For each of the sorted hubs, the most that counts as dust beside these payments."""
    stopped, most = arriving[np.isin(arriving["payee"], hubs)], np.zeros(len(hubs), np.int64)
    np.maximum.at(most, hubs.searchsorted(stopped["payee"]), stopped["amount"] // _DUST_PARTS)
    return most


def check_dust(draft: Draft) -> Iterator[Doubt]:
    plan = draft.plan
    ledger, rules, measures = plan.ledger, plan.asked.rules, draft.measures
    if not rules.hub_limit or measures.is_found or measures.scores_low or plan.asked.query.is_trace:
        return
    sources, sinks = plan.asked.ends
    dust: dict[int, int] = {}  # for each hub that it makes, the most that counts as dust
    while True:
        ahead = ledger.reached(rules, sources, FORWARD)
        hubs = np.setdiff1d(ahead.hubs, rules.hubs)
        most = dust_of(hubs, ledger.payments(ahead.slots))
        are_dusty = ~ledger.are_hubs_above(hubs, most, rules.hub_limit)
        if not are_dusty.any():
            break
        dust |= zip(hubs[are_dusty].tolist(), most[are_dusty].tolist(), strict=True)
        rules = rules._replace(named=np.concatenate((rules.named, hubs[are_dusty])))
    if not dust:
        return
    on_routes = np.intersect1d(
        ledger.accounts_in(ledger.between(rules, sources, sinks).slots), list(dust)
    )
    if len(on_routes) and _could_be_found(draft, rules):
        most_dust, name = max(
            zip(map(dust.__getitem__, on_routes.tolist()), ledger.names_of(on_routes), strict=True)
        )
        amount = format_amount(most_dust + 1, plan.settings.decimals)
        message = (
            f"a route stops at {quoted(name, 100)}, which is a hub only because of payments under "
            f"{amount}, so money may have been missed; skip such dust with `min_amount` "
            f"(`--min-amount {amount}`), or list the account in `hubs`"
        )
        yield Doubt("hub_by_dust", message, forbids_all_clear=True)


def _could_be_found(draft: Draft, rules: RouteRules) -> bool:
    """Whether some group may reach `min_density` by these rules."""
    ledger, settings, least = draft.plan.ledger, draft.plan.settings, draft.measures.min_density
    if least == 0:
        return True
    plan = plan_for(ledger, draft.plan.asked._replace(rules=rules), settings)
    return bool(choose(plan, new_meter()).bound >= least * 10**settings.decimals)
