"""A chain's log that is sent again as `removed`, once its block is dropped."""

from collections.abc import Iterable

import numpy as np

from conan_stream.intake.columns.column_names import plain
from conan_stream.intake.columns.name_columns import index_in
from conan_stream.intake.findings import Finding
from conan_stream.intake.rows import OldRows, Rows, Verdicts
from conan_stream.intake.rules.rule import Rule, Seen, Tally
from conan_stream.model.batch import Texts
from conan_stream.model.reversals import Intents

_OF_A_LOG = {"logindex", "blockhash", "blocknumber", "transactionhash", "txhash"}
_TRUE = Texts.of(["true", "True", "TRUE", "1", "t"])


class RemovedLogs(Rule):
    name = "removed logs"

    def prepare(self) -> None:
        keys = {plain(name.rpartition(".")[2]): name for name in self.table.names}
        if "removed" in keys and _OF_A_LOG & keys.keys():
            self.fields = [keys["removed"]]

    def sift(self, rows: Rows) -> Iterable[Seen]:
        for name in self.fields:
            verdicts = rows.verdicts
            removed = (index_in(rows.columns[name], _TRUE) >= 0) & verdicts.open
            if removed.any():
                if verdicts.taken_back is None or not verdicts.taken_back.verdicts.open.any():
                    old = OldRows(
                        dict(rows.columns), Verdicts(verdicts.size), Intents.of(verdicts.size)
                    )
                    old.verdicts.skip_all(~removed, "standing")
                    verdicts.taken_back = old
                verdicts.skip_all(removed, "removed")
                yield Seen(name, "", rows=int(np.count_nonzero(removed)))

    def findings(self, tally: Tally) -> Iterable[Finding]:
        for name, kinds in tally.items():
            text = (
                f"{kinds[''].total():,} of the logs are `{name}` by a reorganisation of the chain. "
                "Each was skipped, and took back its copy if that had been read before it"
            )
            yield Finding("not_payments", text, columns=[name])
