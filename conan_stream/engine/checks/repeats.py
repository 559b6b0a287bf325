"""Rows that look like one payment, and each carry some of the flow.

A copy that carries nothing changes nothing, so only the flow's own payments are compared.
"""

from collections.abc import Iterator

import numpy as np

from conan_stream.engine.checks.case import Case
from conan_stream.errors import quoted
from conan_stream.model.coarse import FIRST_DATE
from conan_stream.model.doubt import Doubt
from conan_stream.model.summary import counted, grouped
from conan_stream.model.time import HOUR

_BOOKED_APART = 4 * 24 * HOUR  # by two banks, over a long weekend
# Honest payments are now and then equal, so with no id the copies must be one part in so many of
# the flow. A simulation's step holds many more payments than a second. See `benchmarks/wolves.py`.
_PARTS, _PARTS_IN_STEPS = 100, 4
_OVERLAP = "with no id to tell them apart, as where exports overlap"


def check_repeats(case: Case) -> Iterator[Doubt]:
    ledger, slots = case.plan.ledger, case.evidence.carrying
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
    if parts * sum(payments["amount"][list(copies)].tolist()) < case.evidence.flow:
        copies = {row: why for row, why in copies.items() if why != _OVERLAP}
    if copies:
        row = max(copies, key=lambda row: (payments["amount"][row], times[row]))
        [hop] = ledger.hops(slots[row : row + 1], case.plan.settings.decimals)
        message = (
            f"the flow may be too large: {counted(len(copies), 'payment')} of it may be another's "
            f"copy. {quoted(hop.payer, 100)} paid {quoted(hop.payee, 100)} {grouped(hop.amount)} "
            f"at {hop.time} and again, {copies[row]}. Read each payment once, or give it one id "
            "and one time"
        )
        yield Doubt("maybe_repeated", message)
