"""A lead that the way of asking hides.

A low score speaks only of the flow that was found. That flow leaves out the accounts beyond `k`,
and all that passes through a mule who is on the list; and it may spend a suspect's money on a way
back to that suspect. So before such an answer is an all-clear, the list is screened once more.
"""

from collections.abc import Iterator
from functools import partial
from itertools import compress

import numpy as np
from msgspec.structs import replace

from conan_stream.densest.maxflow.pseudoflow import new_meter
from conan_stream.densest.network.walker import NO_ACCOUNTS
from conan_stream.engine.evidence import gather_evidence
from conan_stream.engine.leads import find_leads
from conan_stream.engine.plan import choose, make_plan
from conan_stream.engine.verdict import Draft, some_of
from conan_stream.model.coverage import Doubt
from conan_stream.model.query import Query
from conan_stream.rings.split import moved_between

_LEAST_PASSED_ON = 0.5  # of the larger of what a listed mule got from the list and paid to it
_some = partial(some_of, most=5)


def check_hidden_leads(draft: Draft) -> Iterator[Doubt]:
    plan, measures = draft.plan, draft.measures
    if measures.min_score is None or measures.score > measures.min_score:
        return
    if measures.bound < measures.min_density:  # an all-clear whatever the score
        return
    if plan.k < plan.sides.account_count:
        everyone = replace(plan.asked.query, k=plan.sides.account_count)
        if doubt := _second_look(draft, everyone, f"Ask again with `k` = {everyone.k}"):
            yield doubt
            return
    elif measures.density < measures.bound:
        yield _UNPROVEN
    if query := _without_listed_mules(draft):
        advice = f"Ask again with {_some(query.sources)} in `sources`, and {_some(query.sinks)} in "
        if doubt := _second_look(draft, query, advice + "`sinks`"):
            yield doubt


_UNPROVEN = Doubt(
    "lead_hidden", "more may have moved than was found, so a lead may be missing", True
)


def _second_look(draft: Draft, query: Query, advice: str) -> Doubt | None:
    plan = make_plan(draft.plan.ledger, query, draft.plan.settings)
    chosen = choose(plan, new_meter())
    evidence = gather_evidence(plan, chosen)
    leads, doubts, _ = find_leads(plan, chosen, evidence)
    if leads and leads[0].score > float(query.min_score or 0):
        message = (
            f"a lead from {_some(leads[0].sources)} to {_some(leads[0].sinks)} scores "
            f"{leads[0].score:.1f}, but this query's flow leaves it out. {advice}"
        )
        return Doubt("lead_hidden", message, forbids_all_clear=True)
    return _UNPROVEN if doubts or evidence.flow < chosen.bound * evidence.size else None


def _without_listed_mules(draft: Draft) -> Query | None:
    """With each account in one role, or off the list. None if that could find nothing new."""
    plan, named = draft.plan, draft.plan.asked.named
    query, names = plan.asked.query, named.names
    paths = [path.payments for path in draft.evidence.paths]
    comes_home = any(hops[0].payer == hops[-1].payee for hops in paths)
    if not (plan.skipped or comes_home or any(len(hops) == 1 for hops in paths)):
        return None
    rules = plan.asked.rules._replace(direct=(NO_ACCOUNTS, NO_ACCOUNTS))
    slots = plan.ledger.between(rules, named.numbers, named.numbers).slots
    if len(slots) > plan.settings.capacity:
        raise plan.settings.too_large(len(slots))
    paid, received = moved_between(plan.ledger.table(slots, named.numbers), len(names))
    larger = np.maximum(paid, received)
    is_mule = (larger > 0) & (np.minimum(paid, received) >= _LEAST_PASSED_ON * larger)
    is_source = paid > received if query.suspects else np.arange(len(names)) < len(named.sources)
    sources, sinks = (
        tuple(compress(names, side & ~is_mule & (larger > 0))) for side in (is_source, ~is_source)
    )
    if not (sources and sinks and (comes_home or is_mule.any())):
        return None
    return replace(query, sources=sources, sinks=sinks, suspects=(), k=len(sources + sinks))
