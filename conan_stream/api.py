"""The engine for notebooks and scripts.

Modules with kernels are imported where they are used, so that importing the package does not
load numba.
"""

import numbers
import os
import threading
import uuid
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import msgspec

from conan_stream.asking import query_from, with_query_fields
from conan_stream.engine.settings import EngineSettings
from conan_stream.errors import InputError
from conan_stream.intake.findings import DOUBT, Unreadable
from conan_stream.intake.format import FileFormat, PaymentFormat
from conan_stream.model.alert import Alert
from conan_stream.model.spelling import canonical
from conan_stream.model.time import SECOND, parse_duration

if TYPE_CHECKING:
    from conan_stream.intake.pipeline import Read

Table = TypeVar("Table")
_USUAL = FileFormat()


class Window:
    """Payments to ask queries of. It is safe to share between threads.

    With a `span` such as "7d" it slides, in payment time; without one it keeps everything.
    `options` are the keys of the config's `[payments]` table, such as `fields` and `decimals`.
    """

    def __init__(
        self, span: str | None = None, *, max_left_out: float = 0.01, **options: Any
    ) -> None:
        from conan_stream.intake.sources.in_memory import PaymentsReader
        from conan_stream.intake.store import Store

        self._form = settings_of(options, PaymentFormat)
        self._reader = PaymentsReader(self._form)
        self._reading = threading.Lock()
        length = None if span is None else parse_duration(str(span))
        share = checked_share(max_left_out)
        self._store = Store(self._form, length, max_left_out=share, notices_jumps=True)
        self._window = self._store.window

    def __len__(self) -> int:
        return len(self._window)

    def add(self, payments: Iterable[Mapping[str, Any]] | Any, **options: Any) -> dict[str, int]:
        """Add mappings, or a table of pandas, polars or Arrow, and count them by outcome.

        If one is refused, none is added. `options` are as for `read`, such as `date_order`.
        """
        from conan_stream.intake.sources.in_memory import gathered

        given = gathered(payments, self._form)  # outside the lock: an iterator may take its time
        with self._reading:
            read = self._reader.read(given, settings_of(options, FileFormat) if options else _USUAL)
        return _outcomes(read, self._store.add(read, at_once=True))

    def read(
        self, path: str | os.PathLike[str], *, strict: bool = False, **options: Any
    ) -> dict[str, int]:
        """Add a file's payments and count its rows by outcome.

        A row that is refused is skipped with a warning, or with `strict` is an error. `options`
        are the keys of the config's `[files]` table, such as `encoding`.
        """
        from conan_stream.intake.finding_counts import findings_of
        from conan_stream.intake.sources.files import read_file

        try:
            read = read_file(Path(path), self._form, settings_of(options, FileFormat), strict)
        except Unreadable as error:
            raise InputError(error.places + error.finding.in_file("python")) from None
        doubts = [f.worded("python") for f in findings_of(read, self._form) if f.code == DOUBT]
        doubts += [f"{len(read.refused)} refused; {read.first_refusal}"] * bool(read.refused)
        for doubt in doubts:
            warnings.warn(f"{path}: {doubt}", stacklevel=2)
        return _outcomes(read, self._store.add(read))

    @with_query_fields
    def ask(self, *, deadline: str = "30s", **fields: Any) -> Alert:
        """Find the densest flow. The arguments are the fields of a query message.

        Raises QueryError for a bad query, and CapacityError for one that is too large.
        """
        from conan_stream.engine.answer import answer_on
        from conan_stream.engine.ledger import ledger_of

        query = query_from(fields, self._holds, self._form.zone)
        settings = EngineSettings(
            decimals=self._form.decimals,
            currency=self._form.currency,
            fold_case=self._form.fold_case,
            hubs=tuple(map(str, self._form.not_accounts)),
            deadline_seconds=parse_duration(str(deadline)) / SECOND,
        )
        with ledger_of(self._window, query, lambda _: self._store.coverage("python")) as ledger:
            return answer_on(ledger, query, settings, uuid.uuid4().hex)

    def _holds(self, names: list[str]) -> list[bool]:
        from conan_stream.model.batch import Texts
        from conan_stream.rtfn.accounts import find_accounts
        from conan_stream.rtfn.table import ABSENT

        texts = Texts.of([canonical(name, self._form.fold_case) for name in names])
        with self._window.lock:
            found, _ = find_accounts(self._window.state, texts, self._window.freeze().visible)
        return [number != ABSENT for number in found.tolist()]


def _outcomes(read: "Read", added: Mapping[str, int]) -> dict[str, int]:
    outcomes = {"kept": 0, **read.skipped, "refused": len(read.refused)}
    for outcome, count in added.items():
        outcomes[outcome] = outcomes.get(outcome, 0) + count
    return {outcome: n for outcome, n in outcomes.items() if n > 0 or outcome == "kept"}


def checked_share(max_left_out: object) -> float:
    if not (isinstance(max_left_out, numbers.Real) and 0 <= float(max_left_out) <= 1):
        raise InputError("`max_left_out` must be a share from 0 to 1")
    return float(max_left_out)


def settings_of(options: dict[str, Any], kind: type[Table]) -> Table:
    try:
        return msgspec.convert(options, kind)
    except msgspec.ValidationError as error:
        raise InputError(str(error)) from None
