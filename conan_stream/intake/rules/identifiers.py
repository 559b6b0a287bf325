"""Rules about the ids of payments and the names of accounts."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from conan_stream.errors import quoted
from conan_stream.intake.columns.layout import names_both_sides
from conan_stream.intake.columns.name_columns import without_digits
from conan_stream.intake.decode import identifiers
from conan_stream.intake.findings import DOUBT, Blank, Finding
from conan_stream.intake.rows import Rows
from conan_stream.intake.rules.rule import OTHERS, Rule, Seen, Tally
from conan_stream.model.addresses import LONGEST, SHORTEST, encoding_of
from conan_stream.model.batch import Batch, Texts
from conan_stream.model.placeholders import is_no_id
from conan_stream.model.standing import payments_in

_SHORTEST_WORD = 5


class PlaceholderIds(Rule):
    """An id that stands for none, such as NOTPROVIDED. Equal payments with it are no redeliveries.
    An id with a digit from 1 to 9 is taken at its word."""

    name = "placeholder ids"

    def prepare(self) -> None:
        [name, *more] = self.form.parts("id")
        self._is_id_alone = not (more or self.form.is_read_twice(name))

    def sift(self, rows: Rows) -> Iterable[Seen]:
        name = self.form.parts("id")[0]
        if self._is_id_alone:
            old = rows.verdicts.before_images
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


class Encodings(Rule):
    """Addresses of one chain in several encodings. A query then looks for its own under each."""

    name = "encodings"

    def count(self, rows: Rows, batch: Batch) -> Iterable[Seen]:
        for names in batch.payers, batch.payees:
            sizes = names.ends - names.starts
            if not np.count_nonzero(sizes >= SHORTEST):
                continue
            # Only one name of each length and first character is looked at.
            examples = np.full((LONGEST + 2, 128), -1)
            examples[sizes.clip(0, LONGEST + 1), names.data[names.starts] & 127] = np.arange(
                len(sizes)
            )
            fitting = examples[SHORTEST:-1]
            found = set(map(encoding_of, names.take(fitting[fitting >= 0]).strings()))
            yield from (Seen(chain, str(form)) for chain, form in filter(None, found))

    def traits(self, tally: Tally) -> dict[str, Any]:
        return {"mixes_encodings": any(len(forms) > 1 for forms in tally.values())}


class Holders(Rule):
    """Whose statements were read. A payment between two of them is on both."""

    name = "holders"

    def count(self, rows: Rows, batch: Batch) -> Iterable[Seen]:
        form = self.form
        is_signed = form.negative == "reverse"
        is_signed = is_signed and not names_both_sides(form.parts("from") + form.parts("to"))
        if form.parts("credit") or form.swap_when or is_signed:
            names = identifiers(rows, form, "to" if is_signed else "from")
            yield from (
                Seen("", "", name) for name in set(names.take(rows.verdicts.open).strings())
            )

    def traits(self, tally: Tally) -> dict[str, Any]:
        return {"holders": None if OTHERS in tally[""][""] else frozenset(tally[""][""])}
