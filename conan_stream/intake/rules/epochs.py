"""Times that are more likely something else, misread as epoch numbers."""

from collections.abc import Iterable
from functools import lru_cache

from conan_stream.intake.findings import DOUBT, Finding
from conan_stream.intake.rows import Rows
from conan_stream.intake.rules.rule import Rule, Seen, Tally
from conan_stream.intake.table import Topic
from conan_stream.model.batch import Batch
from conan_stream.model.time import HOUR, SECOND, format_time

# Each era with the second at which it ends. The first holds the steps of a simulation.
_ERAS = (("steps", 10_000), ("1970", 10**8), ("1990", 946_684_800), ("now", 7_258_118_400))
# The years 2010 to 2040 as days since 1970, and as digits. A topic is doubted only for these: its
# times may be a counter of its own, and the daemon has other guards against stray ones.
_LIKE_DATES = ((14_610, 25_567), (20_100_101, 20_400_101))
_DAY = 24 * HOUR


@lru_cache(16)
def _year_of(day: int) -> str:
    return format_time(day * _DAY)[:4]


class Epochs(Rule):
    name = "epochs"

    def count(self, rows: Rows, batch: Batch) -> Iterable[Seen]:
        times = batch.times
        if len(times) and self.form.time_unit == "auto":
            for time in int(times[times.argmin()]), int(times[times.argmax()]):
                era = next((name for name, end in _ERAS if time < end * SECOND), "future")
                if isinstance(self.table, Topic):
                    is_like_a_date = any(low <= time // SECOND < high for low, high in _LIKE_DATES)
                    era = "1970" if is_like_a_date else "1990"
                yield Seen("", era, _year_of(time // _DAY))

    def findings(self, tally: Tally) -> Iterable[Finding]:
        eras = tally[""]
        odd = eras["future"] or (eras["1970"] if eras["now"] or not eras["1990"] else None)
        if odd := odd or (eras["now"] and eras["steps"]):
            yield Finding(
                DOUBT,
                f"some payments are dated in {min(odd)}, so their times may be misread: a count of "
                "days, a time of day, or a zero that stands for none. Send change events with "
                "their schema; if the times are epoch numbers, set `time_unit` (`--time-unit`)",
                columns=self.form.parts("time"),
            )
