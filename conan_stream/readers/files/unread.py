"""Noticing money in fields that are not read, and fields that are read but never there."""

import re

from conan_stream.errors import quoted
from conan_stream.readers.column_names import distinct_names, flag
from conan_stream.readers.decode import passes_filter
from conan_stream.readers.directions import holds_money
from conan_stream.readers.files.statements import amount_pair, names_both_sides
from conan_stream.readers.files.table import Chunk, Table
from conan_stream.readers.format import PaymentFormat

_FIRST_ITEM = re.compile(r"\.0(?=\.|$)")


class Unread:
    """Read `fields` as well as the format's, and then ask for `doubts`."""

    def __init__(self, table: Table, form: PaymentFormat) -> None:
        self._form, [amount, *_] = form, form.amount_fields
        names = distinct_names(table.columns)
        self._pair = [names[place] for place in amount_pair(table.columns)]
        is_half = form.amount_fields in (self._pair[:1], self._pair[1:])
        self._halves = [name for name in self._pair if is_half and name != amount]
        self._items = [
            name for name in second_amounts(form) if table.reads_any_field or name in names
        ]
        self.fields = self._halves + self._items

    def doubts(self, chunks: list[Chunk]) -> list[str]:
        form, amount, found = self._form, self._form.amount_fields[0], []
        if self._pair and not form.parts("credit"):
            is_statement = not names_both_sides(form.parts("from") + form.parts("to"))
            out, into = self._pair
            remedy = flag("field", "amount", out if is_statement else f"{out}+{into}")
            remedy += f" {flag('field', 'credit', into)}" * is_statement
            found += [
                f"some rows have their amount in `{name}`, which was not read; pass {remedy}"
                for name in self._halves
                if self._holds_money(chunks, name, unless=amount)
            ]
            if is_statement and {out, into} == set(form.amount_fields):
                found.append(
                    f"`{out}` and `{into}` were both read as paid by `{form.parts('from')[0]}`; if "
                    f"`{into}` went the other way, pass {remedy}"
                )
        return found + [
            f"some records hold further amounts, such as `{name}`, which were not read; give each "
            "payment a record of its own"
            for name in self._items
            if self._holds_money(chunks, name)
        ]

    def _holds_money(self, chunks: list[Chunk], name: str, unless: str | None = None) -> bool:
        for rows, _ in chunks:
            unread = holds_money(rows.columns[name]) & rows.verdicts.open
            if unless:
                unread &= ~holds_money(rows.columns[unless])
            if (unread & passes_filter(rows, self._form)).any():
                return True
        return False


def second_amounts(form: PaymentFormat) -> list[str]:
    """Where the next amount would be, if the one that is read is the first of an array."""
    path = form.amount_fields[0]
    return [f"{path[: item.start()]}.1{path[item.end() :]}" for item in _FIRST_ITEM.finditer(path)]


def absent_fields(chunks: list[Chunk], names: list[str]) -> list[str]:
    """A doubt for each of these fields that is empty in every record."""
    columns = {name: [chunk.rows.columns[name] for chunk in chunks] for name in names}
    return [
        f"no record has the field {quoted(name, 120)}"
        for name, parts in columns.items()
        if not any((texts.starts < texts.ends).any() for texts in parts)
    ]
