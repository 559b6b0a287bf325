"""A hub that stops a route, and is a hub only because of dust.

Anyone can hide a mule from `max_counterparties` by sending it a cent from many accounts.
"""

from collections.abc import Iterator

import numpy as np

from conan_stream.densest.network.reach import FORWARD
from conan_stream.densest.network.walker import between, reached
from conan_stream.engine.checks.case import Case
from conan_stream.errors import quoted
from conan_stream.model.doubt import Doubt
from conan_stream.model.money import format_amount

# Dust is at most this share of the largest payment that the hub stops. An exchange's customers
# pay more than that, unless the payment is a whale's, and then its larger customers still do.
DUST_PARTS = 10_000


def check_dust(case: Case) -> Iterator[Doubt]:
    plan = case.plan
    ledger, routes, named = plan.ledger, plan.asked.routes, plan.asked.named
    if not routes.hub_limit or case.measures.is_found or plan.asked.query.is_trace:
        return
    sources, sinks = (named.numbers,) * 2 if plan.asked.query.suspects else named.by_side
    dust: dict[int, int] = {}  # for each hub that it makes, the most that counts as dust
    while True:
        ahead = reached(routes, sources, FORWARD)
        hubs, stopped = np.setdiff1d(ahead.hubs, routes.hubs), ledger.payments(ahead.slots)
        stopped = stopped[np.isin(stopped["payee"], hubs)]
        most = np.zeros(len(hubs), np.int64)
        np.maximum.at(most, hubs.searchsorted(stopped["payee"]), stopped["amount"] // DUST_PARTS)
        are_dusty = ~ledger.are_hubs_above(hubs, most, routes.hub_limit)
        if not are_dusty.any():
            break
        dust |= zip(hubs[are_dusty].tolist(), most[are_dusty].tolist(), strict=True)
        routes = routes._replace(named=np.concatenate((routes.named, hubs[are_dusty])))
    if not dust:
        return
    on_routes = np.intersect1d(
        ledger.accounts_in(between(routes, sources, sinks).slots), list(dust)
    )
    if len(on_routes):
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
