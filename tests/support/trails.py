"""Traces worked out apart from the product, from the manual's definitions."""

from tests.support import oracle
from tests.support.samples import pay

NEVER = 2**62


def mirrored(payments):
    return [p | {"from": p["to"], "to": p["from"], "time": 5000 - p["time"]} for p in payments]


def kept(payments, account, until=NEVER):
    """The most by which its receipts exceed its payouts, from some moment to `until`."""
    changes = [
        (p["time"], oracle.cents(p["amount"]) * ((p["to"] == account) - (p["from"] == account)))
        for p in payments
        if account in (p["from"], p["to"]) and p["time"] <= until
    ]
    return max([0, *(sum(by for at, by in changes if at >= since) for since, _ in changes)])


class Trail:
    """A trace back is worked out on the mirror image."""

    def __init__(self, payments, query):
        self.starts = starts = query.get("sources") or query["sinks"]
        hubs = oracle.hubs_of(payments, query) - set(starts)
        no_rules = {"max_counterparties": 0, "hubs": (), "skip_direct": False}
        allowed = oracle.usable(payments, query | no_rules)
        allowed = allowed if query.get("sources") else mirrored(allowed)
        open_ = [p for p in allowed if p["from"] not in hubs]
        self.stops = {hub: most for hub in hubs if (most := oracle.max_flow(open_, starts, [hub]))}
        if query.get("skip_direct"):
            direct = [p for p in open_ if p["from"] in starts and self._stays(p, open_)]
            allowed, open_ = ([p for p in some if p not in direct] for some in (allowed, open_))
        arrivals = [oracle.reached(open_, start, 0) for start in starts]
        trail = [
            p
            for p in open_
            if p["to"] not in starts and any(a.get(p["from"], NEVER) <= p["time"] for a in arrivals)
        ]
        self.sent = sum(oracle.cents(p["amount"]) for p in trail if p["from"] in starts)
        self.room = {}
        for account in {p["to"] for p in trail}:
            last = max(p["time"] for p in trail if p["to"] == account)
            later = {p["time"] for p in allowed if p["time"] >= last}
            lowest = min(kept(allowed, account, time) for time in later)
            if room := self.sent if account in hubs else lowest:
                self.room[account] = room
        self.deposits = [f"{end}'s deposit" for end in self.room]
        self.with_deposits = trail + [
            pay(end, deposit, f"{room}e-2", 10**6)
            for (end, room), deposit in zip(self.room.items(), self.deposits, strict=True)
        ]
        self.flow = oracle.max_flow(self.with_deposits, starts, self.deposits)

    def _stays(self, payment, payments):
        onward = (p for p in payments if p["from"] == payment["to"])
        return payment["to"] not in self.starts and all(p["time"] < payment["time"] for p in onward)
