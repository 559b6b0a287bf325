"""What the rules have seen in a window's payments, for as long as it holds them."""

from collections import Counter, defaultdict
from typing import Any

from conan_stream.intake.findings import REMARK, Edge, Finding
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.pipeline import Read
from conan_stream.intake.rules import RULES, Sightings, Taken
from conan_stream.intake.rules.rule import MOST_VALUES, OTHERS, Tally
from conan_stream.intake.table import Table
from conan_stream.limits import MAX_NAME_BYTES
from conan_stream.model.coverage import Coverage, Doubt, Traits
from conan_stream.model.expiring import ExpiringCounts
from conan_stream.model.time import EARLIEST, LATEST

Key = tuple[str, str, str, str]  # the rule's name, the column, the kind and the value
Entries = list[tuple[int, Key, int]]

_MOST_NOTES = _MOST_KINDS = 20


class FindingCounts:
    """The rules make their findings of these counts. Used under the window's lock."""

    def __init__(self, form: PaymentFormat, span: int | None = None) -> None:
        self._rules = [rule(Table([], []), form) for rule in RULES]
        self._span, self._counts = span, ExpiringCounts[Key](span)
        self._kept: dict[tuple[str, ...], set[str]] = defaultdict(set)  # the kinds, and the values
        self._latest = LATEST  # the time of what is seen in rows that hold no payment
        self._notes: list[Finding] = []  # of whole files
        self._judged: tuple[list[Finding], Traits] | None = None

    @property
    def entries(self) -> Entries:
        return self._counts.entries

    def add_read(self, read: Read) -> None:
        for note in read.notes:
            if note.code != REMARK and note not in self._notes and len(self._notes) < _MOST_NOTES:
                self._notes.append(note)
        for taken in read.taken:
            self.add(taken)

    def add(self, taken: Taken) -> None:
        times = taken.decoded.batch.times
        if len(times):
            latest = int(times[times.argmax()])
            if self._latest == LATEST:  # what was seen before any payment has a time now
                early, self._counts = self.entries, ExpiringCounts(self._span)
                self.restore([(latest, key, count) for _, key, count in early])
            self._latest = latest
        self.restore(dated(taken.sightings, self._latest))

    def restore(self, entries: Entries) -> None:
        if entries and self._latest == LATEST:
            self._latest = min(max(entries)[0], LATEST)
        known = self._counts.totals
        self._counts.add(
            [(time, key if key in known else self._capped(*key), n) for time, key, n in entries],
            EARLIEST,
        )
        self._judged = None

    def expire(self, horizon: int) -> None:
        if self._counts.expire(horizon):
            self._kept.clear()
            for key in self._counts.totals:
                self._capped(*key)
            self._judged = None

    def _capped(self, rule: str, column: str, kind: str, value: str) -> Key:
        """Kinds and values past a limit count as `OTHERS`, so that the counts stay few."""
        kind = _one_of(self._kept[rule, column], kind, _MOST_KINDS)
        value = _one_of(self._kept[rule, column, kind], value[:MAX_NAME_BYTES], MOST_VALUES)
        return rule, column, kind, value

    def findings(self) -> list[Finding]:
        return self._judge()[0] + self._notes

    def traits(self) -> Traits:
        return self._judge()[1]

    def coverage(self, edge: Edge) -> Coverage:
        """The findings as an alert's doubts, worded for this edge."""
        found = [
            (Doubt(one.code, one.worded(edge), one.may_hide_money), one.accounts)
            for one in self.findings()
        ]
        return Coverage.of(found, self.traits())

    def _judge(self) -> tuple[list[Finding], Traits]:
        if self._judged is None:
            tallies: dict[str, Tally] = {
                r.name: defaultdict(lambda: defaultdict(Counter)) for r in RULES
            }
            for (name, column, kind, value), count in sorted(self._counts.totals.items()):
                if name in tallies:
                    tallies[name][column][kind][value] = count
            findings, traits = list[Finding](), dict[str, Any]()
            for rule in self._rules:
                findings += rule.findings(tallies[rule.name])
                traits |= rule.traits(tallies[rule.name])
            self._judged = findings, Traits(**traits)
        return self._judged


def _one_of(kept: set[str], text: str, most: int) -> str:
    if len(kept) < most and text != OTHERS:
        kept.add(text)
    return text if text in kept else OTHERS


def findings_of(read: Read, form: PaymentFormat) -> list[Finding]:
    counts = FindingCounts(form)
    counts.add_read(read)
    return counts.findings()


def dated(sightings: Sightings, time: int) -> Entries:
    return [(time, (rule, *seen[:3]), seen.rows) for rule, seen in sightings if seen.rows]
