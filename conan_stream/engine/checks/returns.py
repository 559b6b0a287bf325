"""A trace's money that came home. It is in no flow, and yet it moved."""

from collections.abc import Iterator
from fractions import Fraction

from conan_stream.engine.checks.case import Case
from conan_stream.model.doubt import Doubt
from conan_stream.model.money import format_amount
from conan_stream.model.summary import grouped


def check_returns(case: Case) -> Iterator[Doubt]:
    plan, evidence, measures = case.plan, case.evidence, case.measures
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
