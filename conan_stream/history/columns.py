"""A table's columns as Ibis expressions.

The intake alone decides what a row means. So a condition here may let through rows that the intake
will skip, and must never hold back one that it would keep.
"""

import operator
from collections.abc import Collection, Iterable
from functools import reduce

import ibis

from conan_stream.errors import InputError, quoted
from conan_stream.history.spellings import folded, key_of, values_of
from conan_stream.intake.format import PART_SEPARATOR, PaymentFormat


def all_of(conditions: Iterable[ibis.Value]) -> ibis.Value:
    return reduce(operator.and_, list(conditions) or [ibis.literal(True)])


def column(table: ibis.Table, field: str) -> ibis.Value:
    """By its name, or by a dotted path into structs and arrays."""
    if field in table.columns:
        return table[field]
    name = next(name for name in table.columns if field.startswith(f"{name}."))
    value = table[name]
    for step in field.removeprefix(f"{name}.").split("."):
        value = value[int(step) if value.type().is_array() else step]
    return value


def exactly(table: ibis.Table) -> ibis.Table:
    """As text, whatever a driver would round, pad or fail to put into Arrow."""

    def is_plain(kind: ibis.DataType) -> bool:
        if kind.is_string():
            return kind.length is None
        others = kind.is_boolean, kind.is_binary, kind.is_temporal, kind.is_nested, kind.is_null
        return kind.is_integer() or kind.is_floating() or any(test() for test in others)

    casts = {n: table[n].cast("string") for n, kind in table.schema().items() if not is_plain(kind)}
    return table.mutate(**casts) if casts else table


class Columns:
    """`form` names the column of every role. A table that `is_folded` holds no capitals."""

    def __init__(self, form: PaymentFormat, is_folded: bool) -> None:
        self._form, self.folds = form, form.fold_case and not is_folded

    def key_of(self, value: str | bytes) -> str:
        """Of a name, or of what the engine gave for one."""
        return key_of(value, self.folds)

    def names_any(
        self, table: ibis.Table, role: str, keys: Collection[str], as_list: bool
    ) -> ibis.Value:
        """Whether the payer or the payee is one of these."""
        fields = self._form.parts(role)
        if len(fields) == 1:
            return self._holds(column(table, fields[0]), keys, as_list)
        whole = among_keys(self.key(table, role, keys), keys)
        split = [key.split(PART_SEPARATOR, len(fields) - 1) for key in keys]
        parts = [{p[place] for p in split if len(p) == len(fields)} for place in range(len(fields))]
        pairs = zip(fields, parts, strict=True)
        return whole & all_of(self._holds(column(table, f), part, as_list) for f, part in pairs)

    def key(self, table: ibis.Table, role: str, keys: Collection[str]) -> ibis.Value:
        """The payer's or the payee's. It is sure to be folded only if it is among `keys`."""
        parts = [column(table, field) for field in self._form.parts(role)]
        fields = self._form.parts("from") + self._form.parts("to")
        in_bytes = [field for field in fields if column(table, field).type().is_binary()]
        if len(in_bytes) == len(fields) == 2:
            return parts[0]
        if in_bytes:
            raise InputError(
                f"{quoted(in_bytes[0])} holds bytes, so `from` and `to` must each be one such"
            )
        text = reduce(lambda left, right: left.concat(PART_SEPARATOR, right), map(_text, parts))
        return folded(text, keys) if self.folds else text

    def may_be_payments(self, table: ibis.Table, dust: int) -> list[ibis.Value]:
        """Leaves out early what the intake would surely skip, or read as no more than `dust`."""
        conditions = [self._passes(column(table, name), name) for name in self._form.filter]
        [first, *others] = self._form.amount_fields
        if not others and (amount := column(table, first)).type().is_numeric():
            units = max(dust, self._form.least_units - 1)
            # A float, which is why it errs low. It only picks rows, and adds nothing up.
            least = 0.999 * units / float(max(self._form.factors.values()))
            conditions.append((amount > least) | (amount < 0) | amount.isnull())
        return [condition for condition in conditions if condition is not None]

    def _holds(self, value: ibis.Value, keys: Collection[str], as_list: bool) -> ibis.Value:
        is_folded_here = self.folds and value.type().is_string()
        return among_keys(folded(value, keys) if is_folded_here else value, keys, as_list)

    def _passes(self, value: ibis.Value, name: str) -> ibis.Value | None:
        allowed = {self.key_of(text) for text in self._form.allowed(name)}
        if value.type().is_boolean():
            passes = among_keys(value.cast("string"), allowed, as_list=True)
        elif value.type().is_string() or value.type().is_integer():
            passes = self._holds(value, allowed, as_list=True)
        else:
            return None
        return passes | value.isnull() if "" in allowed else passes


def among_keys(value: ibis.Value, keys: Collection[str], as_list: bool = False) -> ibis.Value:
    """An engine can skip rows by a list. A subquery is quicker to write, and to test a row with."""
    kind, values = value.type(), values_of(keys, value.type())
    if not values:
        return value.isnull() & value.notnull()
    if kind.is_string() and not as_list:
        return value.isin(ibis.literal(values, "array<string>").unnest().name("key").as_table().key)
    if kind.is_binary() and value.get_backend().name == "postgres":
        # Ibis writes bytes in a way that PostgreSQL refuses. It casts text as octal escapes.
        octal = ("".join(f"\\{byte:03o}" for byte in one) for one in values)
        values = [ibis.literal(text).cast("binary") for text in octal]
    return value.isin(values)


def _text(value: ibis.Value) -> ibis.Value:
    kind = value.type()
    if kind.is_floating() or (kind.is_decimal() and kind.scale):  # 7.0 is the account 7
        value = value.cast("int64")
    return value.cast("string")
