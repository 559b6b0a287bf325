"""How each of Arrow's types is read.

Amounts and times stay typed where all of a column's values are sound. Everything else becomes text
by Arrow's casts, or one value at a time where Arrow would spell it otherwise than `text_of` does.
"""

from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Any
from uuid import UUID

import numpy as np
import pyarrow
import pyarrow.compute
from pyarrow import types

from conan_stream.intake.columns.value_kernels import DECLINED
from conan_stream.intake.rows import TypedColumn
from conan_stream.intake.sources.objects import object_cells
from conan_stream.intake.sources.values import ADDRESS_WIDTHS, NO_DATES, Cells, Use, exact_below
from conan_stream.jit.arrays import Bools, Int64s
from conan_stream.model.batch import Selection, Texts
from conan_stream.model.time import EARLIEST, HOUR, LATEST, SECOND

Column = Any  # an Arrow array, chunked or not, or a list of the objects that Arrow has no type for

_DAY = 24 * HOUR
_MICROSECONDS_IN = {"D": _DAY, "s": SECOND, "ms": 1000, "us": 1}
_DATE_WIDTH = len("2026-03-13")
_LEAST_EPOCH = 10**8  # a smaller number may be a date or a counter, which is told from its text
_PLAIN_FLOATS = (1e-4, 1e10)  # in this range neither Arrow nor Python writes an exponent


def read_column(column: Column, use: Use) -> Cells | TypedColumn:
    if isinstance(column, list):
        return object_cells(column, use)
    try:
        array = _decoded(whole(column))
        return _typed(array, use) or _cells(array, use)
    except (pyarrow.ArrowException, ValueError, OverflowError) as error:
        fault = f"cannot be read from its type, {column.type}: {error}"
        return Cells(Texts.of([""] * len(column)), dict.fromkeys(range(len(column)), fault))


def whole(array: Any) -> Any:
    return array.combine_chunks() if isinstance(array, pyarrow.ChunkedArray) else array


def without_views(array: Any) -> Any:
    name = str(array.type)
    is_view = name in ("string_view", "binary_view")
    return array.cast("large_" + name.removesuffix("_view")) if is_view else array


def _decoded(array: Any) -> Any:
    if types.is_dictionary(array.type):
        return _decoded(without_views(array.dictionary).take(array.indices))
    if types.is_run_end_encoded(array.type):
        return _decoded(pyarrow.compute.run_end_decode(array))
    return without_views(array)


def _is_moment(kind: Any) -> bool:
    return bool(types.is_timestamp(kind) or types.is_date(kind))


def _typed(array: Any, use: Use) -> TypedColumn | None:
    """None unless every value is sound, so that errors and guesses are all made from text."""

    def take(rows: Selection) -> Texts:
        return _cells(array.take(np.arange(len(array))[rows]), use).texts

    kind = array.type
    if use.kind not in ("amount", "time") or array.null_count:
        return None
    if use.kind == "time" and _is_moment(kind):
        moments, unfit = _microseconds(array)
        if use.zone is not UTC and not getattr(kind, "tz", None):
            offsets, which = _offsets(moments, use.zone)
            shifts = np.array([DECLINED if o is None else o // timedelta(0, 0, 1) for o in offsets])
            moments = np.where(shifts[which] == DECLINED, DECLINED, moments - shifts[which])
            moments[(moments < EARLIEST) | (moments > LATEST)] = DECLINED
        return None if unfit.any() else TypedColumn(moments, take, is_timestamp=True)
    is_decimal = use.kind == "amount" and types.is_decimal128(kind)
    if is_decimal or types.is_integer(kind):
        digits = array.view(pyarrow.decimal128(kind.precision, 0)) if is_decimal else array
        with suppress(pyarrow.ArrowInvalid):  # some need more than 63 bits
            numbers = digits.cast(pyarrow.int64()).to_numpy().copy()
            if (numbers >= (_LEAST_EPOCH if use.kind == "time" else 0)).all():
                return TypedColumn(numbers, take, -kind.scale if is_decimal else 0)
    return None


def _cells(array: Any, use: Use) -> Cells:
    kind, extension = array.type, getattr(array.type, "extension_name", "")
    is_text = types.is_string(kind) or types.is_large_string(kind)
    if is_text or types.is_integer(kind) or types.is_time(kind):
        return Cells(_texts(array), {})
    if types.is_decimal(kind) and (use.kind != "name" or kind.scale == 0):
        return Cells(_texts(array), {})
    if types.is_boolean(kind) and use.kind != "name":
        return Cells(_texts(array), {})
    if _is_moment(kind):
        return _time_cells(array, use)
    if (types.is_float64(kind) or types.is_float32(kind)) and not use.in_full:
        return _float_cells(array, use)
    if types.is_binary(kind) or types.is_large_binary(kind):
        return _binary_cells(array, use)
    if types.is_fixed_size_binary(kind) and use.bare_hex and use.kind in ("name", "other"):
        values = [value and value.hex() for value in array.to_pylist()]
    elif extension == "arrow.uuid":
        values = [value and str(UUID(bytes=value)) for value in array.storage.to_pylist()]
    elif extension == "pandas.period":  # or its ordinals would be read
        values = array.to_pandas().tolist()
    elif types.is_duration(kind) or types.is_floating(kind):
        values = list(array.to_numpy(zero_copy_only=False))
    elif types.is_nested(kind):  # no role takes one, so there is no need to look inside
        values = [[] if is_valid else None for is_valid in array.is_valid().to_pylist()]
    else:
        values = array.to_pylist()
    return object_cells(values, use)


def _texts(array: Any) -> Texts:
    array = array.cast(pyarrow.large_string()).fill_null("")
    if not len(array):
        return Texts.of([])
    _, offsets, data = array.buffers()
    bounds = np.frombuffer(offsets, np.int64, len(array) + 1, 8 * array.offset)
    used = np.frombuffer(data or b"", np.uint8)[bounds[0] : bounds[-1]]
    return Texts(np.append(used, np.uint8(0)), bounds[:-1] - bounds[0], bounds[1:] - bounds[0])


def _float_cells(array: Any, use: Use) -> Cells:
    """Each in the fewest digits that give it back, and a whole one as an integer."""
    values = array.to_numpy(zero_copy_only=False)
    sizes = np.abs(values)
    is_whole = np.trunc(values) == values
    is_plain = ~is_whole & (sizes >= _PLAIN_FLOATS[0]) & (sizes < _PLAIN_FLOATS[1])
    is_plain &= use.kind != "name"
    is_whole &= sizes < exact_below(values.dtype)
    integers = pyarrow.array(np.where(is_whole, values, 0).astype(np.int64), mask=~is_whole)
    texts = _texts(integers).unless(is_plain, _texts(pyarrow.array(values, mask=~is_plain)))
    odd = (~(is_whole | is_plain | np.isnan(values))).nonzero()[0]
    return Cells(texts, {}).patched(odd.tolist(), object_cells(list(values[odd]), use))


def _binary_cells(array: Any, use: Use) -> Cells:
    """Some writers mark no column as text, so that case is worth a faster way."""
    try:
        texts = _texts(array)
    except pyarrow.ArrowInvalid:
        return object_cells(array.to_pylist(), use)
    data, starts, ends = texts
    odd = texts.rows_holding((data < 32) | (data == 127))
    odd |= np.isin(ends - starts, ADDRESS_WIDTHS) & (data[starts] == data[ends - 1])
    values = array.filter(odd).to_pylist()
    return Cells(texts, {}).patched(odd.nonzero()[0].tolist(), object_cells(values, use))


def _time_cells(array: Any, use: Use) -> Cells:
    """RFC 3339, which no guess about numbers can take for something else."""
    (moments, unfit), is_utc = _microseconds(array), bool(getattr(array.type, "tz", None))
    stamps = pyarrow.array(moments, pyarrow.timestamp("us"), mask=unfit)
    if not (moments % SECOND).any():
        stamps = stamps.cast(pyarrow.timestamp("s"))
    zones = "Z" * is_utc
    if use.kind == "time" and use.zone is not UTC and not is_utc:
        offsets, which = _offsets(moments, use.zone)
        zones = pyarrow.array(map(_offset_text, offsets), pyarrow.string()).take(which)
    texts = _texts(pyarrow.compute.binary_join_element_wise(stamps.cast("string"), zones, ""))
    texts.data[texts.starts[~unfit] + _DATE_WIDTH] = ord("T")
    is_half = use.kind == "other"  # it may be only the date, or only the time of day
    if is_half and np.isin(moments // _DAY, np.array(NO_DATES, "M8[D]").astype(int)).all():
        texts.starts[~unfit] += _DATE_WIDTH + 1
        texts.ends[~unfit] -= is_utc
    elif is_half or not (is_utc or use.in_full):  # this type cannot tell a date from midnight
        at_midnight = (moments % _DAY == 0) & ~unfit
        texts.ends[at_midnight] = texts.starts[at_midnight] + _DATE_WIDTH
    outside = unfit & array.is_valid().to_numpy(zero_copy_only=False)
    faults = dict.fromkeys(outside.nonzero()[0].tolist(), "is outside the years 1 to 9999")
    return Cells(texts, faults)


def _microseconds(array: Any) -> tuple[Int64s, Bools]:
    """The times, and which are missing or outside the years 1 to 9999. Those are given as 0."""
    values = array.to_numpy(zero_copy_only=False)
    ticks, unit = values.view(np.int64), np.datetime_data(values.dtype)[0]
    if unit == "ns":
        ticks, unit = ticks // 1000, "us"
    tick = _MICROSECONDS_IN[unit]
    unfit = np.isnat(values) | (ticks < EARLIEST // tick) | (ticks > LATEST // tick)
    return np.where(unfit, 0, ticks) * tick, unfit


def _offsets(moments: Int64s, zone: tzinfo) -> tuple[list[timedelta | None], Int64s]:
    """The zone's offset on each distinct day of some local times, and which day each is on.

    It is None on a day when the clocks change, whose times are then read one by one.
    """

    def offset(day: date) -> timedelta | None:
        first, last = (datetime.combine(day, t, zone).utcoffset() for t in (time.min, time.max))
        return first if first == last else None

    days, which = np.unique(moments // _DAY, return_inverse=True)
    return list(map(offset, days.astype("M8[D]").tolist())), which


def _offset_text(offset: timedelta | None) -> str:
    """Empty if RFC 3339 cannot write it, as it cannot an offset with seconds."""
    if offset is None or offset.seconds % 60:
        return ""
    hours, minutes = divmod(abs(offset).seconds // 60, 60)
    return f"{'-' if offset.days < 0 else '+'}{hours:02}:{minutes:02}"
