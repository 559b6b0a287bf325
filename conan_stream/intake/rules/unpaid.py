"""Rows that moved no money. A known layout has them skipped, and any other is warned of."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from conan_stream.errors import quoted
from conan_stream.intake.columns.name_columns import index_in
from conan_stream.intake.decode import passes_filter
from conan_stream.intake.findings import Blank, Finding
from conan_stream.intake.rows import Rows
from conan_stream.intake.rules.rule import Rule, Seen, Tally, values_in
from conan_stream.intake.rules.status_words import SURELY_UNPAID, status_columns
from conan_stream.model.batch import Batch, Texts

_OFTEN_OMITTED = ("status", "state", "error", "isError")
_MOST_SHOWN = 5
_WHY = {"failed": "failed", "delegated": "delegated or static calls", "approval": "approvals"}


class Unpaid(Rule):
    name = "unpaid"

    def prepare(self) -> None:
        table, form = self.table, self.form
        columns = list(dict.fromkeys([*table.names, *filter(table.may_have, _OFTEN_OMITTED)]))
        ignored = set(form.names) - form.filter.keys()
        statuses = status_columns(columns, table.samples, ignored)
        self.reads_samples = not ignored.issuperset(columns)
        wants_failures = any(
            statuses[name].meaning(value) in ("failed", "unpaid")
            for name in statuses.keys() & form.filter.keys()
            for value in form.allowed(name)
        )
        self._skips = {"delegated", "approval"} if wants_failures else set(SURELY_UNPAID)
        self._statuses = {name: statuses[name] for name in statuses if name not in form.names}
        self.fields = list(self._statuses)

    def sift(self, rows: Rows) -> Iterable[Seen]:
        for name in (name for name, status in self._statuses.items() if status.is_surely_status):
            texts = rows.columns[name]
            meanings = {v: self._statuses[name].meaning(v) for v in values_in(rows, name)}
            for reason in sorted(self._skips.intersection(meanings.values())):
                values = [value for value, meaning in meanings.items() if meaning == reason]
                unpaid = index_in(texts, Texts.of(values)) >= 0
                unpaid &= rows.verdicts.open & passes_filter(rows, self.form)
                rows.verdicts.skip_all(unpaid, reason)
                example = texts.string(int(unpaid.argmax()))
                yield Seen(name, reason, example, int(np.count_nonzero(unpaid)))

    def count(self, rows: Rows, batch: Batch) -> Iterable[Seen]:
        return (seen for name in self.fields for seen in self.seen_in(name, values_in(rows, name)))

    def seen_in(self, column: str, values: Counter[str]) -> Iterable[Seen]:
        """Of rows that were kept. Only in what is surely a status is an unknown value odd."""
        status = self._statuses[column]
        kinds = {"paid": "paid", "unknown": "odd" if status.is_surely_status else "unknown"}
        for value, count in values.items():
            yield Seen(column, kinds.get(status.meaning(value), "unpaid"), value, count)

    def findings(self, tally: Tally) -> Iterable[Finding]:
        if skipped := [
            f"{kinds[reason].total():,} {why} (`{column}` is {quoted(min(kinds[reason]))})"
            for column, kinds in tally.items()
            for reason, why in _WHY.items()
            if kinds[reason]
        ]:
            text = f"rows that moved no money were skipped: {', '.join(skipped)}"
            yield Finding("not_payments", text)
        for column, kinds in tally.items():
            paid, odd, unpaid = kinds["paid"], kinds["odd"], kinds["unpaid"]
            if unpaid:
                yield _doubt(column, unpaid, paid + odd + kinds["unknown"])
            elif odd and len(paid + odd) > 1:
                usual = paid if any(paid) else Counter(dict((paid + odd).most_common(1)))
                yield _doubt(column, odd, usual)


def _doubt(column: str, doubtful: Counter[str], wanted: Counter[str]) -> Finding:
    values = " or ".join(quoted(value) for value, _ in doubtful.most_common(_MOST_SHOWN))
    passing = [value for value, _ in wanted.most_common(2 * _MOST_SHOWN)] or [Blank("VALUE")]
    text = (
        f"`{column}` is {values} in {doubtful.total():,} of the rows that were counted as "
        "payments; if those moved no money,"
    )
    return Finding("maybe_not_payments", text, [{"filter": {column: passing}}], columns=[column])
