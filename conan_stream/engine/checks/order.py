"""A receipt and a payout whose times are too coarse to tell which came first.

The flow takes each time at its earliest. So it may count a payout that really came before the
receipt, and it may miss a *late payout*: one that is dated before a receipt, but may have followed.
"""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from conan_stream.densest.network.reach import BACKWARD, FORWARD
from conan_stream.densest.network.walker import levels_of
from conan_stream.engine.plan import NEAR, Plan
from conan_stream.engine.verdict import Draft
from conan_stream.errors import quoted
from conan_stream.jit import time_budget
from conan_stream.jit.arrays import Int32s, Int64s, Records
from conan_stream.model.coarse import LONGEST, Coarse
from conan_stream.model.coverage import Doubt
from conan_stream.model.time import format_time
from conan_stream.rtfn.state import NEVER, PAYMENT

_SECONDS_FOR_EACH_PAYMENT = 5e-7
_ADVICE = "Give the payments their full times, or ask with `ignore_time`"


def check_order(draft: Draft) -> Iterator[Doubt]:
    plan, evidence, measures = draft
    coarse, query = plan.ledger.traits.coarse, plan.asked.query
    if not coarse.kinds or query.ignore_time:
        return
    if measures.is_found and len(evidence.passed):
        carrying = plan.ledger.payments(evidence.carrying)
        receipts = carrying[np.isin(carrying["payee"], evidence.passed)]
        ends = coarse.latest(receipts["time"]) - 1
        rows, _ = _first_between(receipts["payee"], receipts["time"], ends, carrying, "payer")
        if len(rows):
            yield _doubt(plan, receipts[rows], "payee", "the flow may be too large")
            return
    if coarse.are_uneven or query.start is not None:
        late = _late_behind(plan) if query.is_trace and query.sinks else _late_ahead(draft)
        # No group has fewer than `k` members, and all that it can gain is in these payouts.
        gain = Fraction(sum(late["amount"].tolist()), plan.k * 10**plan.settings.decimals)
        if len(late) and (measures.bound == 0 or measures.bound + gain >= measures.min_density):
            yield _doubt(plan, late, "payer", "money may have been missed")


def _late_ahead(draft: Draft) -> Records:
    """The late payouts that the sources' money can be in, and that lead on to a sink. An all-clear
    is worth a walk of any length."""
    plan, most = draft.plan, NEAR if draft.measures.is_found else math.inf
    rules, (sources, sinks) = plan.asked.rules, plan.asked.ends
    times = _earliest_of_late(plan, sources, most)
    for slot in draft.evidence.carrying.tolist() if times and draft.measures.is_found else ():
        times.pop(slot, None)
    late = plan.ledger.payments(np.array(list(times), np.int32))
    late["time"] = list(times.values())
    if len(late) == 0 or plan.asked.query.is_trace:
        return late
    # On any route, the last late payout leads to the sink by payments that are in order.
    with plan.ledger.walking(rules) as walker:
        walker.collect_at_most(most, sinks, rules.outward(BACKWARD))
        leads_on = walker.levels(late["payee"], BACKWARD) >= levels_of(BACKWARD, late["time"])
        leads_on &= ~walker.are_stops(late["payee"])
    last: Records = late[leads_on]
    return last


def _earliest_of_late(plan: Plan, sources: Int64s, most: float) -> dict[int, int]:
    """A walk that also follows late payouts: for each one's slot, when it can first be made."""
    ledger, rules, found = plan.ledger, plan.asked.rules, dict[int, int]()
    ahead, sources = rules.outward(), sources[sources >= 0]
    with plan.ledger.walking(rules) as walker:
        # A bare date may stand for a time within the timespan, which is as if money came then.
        receipts = np.zeros(len(sources), PAYMENT)
        receipts["payee"], receipts["time"] = sources, walker.scope.start
        while len(receipts := receipts[~np.isin(receipts["payee"], rules.known_stops)]):
            seeds, times = receipts["payee"].astype(np.int64), receipts["time"].copy()
            if (slots := walker.collect_at_most(most, seeds, ahead, times)) is None:
                break
            most, more = most - len(slots), ledger.payments(slots)
            receipts = np.concatenate((receipts, more[~np.isin(more["payee"], sources)]))
            receipts = receipts[~walker.are_stops(receipts["payee"])]
            slots = ledger.own(rules, receipts["payee"], FORWARD, LONGEST)
            payouts = ledger.payments(slots)
            rows, times = _late(payouts, receipts, ledger.traits.coarse)
            receipts = payouts[rows]  # a late payout is its payee's receipt, at its new time
            receipts["time"], slots = times, slots[rows]
            is_new = times < np.array([found.get(slot, NEVER) for slot in slots.tolist()], np.int64)
            is_direct = np.isin(receipts["payer"], rules.direct[0])
            is_new &= ~(is_direct & np.isin(receipts["payee"], rules.direct[1]))
            found |= zip(slots[is_new].tolist(), times[is_new].tolist(), strict=True)
            receipts = receipts[is_new]
    return found


def _late_behind(plan: Plan) -> Records:
    """Those that can have brought the sinks money."""
    ledger, rules = plan.ledger, plan.asked.rules
    found = plan.ledger.reached(rules, plan.asked.named.numbers, BACKWARD)
    payouts = ledger.payments(found.slots)
    payouts = payouts[~np.isin(payouts["payer"], found.hubs)]
    receipts = ledger.payments(ledger.own(rules, payouts["payer"], BACKWARD))
    late: Records = payouts[_late(payouts, receipts, ledger.traits.coarse)[0]]
    return late


def _late(payouts: Records, receipts: Records, coarse: Coarse) -> tuple[Int64s, Int64s]:
    """Their rows, each with the time of the first receipt that it may have followed."""
    time_budget.check((len(payouts) + len(receipts)) * _SECONDS_FOR_EACH_PAYMENT)
    starts, ends = payouts["time"] + 1, coarse.latest(payouts["time"])
    return _first_between(payouts["payer"], starts, ends, receipts, "payee")


def _first_between(
    accounts: Int32s, starts: Int64s, ends: Int64s, others: Records, end: str
) -> tuple[Int64s, Int64s]:
    """The rows whose account is that `end` of another payment between the two times, and the time
    of the first such payment."""
    rows = (starts <= ends).nonzero()[0]
    moments = np.sort(others["time"])
    width = len(moments) + 1  # so that an account and the rank of a time make one number
    keys = np.sort(others[end].astype(np.int64) * width + moments.searchsorted(others["time"]))
    base = accounts[rows].astype(np.int64) * width
    first = keys.searchsorted(base + moments.searchsorted(starts[rows]))
    is_any = first < keys.searchsorted(base + moments.searchsorted(ends[rows], "right"))
    return rows[is_any], moments[keys[first[is_any]] % width]


def _doubt(plan: Plan, payments: Records, end: str, consequence: str) -> Doubt:
    """It names the earliest, whatever the order in which they arrived."""
    time = int(payments["time"].min())
    account = min(plan.ledger.names_of(payments[end][payments["time"] == time]))
    message = (
        f"the times are too coarse to tell whether {quoted(account, 100)} paid before or after it "
        f"was paid, around {format_time(time)}, so {consequence}. {_ADVICE}"
    )
    return Doubt("order_unknown", message, forbids_all_clear=True)
