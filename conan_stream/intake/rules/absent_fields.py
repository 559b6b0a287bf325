"""A field that the format names, and no message has."""

from collections.abc import Iterable

from conan_stream.errors import quoted
from conan_stream.intake.findings import DOUBT, Finding
from conan_stream.intake.format import NO_ID
from conan_stream.intake.rows import Rows
from conan_stream.intake.rules.rule import Rule, Seen, Tally
from conan_stream.model.batch import Batch


class AbsentFields(Rule):
    name = "absent"

    def prepare(self) -> None:
        self._wanted = [name for name in self.form.names if name not in ("id", NO_ID)]

    def count(self, rows: Rows, batch: Batch) -> Iterable[Seen]:
        if batch.size or rows.verdicts.skipped["filtered"]:  # a refusal speaks for itself
            for name in self._wanted:
                _, starts, ends = rows.columns[name]
                is_there = name in self.table.names or (starts < ends).any()
                yield Seen(name, "present" if is_there else "absent")

    def findings(self, tally: Tally) -> Iterable[Finding]:
        for name, kinds in tally.items():
            if not kinds["present"]:
                yield Finding(DOUBT, f"no record has the field {quoted(name, 120)}", columns=[name])
