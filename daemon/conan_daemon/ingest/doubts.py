"""Noticing, in fields that the config does not name, what speaks against the window's payments.

A few messages of each batch are read whole, to find fields such as `status` or `currency`. From
then on those are read in every message, and their values are counted for as long as the window
holds payments of that time.
"""

from collections import Counter, defaultdict

import msgspec
from confluent_kafka import Message

from conan_daemon.ingest.decoder import TopicDecoder
from conan_stream.messages.alert import Notice
from conan_stream.payments.time import EARLIEST
from conan_stream.readers.changes import UPSERT
from conan_stream.readers.decode import Decoded
from conan_stream.readers.files.doubts import Doubts
from conan_stream.readers.files.epochs import doubt_about
from conan_stream.readers.files.json_file import sampled
from conan_stream.readers.files.screen import Screen
from conan_stream.readers.format import PaymentFormat
from conan_stream.readers.rows import Rows
from conan_stream.window.left_out import LeftOut

Entries = list[tuple[int, str, int]]

_SAMPLE = 8  # of a batch's messages
_MOST_COLUMNS, _MOST_FIELDS, _MOST_VALUES, _LONGEST_VALUE = 200, 8, 50, 100
_UPSERTS = ""  # in place of a field
UPSERT_ADVICE = (
    "the messages are flattened change events with no `__op`, so an update that corrects a row "
    "counts as a second payment: give ExtractNewRecordState `add.fields=op`"
)


class Noted(msgspec.Struct, frozen=True):
    """Part of a snapshot's format."""

    samples: dict[str, str] = {}
    counts: Entries = []


class TopicDoubts:
    def __init__(self, form: PaymentFormat, span: int) -> None:
        self._form = form
        self._samples: dict[str, str] = {}  # each field that has been seen, with one value
        self._counts = LeftOut(span)  # by a field and its value, in JSON; under the window's lock
        self._values: dict[str, set[str]] = defaultdict(set)
        self._warnings: tuple[dict[str, int], list[Notice]] = {}, []
        self.fields: list[str] = []  # to be read in every message

    @property
    def noted(self) -> Noted:
        return Noted(self._samples, self._counts.entries)

    def restore(self, noted: Noted) -> None:
        self._learn(noted.samples)
        self._counts.add(noted.counts, EARLIEST)

    def sample(self, messages: list[Message], decode: TopicDecoder) -> bool:
        """Returns whether some may be an insert or an update, with nothing to tell which."""
        changes = decode.changes(messages[:: -(-len(messages) // _SAMPLE) or 1])
        columns, rows = sampled([change.after for change in changes])
        unseen = [place for place, name in enumerate(columns) if name not in self._samples]
        if unseen and len(self._samples) < _MOST_COLUMNS:
            self._learn({columns[n]: max(row[n] for row in rows)[:_LONGEST_VALUE] for n in unseen})
        return not self._form.reversals and any(c.operation == UPSERT for c in changes)

    def entries(self, rows: Rows, decoded: Decoded, has_upserts: bool) -> Entries:
        if decoded.batch.size == 0:
            return []
        found = Counter({(_UPSERTS, ""): int(has_upserts)})
        for name in self.fields:
            values = rows.columns[name].take(decoded.verdicts.open).strings()
            for value, count in Counter(values).items():
                found[name, self._capped(name, value)] += count
        latest = int(decoded.batch.times.max())
        return [(latest, msgspec.json.encode(key).decode(), n) for key, n in found.items() if n]

    def add(self, entries: Entries, horizon: int) -> None:
        self._counts.add(entries, horizon)
        self._counts.expire(horizon)

    def warnings(self, extent: tuple[int, int] | None) -> list[Notice]:
        if (totals := self._counts.by_reason) != self._warnings[0]:
            self._warnings = totals, self._worded(totals)
        doubt = doubt_about(*extent) if extent and self._form.time_unit == "auto" else None
        return self._warnings[1] + [Notice("doubtful_reading", doubt or "")] * bool(doubt)

    def _learn(self, samples: dict[str, str]) -> None:
        self._samples = dict([*self._samples.items(), *samples.items()][:_MOST_COLUMNS])
        self.fields = self._screen(Doubts(self._form)).fields[:_MOST_FIELDS]

    def _screen(self, doubts: Doubts) -> Screen:
        return Screen(list(self._samples), [list(self._samples.values())], self._form, doubts)

    def _capped(self, name: str, value: str) -> str:
        """A field may hold something else in every message, such as an error's text."""
        seen, value = self._values[name], value[:_LONGEST_VALUE]
        if len(seen) < _MOST_VALUES:
            seen.add(value)
        return value if value in seen else "…"

    def _worded(self, totals: dict[str, int]) -> list[Notice]:
        by_field: dict[str, Counter[str]] = defaultdict(Counter)
        for key, count in totals.items():
            name, value = msgspec.json.decode(key)
            by_field[name][value] = count
        screen = self._screen(doubts := Doubts(self._form))
        for name, values in by_field.items():
            screen.note_values(name, values)
        if _UPSERTS in by_field:
            doubts.note(UPSERT_ADVICE)
        return doubts.warnings()
