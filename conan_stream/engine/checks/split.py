"""Routes between `suspects` that vanish when each is made a source or a sink, as in a circle."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from conan_stream.engine.checks.case import Case
from conan_stream.errors import quoted
from conan_stream.jit import patience
from conan_stream.model.doubt import Doubt
from conan_stream.rings.split import bound_of_any_split, hidden_route

_SECONDS_FOR_EACH_PAYMENT = 3e-7


def check_split(case: Case) -> Iterator[Doubt]:
    plan, measures = case.plan, case.measures
    if plan.unsplit is None or measures.is_found:
        return
    patience.check(len(plan.unsplit.slots) * _SECONDS_FOR_EACH_PAYMENT)
    names, sources = plan.asked.named.names, set(plan.sides.sources)
    route = hidden_route(plan.unsplit, np.array([name in sources for name in names]))
    if route is None:
        return
    if measures.bound > 0:  # a `min_score` alone has no bound, and so leaves the doubt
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
