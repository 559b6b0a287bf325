"""A time that is read from one column, while another seems to hold the rest of it."""

from collections.abc import Iterable

from conan_stream.intake.columns.layout.time_columns import rest_of_time
from conan_stream.intake.findings import DOUBT, Finding
from conan_stream.intake.rows import Rows
from conan_stream.intake.rules.rule import Rule, Seen, Tally
from conan_stream.model.batch import Batch


class HalfTimes(Rule):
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
