"""Looking at the fields that the format does not read, for what speaks against adding rows up."""

from collections import Counter

import numpy as np

from conan_stream.payments.batch import Texts
from conan_stream.readers.decode import passes_filter
from conan_stream.readers.doubts.currencies import currency_columns
from conan_stream.readers.doubts.doubts import Doubts
from conan_stream.readers.doubts.statuses import SURELY_UNPAID, status_columns
from conan_stream.readers.format import PaymentFormat
from conan_stream.readers.name_columns import index_in
from conan_stream.readers.rows import Rows

_OFTEN_OMITTED = ["status", "state", "error", "isError", "currency"]


class Screen:
    """Read `fields` as well as the format's. Call `skip` before `decode_rows`, and `note` after.

    Without `skip`, rows that are surely not payments are kept, and warned of like doubtful ones.
    If the records `may_have_more` fields than the samples show, the likeliest are looked for too.
    """

    def __init__(
        self,
        columns: list[str],
        samples: list[list[str]],
        form: PaymentFormat,
        doubts: Doubts,
        may_have_more: bool = False,
    ) -> None:
        if may_have_more:
            columns = columns + [name for name in _OFTEN_OMITTED if name not in columns]
        self._form, self._doubts = form, doubts
        self._currencies = currency_columns(columns, samples, form)
        statuses = status_columns(columns, samples)
        wants_failures = any(
            statuses[name].meaning(value) in ("failed", "unpaid")
            for name in statuses.keys() & form.filter.keys()
            for value in form.allowed(name)
        )
        self._skips = {"delegated"} if wants_failures else set(SURELY_UNPAID)
        self._statuses = {name: s for name, s in statuses.items() if name not in form.names}
        self.fields = list(dict.fromkeys([*self._currencies, *self._statuses]))

    def skip(self, rows: Rows) -> None:
        """Skip the rows that a known layout shows to have moved no money."""
        for name, status in self._statuses.items():
            if not status.is_surely_status or name not in rows.columns:
                continue
            texts = rows.columns[name]
            meanings = {value: status.meaning(value) for value in set(texts.strings())}
            for reason in sorted(self._skips.intersection(meanings.values())):
                values = [value for value, meaning in meanings.items() if meaning == reason]
                unpaid = index_in(texts, Texts.of(values)) >= 0
                unpaid &= rows.verdicts.open & passes_filter(rows, self._form)
                if count := int(np.count_nonzero(unpaid)):
                    rows.verdicts.skip_all(unpaid, reason)
                    example = texts.string(int(unpaid.argmax()))
                    self._doubts.unpaid.note_skipped(name, reason, example, count)

    def note(self, rows: Rows) -> None:
        """Take note of what the rows that were kept hold."""
        for name in filter(rows.columns.__contains__, self.fields):
            self.note_values(name, Counter(rows.columns[name].take(rows.verdicts.open).strings()))

    def meaning(self, name: str, value: str) -> str:
        return self._statuses[name].meaning(value) if name in self._statuses else ""

    def note_values(self, name: str, values: Counter[str]) -> None:
        if name in self._currencies:
            self._doubts.currencies.note(name, values)
        if name in self._statuses:
            self._doubts.unpaid.note_kept(name, self._statuses[name], values)
