"""The intake's doubts of a few rows, which touch an answer only if it comes near their accounts."""

from collections.abc import Iterator

import numpy as np

from conan_stream.densest.network.reach import BACKWARD, FORWARD
from conan_stream.densest.network.walker import reached
from conan_stream.engine.checks.case import Case
from conan_stream.model.doubt import Doubt


def check_rows(case: Case) -> Iterator[Doubt]:
    """The first misread row of any route starts where the money can be as the rows were read."""
    plan, slots = case.plan, case.evidence.carrying
    ledger, named = plan.ledger, plan.asked.named
    if not ledger.local_doubts:
        return
    starts = named.by_side[0] if named.sources else named.numbers
    if not case.measures.is_found:
        slots = reached(plan.asked.routes, starts, FORWARD if named.sources else BACKWARD).slots
    near = np.concatenate((ledger.accounts_in(slots), starts[starts >= 0]))
    for doubt, accounts in ledger.local_doubts:
        if np.isin(ledger.find(list(accounts))[0], near).any():
            yield doubt
