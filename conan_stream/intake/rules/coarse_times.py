"""Times that are too coarse to be one moment. Whether that matters is for each query to tell."""

import re
from collections.abc import Iterable
from datetime import UTC
from typing import Any

import numpy as np

from conan_stream.intake.columns.values.clocks import JOINED
from conan_stream.intake.decode import time_column
from conan_stream.intake.rows import Rows
from conan_stream.intake.rules.rule import Rule, Seen, Tally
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
from conan_stream.model.time import SECOND

_DATE = r"\s*\d{4}[-/.]\d\d?[-/.]\d\d?"
_WRITTEN = {
    DAY: re.compile(rf"^{_DATE}\s*$", re.MULTILINE),
    MINUTE: re.compile(rf"^{_DATE}\D+\d\d?:\d\d(?!:)", re.MULTILINE),
    REPEATED_HOUR: re.compile(rf"^{_DATE}\D+[\d:.,]+\s*(?:[AaPp][Mm])?\s*$", re.MULTILINE),
}
_WHOLE_BY_CHANCE = 0.003  # of times in milliseconds, one in a thousand has none


class CoarseTimes(Rule):
    name = "coarse times"

    def count(self, rows: Rows, batch: Batch) -> Iterable[Seen]:
        times, zone = batch.times, self.form.zone

        def written(kind: str, among: Bools) -> Seen:
            if not np.count_nonzero(among):
                return Seen("", kind, rows=0)
            texts = rows.columns.get(JOINED) or time_column(rows, self.form)
            lines = "\n".join(texts.take(rows.verdicts.open.nonzero()[0][among]).strings())
            return Seen("", kind, rows=len(_WRITTEN[kind].findall(lines)))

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
