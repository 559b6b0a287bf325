"""Money that passes through a name for nobody, such as UNKNOWN, where strangers' payments meet."""

from collections.abc import Iterator

from conan_stream.engine.checks.case import Case
from conan_stream.errors import quoted
from conan_stream.model.doubt import Doubt
from conan_stream.model.placeholders import is_nobody

_SHOWN = 3


def check_placeholders(case: Case) -> Iterator[Doubt]:
    listed = (intermediary.account for intermediary in case.evidence.intermediaries)
    if names := list(filter(is_nobody, listed)):
        message = (
            f"money passes through {' and '.join(quoted(name, 100) for name in names[:_SHOWN])}, "
            "which is probably no account, so what came in may have nothing to do with what went "
            "out; if so, list it in `not_accounts` (`--not-accounts`)"
        )
        yield Doubt("placeholder_account", message)
