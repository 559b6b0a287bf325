"""The list of checks, and the short ones. Each yields a doubt only where it touches this answer."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from conan_stream.densest.network.reach import BACKWARD, FORWARD
from conan_stream.densest.partial.reading import distinct
from conan_stream.engine.checks.dust import check_dust
from conan_stream.engine.checks.order import check_order
from conan_stream.engine.checks.spellings import check_spellings
from conan_stream.engine.verdict import Draft
from conan_stream.errors import CapacityError, quoted
from conan_stream.jit import time_budget
from conan_stream.jit.arrays import Bools, Records
from conan_stream.model.alert import Hop
from conan_stream.model.coarse import FIRST_DATE
from conan_stream.model.coverage import ANYONE, Doubt
from conan_stream.model.money import format_amount
from conan_stream.model.placeholders import is_nobody
from conan_stream.model.summary import counted, grouped
from conan_stream.model.time import HOUR
from conan_stream.rings.split import bound_of_any_split, hidden_route

_PLACEHOLDERS_NAMED = 3
_BOOKED_APART = 4 * 24 * HOUR  # by two banks, over a long weekend
# Honest payments are now and then equal, so copies with no id count only if they carry 1/_PARTS of
# the flow. Where times are a simulation's steps, many more payments share a time, so the share must
# be larger. `benchmarks/wolves.py` measures the false alarms.
_PARTS, _PARTS_IN_STEPS = 100, 4
_OVERLAP = "with no id to tell them apart, as where exports overlap"
_SECONDS_FOR_EACH_PAYMENT = 3e-7  # to look for a route between suspects


def run_checks(draft: Draft) -> list[Doubt]:
    checks = (
        check_rows,
        check_placeholders,
        check_repeats,
        check_shared_ids,
        check_positions,
        check_quotes,
        check_returns,
        check_split,
        check_spellings,
        check_order,
        check_dust,
    )
    doubts: list[Doubt] = []
    try:
        for check in checks:
            doubts += check(draft)
    except CapacityError:  # a walk or a table has met the deadline
        message = "there was no time left to check whether money may have been missed"
        doubts.append(Doubt("deadline", message, forbids_all_clear=True))
    return doubts


def check_rows(draft: Draft) -> Iterator[Doubt]:
    """The intake's doubts of a few rows. Rows that may hide money touch an answer that comes near
    their accounts, which is enough, because a route is read rightly up to its first misread row.
    Other rows touch it only if they may carry some of its flow."""
    plan, slots = draft.plan, draft.evidence.carrying
    ledger, named, doubts = plan.ledger, plan.asked.named, plan.ledger.coverage.local_doubts
    if not doubts:
        return
    used, starts = ledger.payments(slots), named.by_side[0] if named.sources else named.numbers
    if not draft.measures.is_found and any(doubt.forbids_all_clear for doubt, _ in doubts):
        slots = ledger.reached(plan.asked.rules, starts, plan.asked.way).slots
    near = np.concatenate((ledger.accounts_in(slots), starts[starts >= 0]))
    for doubt, accounts in doubts:
        numbers = ledger.look_up(list(accounts))[0]
        are_used = np.isin(used["payer"], numbers) & np.isin(used["payee"], numbers)
        are_used |= ANYONE in accounts
        if (np.isin(numbers, near) if doubt.forbids_all_clear else are_used).any():
            yield doubt


def check_shared_ids(draft: Draft) -> Iterator[Doubt]:
    """A payment of the flow whose id is on another row too, which differs in its amount or in one
    account, as after an update. `check_repeats` has those that differ only in time."""
    ledger, rules, slots = draft.plan.ledger, draft.plan.asked.rules, draft.evidence.carrying
    if any(doubt.code == "maybe_repeated" for doubt in ledger.doubts):
        return  # change events have said so already
    if not draft.measures.is_found or not (ids := set(ledger.ids_of(slots)) - {""}):
        return
    used = ledger.payments(slots)
    near = distinct(
        ledger.own(rules, used["payer"], FORWARD), ledger.own(rules, used["payee"], BACKWARD)
    )
    others = ledger.payments(near)
    is_between = np.isin(others["payer"], used["payer"]) & np.isin(others["payee"], used["payee"])
    near = near[is_between | np.isin(others["time"], used["time"])]
    named = ledger.ids_of(near)
    repeated = {id for id, rows in Counter(filter(ids.__contains__, named)).items() if rows > 1}
    near = near[np.fromiter(map(repeated.__contains__, named), np.bool_, len(named))]
    versions = defaultdict[str, list[Hop]](list)
    for hop in ledger.hops(near, draft.plan.settings.decimals) if repeated else ():
        versions[hop.id or ""].append(hop)
    for id, hops in sorted(versions.items()):
        # Two of three agree in such a pair, so fewer are left once the third is taken away.
        rows = {(hop.payer, hop.payee, hop.amount) for hop in hops}
        for place, role in enumerate(("from", "to", "amount")):
            if len({row[:place] + row[place + 1 :] for row in rows}) < len(rows):
                read = ledger.traits.columns.read
                id_column, column = ("+".join(read.get(one, [one])) for one in ("id", role))
                message = (
                    f"the flow may be too large: rows with {quoted(id, 100)} in `{id_column}` "
                    f"differ in `{column}`, and each was counted. If one replaces another, keep "
                    "only the last; if each is a payment, give it an `id` of its own (`--field`)"
                )
                yield Doubt("maybe_repeated", message)
                return


def check_positions(draft: Draft) -> Iterator[Doubt]:
    """Money that passes on at the moment that it arrives, where an unread column has the order."""
    ledger, query = draft.plan.ledger, draft.plan.asked.query
    if not (column := ledger.traits.unread_order) or query.ignore_time:
        return
    used = ledger.payments(draft.evidence.carrying)
    receipts = used[np.isin(used["payee"], draft.evidence.passed)][["payee", "time"]].tolist()
    ties = sorted(set(receipts).intersection(used[["payer", "time"]].tolist()))
    names = ledger.names_of(np.array([number for number, _ in ties], np.int64))
    at_risk = Counter[str]()
    for (number, time), name in zip(ties, names, strict=True):
        if not ledger.traits.unordered.isdisjoint((ANYONE, f"{time} ", f"{time} {name}")):
            time_budget.check(len(used) * _SECONDS_FOR_EACH_PAYMENT)
            paid, got = (used[used[end] == number] for end in ("payer", "payee"))
            # Only what its earlier receipts do not cover depends on the order.
            short = _total(paid, paid["time"] <= time) - _total(got, got["time"] < time)
            tied = min(_total(paid, paid["time"] == time), _total(got, got["time"] == time))
            at_risk[name] += max(0, min(short, tied))
    if _PARTS * at_risk.total() > draft.evidence.flow:
        account = max(sorted(at_risk), key=at_risk.__getitem__)
        message = (
            f"{quoted(account, 100)} paid at the moment that it was paid, and `{column}`, which "
            "may show that it paid first, was not read; so the flow may be too large. Give that "
            f"column the role `order` (`--field order={column}`)"
        )
        yield Doubt("order_unknown", message)


def _total(payments: Records, rows: Bools) -> int:
    return int(sum(payments["amount"][rows].tolist()))


def check_quotes(draft: Draft) -> Iterator[Doubt]:
    """A named account that is held only with quotes around it, or only without them."""
    names = [] if draft.measures.is_found else list(draft.plan.asked.unknown)
    pairs = [(n, other) for n in names for other in (f"'{n}'", f'"{n}"', n.strip("'\"") or n)]
    if pairs and (held := draft.plan.ledger.look_up([pair[1] for pair in pairs])[0] >= 0).any():
        name, other = (quoted(one, 100) for one in pairs[held.argmax()])
        message = f"no payment names {name}, but some name {other}; ask with that spelling"
        yield Doubt("two_spellings", message, forbids_all_clear=True)


def check_placeholders(draft: Draft) -> Iterator[Doubt]:
    """Money that passes through a name for nobody, such as UNKNOWN, which joins strangers."""
    listed = (intermediary.account for intermediary in draft.evidence.intermediaries)
    if names := list(filter(is_nobody, listed)):
        shown = " and ".join(quoted(name, 100) for name in names[:_PLACEHOLDERS_NAMED])
        message = (
            f"money passes through {shown}, which is probably no account, so what came in may have "
            "nothing to do with what went out; if so, list it in `not_accounts` (`--not-accounts`)"
        )
        yield Doubt("placeholder_account", message)


def check_repeats(draft: Draft) -> Iterator[Doubt]:
    """Rows that look like one payment, and each carry some of the flow.

    A copy that carries nothing changes nothing, so only the flow's own payments are compared.
    """
    ledger, slots = draft.plan.ledger, draft.evidence.carrying
    payments = ledger.payments(slots)
    amounts = np.sort(payments["amount"])
    if not (amounts[1:] == amounts[:-1]).any():
        return
    order = np.lexsort([payments[key] for key in ("time", "amount", "payee", "payer")])
    slots, payments = slots[order], payments[order]
    alike = [payments[key][1:] == payments[key][:-1] for key in ("amount", "payee", "payer")]
    is_first, holders = np.all(alike, axis=0), ledger.traits.holders
    firsts = is_first.nonzero()[0]
    rows = (np.append(is_first, False) | np.append(False, is_first)).nonzero()[0]
    named = ledger.ids_of(slots[rows])
    if holders is not None and not holders and len({"", *named}) > len(named):
        return  # each has an id of its own, and no statement was read
    ids = dict(zip(rows.tolist(), named, strict=True))
    parties = (ledger.names_of(payments[end][firsts]) for end in ("payer", "payee"))
    times, run, last, copies = payments["time"], set[str](), -2, {}
    for row, *names in zip(firsts.tolist(), *parties, strict=True):
        run, last = run if row == last + 1 else set(), row
        run.add(ids[row])
        apart, id = times[row + 1] - times[row], ids[row + 1]
        if id and id in run:
            copies[row] = "with one id at two times, as after a retry"
        elif apart == 0 and not (id and ids[row]):
            copies[row] = _OVERLAP
        elif apart <= _BOOKED_APART and (holders is None or holders.issuperset(names)):
            copies[row] = "and both parties' statements were read"
    parts = _PARTS_IN_STEPS if times.max() < FIRST_DATE else _PARTS
    if parts * sum(payments["amount"][list(copies)].tolist()) < draft.evidence.flow:
        copies = {row: why for row, why in copies.items() if why != _OVERLAP}
    if copies:
        row = max(copies, key=lambda row: (payments["amount"][row], times[row]))
        [hop] = ledger.hops(slots[row : row + 1], draft.plan.settings.decimals)
        message = (
            f"the flow may be too large: {counted(len(copies), 'payment')} of it may be another's "
            f"copy. {quoted(hop.payer, 100)} paid {quoted(hop.payee, 100)} {grouped(hop.amount)} "
            f"at {hop.time} and again, {copies[row]}. Read each payment once, or give it one id "
            "and one time"
        )
        yield Doubt("maybe_repeated", message)


def check_returns(draft: Draft) -> Iterator[Doubt]:
    """A trace's money that came home. It is in no flow, and yet it moved."""
    plan, evidence, measures = draft.plan, draft.evidence, draft.measures
    if plan.trail is None or plan.trail.returned == 0 or measures.is_found:
        return
    decimals = plan.settings.decimals
    amount = grouped(format_amount(plan.trail.returned, decimals))
    advice = "To see where it went, trace again with an `end` before it came back"
    if not plan.asked.named.sources:
        advice = "To see its route, trace again with a `start` after it left"
    if evidence.flow == 0:
        message = f"all {amount} went round in a circle, so the trace has no end. {advice}"
        yield Doubt("no_ends", message, forbids_all_clear=True)
    elif Fraction(plan.trail.sent, plan.k * 10**decimals) >= measures.min_density:
        message = f"{amount} went round in a circle, and with it the threshold is met. {advice}"
        yield Doubt("money_returned", message, forbids_all_clear=True)


def check_split(draft: Draft) -> Iterator[Doubt]:
    """Routes between `suspects` that vanish when each is given one role, as in a circle."""
    plan, measures = draft.plan, draft.measures
    if plan.unsplit is None or measures.is_found or measures.scores_low:
        return
    time_budget.check(len(plan.unsplit.slots) * _SECONDS_FOR_EACH_PAYMENT)
    names, sources = plan.asked.named.names, set(plan.sides.sources)
    route = hidden_route(plan.unsplit, np.array([name in sources for name in names]))
    if route is None:
        return
    if measures.bound > 0:
        bound = bound_of_any_split(plan.unsplit, len(names), plan.k)
        if bound * Fraction(1, 10**plan.settings.decimals) < measures.min_density:
            return
    payer, payee = (quoted(names[suspect], 100) for suspect in route)
    message = (
        f"money can have gone from {payer} to {payee}, but that route is not counted, because each "
        f"of the `suspects` is taken either as a source or as a sink. Ask again with {payer} in "
        f"`sources` and {payee} in `sinks`"
    )
    yield Doubt("routes_not_counted", message, forbids_all_clear=True)
