"""The rules that need no further column: they look at what became of the rows."""

from collections.abc import Iterable

from conan_stream.errors import quoted
from conan_stream.intake.findings import DOUBT, Finding
from conan_stream.intake.format import NO_ID
from conan_stream.intake.rows import Rows
from conan_stream.intake.rules.rule import Rule, Seen, Tally
from conan_stream.model.batch import Batch

_MOST_COARSE = 0.01  # the share of amounts that rounding may distort; rates always make a few


class AbsentFields(Rule):
    """A field that the format names, and no message has."""

    name = "absent"

    def prepare(self) -> None:
        self._wanted = [name for name in self.form.names if name not in ("id", NO_ID)]

    def count(self, rows: Rows, batch: Batch) -> Iterable[Seen]:
        if batch.size or rows.verdicts.skipped["filtered"]:  # a refusal names the field itself
            for name in self._wanted:
                is_there = name in self.table.names or rows.columns[name].filled.any()
                yield Seen(name, "present" if is_there else "absent")

    def findings(self, tally: Tally) -> Iterable[Finding]:
        for name, kinds in tally.items():
            if not kinds["present"]:
                yield Finding(DOUBT, f"no record has the field {quoted(name, 120)}", columns=[name])


class NothingPasses(Rule):
    name = "filter"

    def count(self, rows: Rows, batch: Batch) -> Iterable[Seen]:
        filtered = rows.verdicts.skipped["filtered"]
        yield Seen(self.table.file, "filtered", rows=filtered)
        yield Seen(self.table.file, "passed", rows=rows.verdicts.size - filtered)

    def findings(self, tally: Tally) -> Iterable[Finding]:
        for file, kinds in tally.items():
            if not kinds["passed"]:
                yield Finding(DOUBT, f"no row{file and ' of ' + quoted(file)} passes the `filter`")


class ParsersDoubts(Rule):
    name = "parsers"

    def count(self, rows: Rows, batch: Batch) -> Iterable[Seen]:
        return (Seen("", text, rows=count) for text, count in rows.verdicts.doubted.items())

    def findings(self, tally: Tally) -> Iterable[Finding]:
        return (Finding(DOUBT, text) for text in tally[""])


class Rounding(Rule):
    name = "rounding"

    def count(self, rows: Rows, batch: Batch) -> Iterable[Seen]:
        yield Seen("", "kept", rows=batch.size)
        yield Seen("", "coarse", rows=rows.verdicts.coarse)

    def findings(self, tally: Tally) -> Iterable[Finding]:
        kept, coarse = (tally[""][kind].total() for kind in ("kept", "coarse"))
        if coarse > _MOST_COARSE * kept:
            yield Finding(
                "amounts_rounded",
                f"{coarse:,} of {kept:,} amounts are so small that rounding may have moved them by "
                "over 1%; raise `decimals` (`--decimals`)",
            )
