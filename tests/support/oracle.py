"""Answers worked out apart from the product: the unreduced RTFN, OR-Tools and brute force."""

from collections import Counter, defaultdict
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from itertools import combinations, pairwise

from ortools.graph.python.max_flow import SimpleMaxFlow

UNBOUNDED = 2**58


def cents(amount):
    return int(Decimal(str(amount)) * 100)


def seconds(time):
    return datetime.fromisoformat(time).timestamp() if isinstance(time, str) else time


def named_by(query):
    return {*query.get("sources", ()), *query.get("sinks", ()), *query.get("suspects", ())}


def hubs(payments, limit):
    others = defaultdict(set)
    for p in usable(payments, {}):
        others[p["from"]].add(p["to"])
        others[p["to"]].add(p["from"])
    return {account for account, seen in others.items() if 0 < limit < len(seen)}


def hubs_of(payments, query):
    limit = query.get("max_counterparties")
    return (hubs(payments, limit) if limit else set()) | set(query.get("hubs", ()))


def is_direct(payment, query):
    sources, sinks = (query.get(side, query.get("suspects", ())) for side in ("sources", "sinks"))
    return payment["from"] in sources and payment["to"] in sinks


def usable(payments, query):
    barred = set(query.get("exclude", ()))
    barred |= hubs_of(payments, query)
    barred -= named_by(query)
    return [
        {**p, "time": 0} if query.get("ignore_time") else p
        for p in payments
        if query.get("start", 0) <= p["time"] <= query.get("end", 2**62)
        and not {p["from"], p["to"]} & barred
        and not (query.get("skip_direct") and is_direct(p, query))
        and p["from"] != p["to"]
        and cents(p["amount"])
    ]


def max_flow(payments, sources, sinks):
    """One copy of an account for each moment at which it pays or is paid."""
    moments, nodes, solver = defaultdict(set), {"source": 0, "sink": 1}, SimpleMaxFlow()

    def arc(tail, head, capacity):
        ends = [nodes.setdefault(end, len(nodes)) for end in (tail, head)]
        solver.add_arc_with_capacity(*ends, capacity)

    arc("sink", "source", 0)
    for p in payments:
        arc((p["from"], p["time"]), (p["to"], p["time"]), cents(p["amount"]))
        moments[p["from"]].add(p["time"])
        moments[p["to"]].add(p["time"])
    for account, times in moments.items():
        for earlier, later in pairwise(sorted(times)):
            arc((account, earlier), (account, later), UNBOUNDED)
        if account in sources:
            arc("source", (account, min(times)), UNBOUNDED)
        if account in sinks:
            arc((account, max(times)), "sink", UNBOUNDED)
    assert solver.solve(0, 1) == solver.OPTIMAL
    return solver.optimal_flow()


def best_flows(payments, sources, sinks):
    """For each size, the most that any group moves."""
    everyone = [*sources, *sinks]
    return [
        max(
            max_flow(payments, set(group) & set(sources), set(group) & set(sinks))
            for group in combinations(everyone, size)
        )
        for size in range(len(everyone) + 1)
    ]


def densest(flows, k):
    """The flow and size of the smallest densest group."""
    size = max(range(k, len(flows)), key=lambda size: (Fraction(flows[size], size), -size))
    return flows[size], size


def reached(payments, account, since):
    """The earliest time at which money that is in the account at `since` gets to each other."""
    arrivals, changed = {account: since}, True
    while changed:
        changed = False
        for p in payments:
            if arrivals.get(p["from"], 2**62) <= p["time"] < arrivals.get(p["to"], 2**62):
                arrivals[p["to"]], changed = p["time"], True
    return arrivals


def sources_among(payments, suspects):
    balance = Counter()
    for p in payments:
        origins = [
            s for s in suspects if reached(payments, s, 0).get(p["from"], 2**62) <= p["time"]
        ]
        ends = [s for s in suspects if s in reached(payments, p["to"], p["time"])]
        if any(origin != end for origin in origins for end in ends):
            balance[p["from"]] += cents(p["amount"])
            balance[p["to"]] -= cents(p["amount"])
    return sorted(s for s in suspects if balance[s] > 0)


def rings(payments, sources, sinks):
    """Sets of members, joined wherever a source can get any money to a sink."""
    sets = [{member} for member in {*sources, *sinks}]
    for source in sources:
        for sink in set(sinks) & set(reached(payments, source, 0)):
            joined = [one for one in sets if one & {source, sink}]
            sets = [one for one in sets if one not in joined] + [set().union(*joined)]
    return sorted(map(sorted, sets))


def check_rings(alert, payments):
    sources, sinks = ({member.account for member in side} for side in (alert.sources, alert.sinks))
    listed = sorted(sorted(ring.sources + ring.sinks) for ring in alert.rings)
    assert listed == rings(payments, sources, sinks)
    flows = [cents(ring.flow) for ring in alert.rings]
    assert flows == [max_flow(payments, ring.sources, ring.sinks) for ring in alert.rings]
    assert (flows, sum(flows)) == (sorted(flows, reverse=True), cents(alert.flow))


def check_paths(alert, payments, ignore_time=False):
    """The paths are real payments, in order, within their amounts, and they add up."""
    held = Counter()
    for p in payments:
        held[p.get("id"), p["from"], p["to"], cents(p["amount"]), seconds(p["time"])] += 1
    carried, sent, taken, passed = Counter(), Counter(), Counter(), Counter()
    for path in alert.paths:
        amount = cents(path.amount)
        assert amount > 0
        for hop in path.payments:
            carried[hop.id, hop.payer, hop.payee, cents(hop.amount), seconds(hop.time)] += amount
        for hop, following in pairwise(path.payments):
            assert hop.payee == following.payer
            assert ignore_time or seconds(hop.time) <= seconds(following.time)
            passed[hop.payee] += amount
        visited = [path.payments[0].payer, *(hop.payee for hop in path.payments)]
        assert len(set(visited)) == len(visited)
        sent[visited[0]] += amount
        taken[visited[-1]] += amount
    for payment, amount in carried.items():
        assert amount <= payment[3] * held[payment], payment
    for listed in (alert.paths, alert.sources, alert.sinks, alert.intermediaries):
        amounts = [cents(item.amount) for item in listed]
        assert amounts == sorted(amounts, reverse=True)
    for side, shown in ((alert.sources, sent), (alert.sinks, taken)):
        amounts = Counter({member.account: cents(member.amount) for member in side})
        assert amounts.total() == cents(alert.flow)
        assert shown <= amounts if alert.paths_truncated else shown == amounts
    assert alert.paths_truncated == (sent.total() < cents(alert.flow))
    members = {member.account for member in alert.sources + alert.sinks}
    assert alert.size == len(members) + len(alert.padding) == len(members | set(alert.padding))
    if not alert.paths_truncated and not alert.warnings:
        assert {item.account: cents(item.amount) for item in alert.intermediaries} == {
            account: amount for account, amount in passed.items() if account not in members
        }


def check_group(alert, payments, query):
    """The flow, the marginals and the padding are right for the group that was named."""
    check_paths(alert, payments, query.get("ignore_time", False))
    payments = usable(payments, query)
    sources, sinks = ({member.account for member in side} for side in (alert.sources, alert.sinks))
    flow = max_flow(payments, sources, sinks)
    assert cents(alert.flow) == flow
    check_rings(alert, payments)
    for member in alert.sources + alert.sinks:
        account = {member.account}
        is_missing = member.marginal is None and "marginals_missing" in str(alert.warnings)
        assert is_missing or cents(member.marginal) == flow - max_flow(
            payments, sources - account, sinks - account
        )
        assert max_flow(payments, *((account, sinks) if account <= sources else (sources, account)))
    padding = set(alert.padding)
    all_sources = sources | padding & set(alert.query["sources"] or ())
    all_sinks = sinks | padding & set(alert.query["sinks"] or ())
    assert max_flow(payments, all_sources - sources, all_sinks) == 0
    assert max_flow(payments, all_sources, all_sinks - sinks) == 0
