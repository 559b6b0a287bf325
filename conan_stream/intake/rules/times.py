"""Rules about times that may be misread, or are written too coarsely."""

import re
from collections.abc import Iterable
from datetime import UTC
from functools import lru_cache
from typing import Any

import numpy as np

from conan_stream.intake.columns.layout import rest_of_time
from conan_stream.intake.decode import written_times
from conan_stream.intake.findings import DOUBT, Finding
from conan_stream.intake.rows import Rows
from conan_stream.intake.rules.rule import Rule, Seen, Tally, key_of
from conan_stream.intake.table import Topic
from conan_stream.jit.arrays import Bools
from conan_stream.model.batch import Batch
from conan_stream.model.coarse import (
    DAY,
    MINUTE,
    REPEATED_HOUR,
    WHOLE_SECOND,
    Coarse,
    are_midnight,
    repeats_after,
)
from conan_stream.model.coverage import ANYONE
from conan_stream.model.time import HOUR, SECOND, format_time

# Each era with the second at which it ends. The first holds the steps of a simulation.
_ERAS = (("steps", 10_000), ("1970", 10**8), ("1990", 946_684_800), ("now", 7_258_118_400))
# The years 2010 to 2040 as days since 1970, and as digits. A topic is doubted only for these: its
# times may be a counter of its own, and the daemon has other guards against stray ones.
_LIKE_DATES = ((14_610, 25_567), (20_100_101, 20_400_101))
_DAY = 24 * HOUR
_COUNTER = re.compile("(time|sim)?(step|tick|period|round|hour|day|minute)s?(no|number|index)?")

_DATE = r"\s*\d{4}[-/.]\d\d?[-/.]\d\d?"
_WRITTEN = {
    DAY: re.compile(rf"^{_DATE}\s*$"),
    MINUTE: re.compile(rf"^{_DATE}\D+\d\d?:\d\d(?!:)"),
    REPEATED_HOUR: re.compile(rf"^{_DATE}\D+[\d:.,]+\s*(?:[AaPp][Mm])?\s*$"),
}
_WHOLE_BY_CHANCE = 0.003  # of times in milliseconds, one in a thousand has none


class HalfTimes(Rule):
    """A time that is read from one column, while another seems to hold the rest of it."""

    name = "half times"
    reads_samples = True

    def prepare(self) -> None:
        table, form = self.table, self.form
        [time, *more], self._seen = form.parts("time"), []
        is_open = time in table.names and not more and form.time_unit == "auto"
        read = [name for role in ("id", "from", "to") for name in form.parts(role)]
        if is_open and (rest := rest_of_time(table, table.names.index(time), read)):
            self._seen = [Seen(time, *rest)]

    def count(self, rows: Rows, batch: Batch) -> Iterable[Seen]:
        return self._seen

    def findings(self, tally: Tally) -> Iterable[Finding]:
        for name, kinds in tally.items():
            as_seconds = f"`{name}` was read as seconds since 1970"
            for day in kinds["day"]:
                text = f"{as_seconds}, and `{day}` was not read; if it is a time of day,"
                yield Finding(DOUBT, text, [{"fields": {"time": [day, name]}}], columns=[day])
            if kinds["clock"]:
                yield Finding(DOUBT, f"{as_seconds}, but looks like a time of day", columns=[name])
            for zone in kinds["zone"]:
                text = f"`{zone}` was not read; if it is the zone of `{name}`,"
                yield Finding(DOUBT, text, [{"fields": {"time": [name, zone]}}], columns=[zone])


@lru_cache(16)
def _year_of(day: int) -> str:
    return format_time(day * _DAY)[:4]


class Epochs(Rule):
    """Times that are more likely something else, misread as epoch numbers."""

    name = "epochs"

    def prepare(self) -> None:
        self._column = self.form.parts("time")[0]

    def count(self, rows: Rows, batch: Batch) -> Iterable[Seen]:
        times = batch.times
        if len(times) and self.form.time_unit == "auto":
            for time in int(times[times.argmin()]), int(times[times.argmax()]):
                era = next((name for name, end in _ERAS if time < end * SECOND), "future")
                if isinstance(self.table, Topic):
                    is_like_a_date = any(low <= time // SECOND < high for low, high in _LIKE_DATES)
                    era = "1970" if is_like_a_date else "1990"
                yield Seen("", era, _year_of(time // _DAY))
            if time < _ERAS[1][1] * SECOND and _COUNTER.fullmatch(key_of(self._column)):
                yield Seen("", "counter", self._column)

    def findings(self, tally: Tally) -> Iterable[Finding]:
        eras = tally[""]
        for name in eras["counter"]:
            text = f"`{name}` was read as seconds; if it counts hours, days or minutes,"
            remedy = [{"time_unit": unit} for unit in "hdm"]
            yield Finding(DOUBT, text, remedy, columns=[name], accounts=[ANYONE])
        odd = eras["future"] or (eras["1970"] if eras["now"] or not eras["1990"] else None)
        if odd := odd or (eras["now"] and eras["steps"]):
            yield Finding(
                DOUBT,
                f"some payments are dated in {min(odd)}, so their times may be misread: a count of "
                "days, a time of day, or a zero that stands for none. Send change events with "
                "their schema; if the times are epoch numbers, set `time_unit` (`--time-unit`)",
                columns=self.form.parts("time"),
            )


class CoarseTimes(Rule):
    """Times that are too coarse to be one moment. Whether that matters is for each query to
    tell."""

    name = "coarse times"

    def count(self, rows: Rows, batch: Batch) -> Iterable[Seen]:
        times, zone = batch.times, self.form.zone

        def written(kind: str, among: Bools) -> Seen:
            if not np.count_nonzero(among):
                return Seen("", kind, rows=0)
            texts = written_times(rows, self.form, rows.verdicts.open.nonzero()[0][among])
            matching = filter(_WRITTEN[kind].match, texts)
            return Seen("", kind, rows=sum(texts[text] for text in matching))

        whole = int(np.count_nonzero(times // SECOND * SECOND == times))  # quicker than `%`
        yield Seen("", "any", rows=batch.size)
        yield Seen("", WHOLE_SECOND, rows=whole)
        if zone is not UTC:
            yield written(REPEATED_HOUR, repeats_after(times, zone) > 0)
        if whole and np.count_nonzero(on_minute := times // (60 * SECOND) * (60 * SECOND) == times):
            at_midnight = are_midnight(times, zone)
            yield Seen("", "midnight", rows=int(np.count_nonzero(at_midnight)))
            yield from (written(DAY, at_midnight), written(MINUTE, on_minute))

    def traits(self, tally: Tally) -> dict[str, Any]:
        counts = {kind: values.total() for kind, values in tally[""].items()}
        everything, whole = counts.pop("any", 0), counts.pop(WHOLE_SECOND, 0)
        if counts.pop("midnight", 0) == everything > 1:  # dates, stored in a type for times
            counts = {DAY: everything}
        if _WHOLE_BY_CHANCE * everything < whole < everything:
            counts[WHOLE_SECOND] = whole
        are_uneven = REPEATED_HOUR in counts or any(n < everything for n in counts.values())
        return {"coarse": Coarse(frozenset(counts), self.form.zone, are_uneven)}
