"""What the intake's rules have seen, as a snapshot stores it."""

from collections import Counter

import msgspec

from conan_daemon.ingest.live_window import LiveWindow
from conan_stream.intake.cdc.changes import UPSERT_ADVICE
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.noted import Entries, dated
from conan_stream.intake.rules.currencies import Currencies
from conan_stream.intake.rules.outcomes import NothingPasses, ParsersDoubts, Rounding
from conan_stream.intake.rules.rule import Seen
from conan_stream.intake.rules.unpaid import Unpaid
from conan_stream.intake.table import Messages


class SavedNotes(msgspec.Struct, frozen=True):
    """Part of a snapshot's format."""

    samples: dict[str, str] = {}
    counts: list[tuple[int, str, int]] = []  # early snapshots': by a field and its value, in JSON
    sightings: Entries | None = None

    def restore(self, live: LiveWindow, form: PaymentFormat) -> None:
        """After the window's payments."""
        live.layout.learn(self.samples)
        live.noted.restore(self._upgraded(live, form) if self.sightings is None else self.sightings)

    def _upgraded(self, live: LiveWindow, form: PaymentFormat) -> Entries:
        table = Messages(list(self.samples), [list(self.samples.values())])
        rules, entries = (Currencies(table, form), Unpaid(table, form)), []
        for time, key, count in self.counts:
            field, value = msgspec.json.decode(key)
            for rule in (rule for rule in rules if field in rule.fields):
                seen = rule.seen_in(field, Counter({value: count}))
                entries += dated([(rule.name, one) for one in seen], time)
            if not field:  # the daemon's own counts
                name, kind = (
                    (Rounding.name, value)
                    if value == "coarse"
                    else (ParsersDoubts.name, UPSERT_ADVICE)
                )
                entries += dated([(name, Seen("", kind, rows=count))], time)
        held, (_, newest) = len(live.window), live.window.extent or (0, 0)
        totals = (Rounding.name, "kept"), (NothingPasses.name, "passed")
        return entries + dated([(name, Seen("", kind, rows=held)) for name, kind in totals], newest)
