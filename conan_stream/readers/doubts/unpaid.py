"""Counting the rows that are not payments, or may not be, and wording that for the alert."""

from collections import Counter

from conan_stream.errors import quoted
from conan_stream.messages.alert import Notice
from conan_stream.readers.column_names import flag
from conan_stream.readers.doubts.statuses import Meaning, StatusColumn

_MOST_VALUES = 100  # of each meaning in a column; an error's text may differ in every row
_MOST_SHOWN = 5
_WHY = {"failed": "failed", "delegated": "delegated or static calls"}


class Unpaid:
    """Over any number of tables."""

    def __init__(self) -> None:
        self._skipped: Counter[tuple[str, str]] = Counter()
        self._examples: dict[tuple[str, str], str] = {}
        self._kept: dict[str, dict[Meaning, Counter[str]]] = {}
        self._surely_statuses: set[str] = set()

    def note_skipped(self, column: str, reason: str, example: str, count: int) -> None:
        self._examples.setdefault((column, reason), example)
        self._skipped[column, reason] += count

    def note_kept(self, column: str, status: StatusColumn, values: Counter[str]) -> None:
        if status.is_surely_status:
            self._surely_statuses.add(column)
        kept = self._kept.get(column) or {
            "paid": Counter(),
            "unknown": Counter(),
            "unpaid": Counter(),
        }
        for value, count in values.items():
            seen = kept.get(status.meaning(value), kept["unpaid"])
            seen[value if value in seen or len(seen) < _MOST_VALUES else "…"] += count
        self._kept[column] = kept

    def warnings(self) -> list[Notice]:
        doubts = filter(None, map(self._doubt, list(self._kept)))
        notices = [Notice("maybe_not_payments", doubt) for doubt in doubts]
        if skipped := self._skipped.copy():
            why = ", ".join(
                f"{count:,} {_WHY[reason]} (`{column}` is {quoted(self._examples[column, reason])})"
                for (column, reason), count in skipped.items()
            )
            message = f"rows that moved no money were skipped: {why}"
            notices.insert(0, Notice("not_payments", message))
        return notices

    def _doubt(self, column: str) -> str | None:
        paid, unknown, unpaid = (seen.copy() for seen in self._kept[column].values())
        if unpaid:
            doubtful, wanted = unpaid, paid + unknown
        elif unknown and len(paid + unknown) > 1 and column in self._surely_statuses:
            doubtful = unknown
            wanted = paid if any(paid) else Counter(dict((paid + unknown).most_common(1)))
        else:
            return None
        values = " or ".join(quoted(value) for value, _ in doubtful.most_common(_MOST_SHOWN))
        passing = [value for value, _ in wanted.most_common(2 * _MOST_SHOWN)] or ["VALUE"]
        flags = " ".join(flag("filter", column, value) for value in passing)
        return (
            f"`{column}` is {values} in {doubtful.total():,} of the rows that were counted as "
            f"payments; if those moved no money, set a `filter`, such as {flags}"
        )
