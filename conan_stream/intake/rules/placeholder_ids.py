"""An id that stands for none, such as NOTPROVIDED. Equal payments with it are no redeliveries."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from conan_stream.errors import quoted
from conan_stream.intake.columns.name_columns import without_digits
from conan_stream.intake.findings import DOUBT, Blank, Finding
from conan_stream.intake.rows import Rows
from conan_stream.intake.rules.rule import Rule, Seen, Tally
from conan_stream.model.batch import Batch, Texts
from conan_stream.model.placeholders import is_no_id
from conan_stream.model.standing import payments_in

_SHORTEST_WORD = 5


class PlaceholderIds(Rule):
    """An id with a digit from 1 to 9 is taken at its word."""

    name = "placeholder ids"

    def prepare(self) -> None:
        [name, *more] = self.form.parts("id")
        self._is_id_alone = not (more or self.form.is_read_twice(name))

    def sift(self, rows: Rows) -> Iterable[Seen]:
        name = self.form.parts("id")[0]
        if self._is_id_alone:
            old = rows.verdicts.taken_back
            for columns in rows.columns, old.columns if old else {}:
                if name in columns:
                    columns[name] = _without_placeholders(columns[name])
        return ()

    def count(self, rows: Rows, batch: Batch) -> Iterable[Seen]:
        """In any language: a word that is the id of several equal rows."""
        if batch.size < 2:
            return
        odd = without_digits(batch.ids) & (batch.ids.ends - batch.ids.starts >= _SHORTEST_WORD)
        if np.count_nonzero(odd) > 1:
            for (id, *_), copies in Counter(payments_in(batch.take(odd))).items():
                if id.isupper() or id.istitle() or " " in id:
                    yield Seen("+".join(self.form.parts("id")), "", id, copies - 1)

    def findings(self, tally: Tally) -> Iterable[Finding]:
        for column, kinds in tally.items():
            text = (
                f"{kinds[''].total():,} rows were dropped as redeliveries, but their id in "
                f"`{column}` is a word, such as {quoted(min(kinds['']))}; if that stands for no id,"
            )
            remedy = {"fields": {"id": [Blank("COLUMN")]}}
            yield Finding(DOUBT, text, [remedy], columns=[column], may_hide_money=True)


def _without_placeholders(ids: Texts) -> Texts:
    odd = without_digits(ids).nonzero()[0]
    if len(odd) == 0:
        return ids
    cells = ids.take(odd).strings()
    are_none = {cell: is_no_id(cell) for cell in set(cells)}
    blank, ends = odd[list(map(are_none.__getitem__, cells))], ids.ends.copy()
    ends[blank] = ids.starts[blank]
    return ids._replace(ends=ends)
