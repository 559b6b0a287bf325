"""The list of checks. Each yields a doubt only where it touches this answer."""

from collections.abc import Callable, Iterable

from conan_stream.engine.checks.case import Case
from conan_stream.engine.checks.dust import check_dust
from conan_stream.engine.checks.hidden_leads import check_hidden_leads
from conan_stream.engine.checks.order import check_order
from conan_stream.engine.checks.placeholders import check_placeholders
from conan_stream.engine.checks.repeats import check_repeats
from conan_stream.engine.checks.returns import check_returns
from conan_stream.engine.checks.rows import check_rows
from conan_stream.engine.checks.spellings import check_spellings
from conan_stream.engine.checks.split import check_split
from conan_stream.errors import CapacityError
from conan_stream.model.doubt import Doubt

CHECKS: tuple[Callable[[Case], Iterable[Doubt]], ...] = (
    check_rows,
    check_placeholders,
    check_repeats,
    check_returns,
    check_split,
    check_hidden_leads,
    check_spellings,
    check_order,
    check_dust,
)


def run_checks(case: Case) -> list[Doubt]:
    doubts: list[Doubt] = []
    try:
        for check in CHECKS:
            doubts += check(case)
    except CapacityError:  # a walk or a table has met the deadline
        message = "there was no time left to check whether money may have been missed"
        doubts.append(Doubt("deadline", message, forbids_all_clear=True))
    return doubts
