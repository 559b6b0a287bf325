"""Noticing, in fields that the config does not name, what speaks against the window's payments.

The likeliest, such as `status` and `currency`, are read in every message. A few messages of each
batch are read whole to find others, which are then read too. Their values are counted for as long
as the window holds payments of that time.
"""

from collections import Counter, defaultdict

import msgspec
from confluent_kafka import Message

from conan_daemon.ingest.decoder import TopicDecoder
from conan_stream.messages.alert import Notice
from conan_stream.payments.time import EARLIEST, SECOND
from conan_stream.readers.changes import UPSERT
from conan_stream.readers.decode import Decoded
from conan_stream.readers.doubts.doubts import Doubts
from conan_stream.readers.doubts.screen import Screen
from conan_stream.readers.files.json_file import sampled
from conan_stream.readers.format import PaymentFormat
from conan_stream.readers.rows import Rows
from conan_stream.window.left_out import LeftOut
from conan_stream.window.window import SlidingWindow

Entries = list[tuple[int, str, int]]

_SAMPLE = 8  # of a batch's messages
_LARGEST_SAMPLE = 2**16  # bytes
_MOST_COLUMNS, _MOST_FIELDS, _MOST_VALUES, _LONGEST_VALUE = 200, 16, 50, 100
_OURS = ""  # in place of a field, for what the daemon itself has counted
# The years 2010 to 2040, as days since 1970 and as digits. A stream's own counter soon passes them.
_LIKE_DATES = ((14_610, 25_567), (20_100_101, 20_400_101))
_MISREAD_DATES = (
    "every payment is dated in 1970, by a number that may be a date; send the messages with their "
    "schema, or set `time_unit` if the numbers are seconds"
)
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
        self._values: dict[tuple[str, str], list[str]] = defaultdict(list)  # by field and meaning
        self._noted: tuple[dict[str, int], Doubts] = {}, Doubts(form)
        self._screen = self._screen_of({}, Doubts(form))

    @property
    def fields(self) -> list[str]:
        """To be read in every message."""
        return self._screen.fields

    @property
    def noted(self) -> Noted:
        return Noted(self._samples, self._counts.entries)

    def restore(self, noted: Noted) -> None:
        self._learn(noted.samples)
        self._counts.add(noted.counts, EARLIEST)

    def sample(self, messages: list[Message], decode: TopicDecoder) -> bool:
        """Returns whether some may be an insert or an update, with nothing to tell which."""
        some = messages[:: -(-len(messages) // _SAMPLE) or 1]
        changes = decode.changes([m for m in some if len(m.value() or b"") <= _LARGEST_SAMPLE])
        columns, rows = sampled([change.after for change in changes])
        if unseen := [place for place, name in enumerate(columns) if name not in self._samples]:
            self._learn({columns[n]: max(row[n] for row in rows)[:_LONGEST_VALUE] for n in unseen})
        return not self._form.reversals and any(c.operation == UPSERT for c in changes)

    def entries(self, rows: Rows, decoded: Decoded, has_upserts: bool) -> Entries:
        if decoded.batch.size == 0:
            return []
        own = {"upserts": int(has_upserts), "coarse": decoded.verdicts.coarse}
        found = Counter({(_OURS, name): count for name, count in own.items()})
        for name in self.fields:
            texts = rows.columns[name]
            if name not in self._samples and not (texts.starts < texts.ends).any():
                continue
            for value, count in Counter(texts.take(decoded.verdicts.open).strings()).items():
                found[name, self._capped(name, value)] += count
        latest = int(decoded.batch.times.max())
        return [(latest, msgspec.json.encode(key).decode(), n) for key, n in found.items() if n]

    def add(self, entries: Entries, horizon: int) -> None:
        self._counts.add(entries, horizon)
        before = self._counts.total
        self._counts.expire(horizon)
        if self._counts.total < before:
            self._values.clear()

    def warnings(self, window: SlidingWindow) -> list[Notice]:
        if (totals := self._counts.by_reason) != self._noted[0]:
            self._noted = totals, self._doubts_of(totals)
        doubts, extent = self._noted[1], window.extent or (0, 0)
        doubts.kept = max(len(window), doubts.coarse)
        if self._form.time_unit == "auto" and any(
            low * SECOND <= extent[0] and extent[1] < high * SECOND for low, high in _LIKE_DATES
        ):
            return [*doubts.warnings(), Notice("doubtful_reading", _MISREAD_DATES)]
        return doubts.warnings()

    def _learn(self, unseen: dict[str, str]) -> None:
        """A map may bring new keys for ever, so past a limit only those that matter are kept."""
        known, watched = dict(self._samples), len(self.fields)
        matter = set(self._screen_of(known | unseen, Doubts(self._form)).fields) - set(self.fields)
        for name, value in unseen.items():
            if watched < _MOST_FIELDS if name in matter else len(known) < _MOST_COLUMNS:
                known[name], watched = value, watched + (name in matter)
        self._samples, self._screen = known, self._screen_of(known, Doubts(self._form))

    def _screen_of(self, samples: dict[str, str], doubts: Doubts) -> Screen:
        return Screen(list(samples), [list(samples.values())], self._form, doubts, True)

    def _capped(self, name: str, value: str) -> str:
        """A field may hold something else in every message, such as an error's text. Past a limit,
        another value with the same meaning stands for it."""
        value = value[:_LONGEST_VALUE]
        seen = self._values[name, self._screen.meaning(name, value)]
        if value not in seen and len(seen) < _MOST_VALUES:
            seen.append(value)
        return value if value in seen else seen[0]

    def _doubts_of(self, totals: dict[str, int]) -> Doubts:
        by_field: dict[str, Counter[str]] = defaultdict(Counter)
        for key, count in totals.items():
            name, value = msgspec.json.decode(key)
            by_field[name][value] = count
        screen = self._screen_of(self._samples, doubts := Doubts(self._form))
        for name, values in by_field.items():
            screen.note_values(name, values)
        if by_field[_OURS]["upserts"]:
            doubts.note(UPSERT_ADVICE)
        doubts.coarse = by_field[_OURS]["coarse"]
        return doubts
