"""A table's columns as Ibis expressions.

The intake alone decides what a row means. So a condition here may let through rows that the intake
will skip, and must never hold back one that it would keep.

The engine knows an account by its *key*: its columns as text, joined, and folded if `fold_case`
is set. Two names may share a key, but all the rows of one name are found under its key.
"""

import functools
import operator
import re
import sys
import unicodedata
import uuid
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal
from functools import reduce
from typing import Any

import ibis
import pyarrow

from conan_stream.errors import InputError, quoted
from conan_stream.intake.columns.column_names import plays
from conan_stream.intake.format import PART_SEPARATOR, FileFormat, PaymentFormat
from conan_stream.intake.pipeline import FILE, Pipeline
from conan_stream.intake.rules import RuleSet
from conan_stream.intake.rules.unread import names_a_mark
from conan_stream.intake.sources.dataframes import frame_table
from conan_stream.intake.sources.values import bytes_text
from conan_stream.model.spelling import canonical
from conan_stream.model.time import HOUR, NANOSECONDS_IN, SECOND, parse_time

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,37}")
_DOTTED_I = "\u0130"  # the one capital whose small form is two characters
_FINAL_SIGMA, _SIGMA = "\u03c2", "\u03c3"  # one capital has both
_ANY_ZONE = 48 * HOUR  # a day for the time of day, and more than any zone's offset
_COMPARABLE = parse_time("1900-01-01"), parse_time("2200-01-01")  # in every engine's types
# The sizes by which an epoch number's unit is told.
_SIZES = {
    "s": (0, 10**11),
    "ms": (10**11, 10**14),
    "us": (10**14, 10**17),
    "ns": (10**17, 2**63 - 1),
}
_ISO_DATE = "^[0-9]{4}-[0-9]{2}-[0-9]{2}"
_FEW_VALUES = 20  # a status, a kind or a flag has no more


def _all_of(conditions: Iterable[ibis.Value]) -> ibis.Value:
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


def wanted_by_name(names: list[str]) -> list[str]:
    """The columns that the intake would heed though no setting names them, judged unseen."""
    form = PaymentFormat()
    # An empty column might be any mark, so each is given a value that means nothing.
    table = frame_table(pyarrow.table({name: ["some text"] for name in names}), form)
    fields = RuleSet(table, form).fields
    return [name for name in names if name in fields or plays("id", name) or names_a_mark(name)]


def unused_columns(sample: pyarrow.Table, form: PaymentFormat, options: FileFormat) -> list[str]:
    """Those that no role and no rule reads. One with few values in the sample, or with none, is
    not among them, since a value that makes it matter may lie in other rows."""
    table = frame_table(sample, form)
    used = {*form.names, *RuleSet(table, form).fields}
    unused = [
        name
        for place, name in enumerate(table.columns)
        if name in sample.column_names
        and not any(f"{field}.".startswith(f"{name}.") for field in used)
        and len(set(table.sampled(place))) > _FEW_VALUES
    ]
    if not unused:
        return []
    # A rule may judge a layout by a column's first values, without reading the column.
    blanks = {name: pyarrow.nulls(len(sample), pyarrow.string()) for name in unused}
    blanked = pyarrow.table({name: sample[name] for name in sample.column_names} | blanks)
    reads = [Pipeline(FILE).run(one, form, options) for one in (table, frame_table(blanked, form))]
    before, after = ([taken.sightings for taken in read.taken] for read in reads)
    return unused if before == after else []


class Columns:
    """`form` names the column of every role. A table that `is_folded` holds no capitals."""

    def __init__(self, form: PaymentFormat, is_folded: bool, unused: Collection[str] = ()) -> None:
        self._form, self.folds, self._unused = form, form.fold_case and not is_folded, unused

    def without_unused(self, table: ibis.Table) -> ibis.Table:
        """They stay as empty columns, because the intake knows a layout by its names."""
        blanks = {name: ibis.null().cast("string") for name in self._unused}
        return table.mutate(**blanks) if blanks else table

    def key_of(self, value: str | bytes) -> str:
        """Of a name, or of what the engine gave for one."""
        name = canonical(value if isinstance(value, str) else bytes_text(value), self.folds)
        return name.replace(_FINAL_SIGMA, _SIGMA) if self.folds else name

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
        return whole & _all_of(self._holds(column(table, f), part, as_list) for f, part in pairs)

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
        return _folded(text, keys) if self.folds else text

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
        return among_keys(_folded(value, keys) if is_folded_here else value, keys, as_list)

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
    kind, values = value.type(), _values_of(keys, value.type())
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


def _texts_of(keys: Iterable[str]) -> list[str]:
    """With their accents composed, and apart. No engine takes a zero byte in a statement."""
    forms = {form for key in keys for form in (key, unicodedata.normalize("NFD", key))}
    return sorted(form for form in forms if "\0" not in form)


def _values_of(keys: Iterable[str], kind: ibis.DataType) -> list[Any]:
    """In the column's own type, so that its index or its order can be used."""
    if kind.is_numeric():
        numbers = [int(key) for key in keys if _INTEGER.fullmatch(key)]
        low, high = kind.bounds if kind.is_integer() else (-(10**38), 10**38)
        return [n if abs(n) < 2**63 else Decimal(n) for n in numbers if low <= n <= high]
    if kind.is_binary():
        return [value for key in keys for value in _bytes_of(key)]
    if kind.is_uuid():
        return [uuid.UUID(key) for key in keys if _is_uuid(key)]
    return _texts_of(keys)


def _folded(text: ibis.Value, keys: Iterable[str]) -> ibis.Value:
    """Engines differ beyond ASCII, so the other letters of these keys are folded one by one."""
    letters = {letter for form in _texts_of(keys) for letter in form if not letter.isascii()}
    if not letters:
        return text.lower()
    pairs = [(other, letter) for letter in sorted(letters) for other in _others().get(letter, "")]
    text = text.replace(_DOTTED_I, _DOTTED_I.lower()).lower()
    return text.translate(*map("".join, zip(*pairs, strict=True))) if pairs else text


@functools.cache
def _others() -> dict[str, str]:
    """For each small letter, the letters that fold to it."""
    others = {_SIGMA: _FINAL_SIGMA}
    for letter in map(chr, range(128, min(sys.maxunicode, 0x1F000))):
        if (small := letter.lower()) != letter:
            others[small] = others.get(small, "") + letter
    return others


def _bytes_of(key: str) -> list[bytes]:
    values = [form.encode() for form in _texts_of([key])]
    with suppress(ValueError):
        values.append(bytes.fromhex(key.removeprefix("0x")))
    return [value for value in values if bytes_text(value) == key]


def _is_uuid(key: str) -> bool:
    with suppress(ValueError):
        return str(uuid.UUID(key)) == key
    return False


def epoch_unit(values: list[Any], times: list[int], form: PaymentFormat) -> str | None:
    """Of a sample of a column's values, given the times that the intake made of it. None if they
    were not read as epoch numbers, as 20260313 is not."""
    if form.time_unit != "auto":
        return form.time_unit
    with suppress(InputError, ValueError, StopIteration):
        numbers = [str(value) for value in values if value is not None and value == value]
        if times and set(times) <= set(map(parse_time, numbers)):
            size = max(map(float, numbers))
            return next(unit for unit, (low, high) in _SIZES.items() if low <= size < high)
    return None


def during(
    table: ibis.Table, form: PaymentFormat, unit: str | None, start: int, end: int
) -> list[ibis.Value]:
    """A timespan as a generous condition, since its exact ends are applied once the rows are read.
    There is none if the engine cannot compare the column's values as times."""
    [first, *others] = form.parts("time")
    time, (earliest, latest) = column(table, first), _COMPARABLE
    kind, unsure = time.type(), time.isnull()
    if start <= earliest and end >= latest:
        return []
    spell: Callable[[int], Any] = _moment
    slack = _ANY_ZONE
    if kind.is_timestamp():
        # Spark compares times without a zone in its session's, whose clocks may skip an hour.
        is_utc = form.timezone == "UTC" and table.get_backend().name != "pyspark"
        if not others and (kind.timezone or is_utc):
            slack = SECOND
        spell = _moment if kind.timezone else lambda at: _moment(at).replace(tzinfo=None)
    elif kind.is_date():
        spell = lambda at: _moment(at).date()  # noqa: E731
    elif kind.is_string():
        unsure |= ~time.re_search(_ISO_DATE)
        time, spell = time.substr(0, 10), lambda at: _moment(at).date().isoformat()
    elif kind.is_numeric() and unit and not others:
        slack = max(SECOND, NANOSECONDS_IN[unit] // 1000)
        spell = lambda at: at * 1000 // NANOSECONDS_IN[unit]  # noqa: E731
        if form.time_unit == "auto":
            unsure |= (time < _SIZES[unit][0]) | (time >= _SIZES[unit][1])
    else:
        return []
    bounds = [time >= spell(min(start, latest) - slack)] if start > earliest else []
    bounds += [time <= spell(max(end, earliest) + slack)] if end < latest else []
    return [_all_of(bounds) | unsure]


def _moment(time: int) -> datetime:
    return datetime.fromtimestamp(time // SECOND, UTC)
