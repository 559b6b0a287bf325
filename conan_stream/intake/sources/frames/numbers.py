"""numpy's integers and floats as text, with no Python object for each."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from conan_stream.intake.sources.frames.column import Cells, value_cells
from conan_stream.intake.sources.frames.values import Use, exact_below
from conan_stream.model.batch import Texts

_QUADS = np.frombuffer(b"".join(b"%04d" % number for number in range(10_000)), np.uint32)
_USUAL_PLACES = (0, 2, 4, 6, 8)


def digits(numbers: NDArray[Any], width: int) -> NDArray[np.uint8]:
    """A row for each number, padded with zeros. None is negative."""
    quads = np.empty((len(numbers), -(-width // 4)), np.uint32)
    for place in reversed(range(quads.shape[1])):
        higher = numbers // 10_000
        quads[:, place] = _QUADS.take((numbers - higher * 10_000).astype(np.intp, copy=False))
        numbers = higher
    return quads.view(np.uint8)[:, quads.shape[1] * 4 - width :]


def number_cells(values: NDArray[Any], use: Use) -> Cells:
    if values.dtype.kind == "f":
        return _float_cells(values, use)
    cells = Cells(_decimals(values.astype(np.uint64, copy=False), 0), {})
    negative = (values < 0).nonzero()[0]
    return cells.patched(negative.tolist(), value_cells(values[negative].tolist(), use))


def _float_cells(values: NDArray[Any], use: Use) -> Cells:
    """Each in the fewest digits that give it back."""
    choices = (0,) if use.kind == "name" else _USUAL_PLACES
    some = values[:: 1 + len(values) // 500]
    places = max(choices, key=lambda places: np.count_nonzero(_scaled(some, places)[1]))
    scaled, fits = _scaled(values, places)
    fits &= values.dtype != np.float16 and not use.keeps_point
    cells = Cells(_decimals(np.where(fits, scaled, 0).astype(np.uint64), places), {})
    missing = np.isnan(values)
    odd = (~fits & ~missing).nonzero()[0]
    rest = values[odd].tolist() if values.dtype == np.float64 else list(values[odd])
    return cells.without(missing).patched(odd.tolist(), value_cells(rest, use))


def _scaled(values: NDArray[Any], places: int) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """In units of the last place, and where that is the one decimal that gives the float back."""
    limit = min(exact_below(values.dtype), 2**53) // (4 if places else 1)
    with np.errstate(all="ignore"):
        scaled = np.rint(values.astype(np.float64, copy=False) * 10.0**places)
        gives_back = (scaled / 10.0**places).astype(values.dtype, copy=False) == values
    return scaled, gives_back & (scaled >= 0) & (scaled < limit)


def _decimals(units: NDArray[np.uint64], places: int) -> Texts:
    """`units / 10**places`, with no zeros at either end."""
    size, most = len(units), int(units.max(initial=0))
    least, used = int(units.min(initial=most)), max(len(str(most)), places + 1)
    width = (used + 4) // 4 * 4  # with room for the point
    narrow = units.astype(np.uint32) if most < 2**32 else units
    zeros = np.full(size, width - used, np.uint8)
    for power in range(max(places + 1, len(str(least))), used):
        zeros += narrow < 10**power
    if not places:
        ends = np.arange(1, size + 1) * width
        return Texts(digits(narrow, width).ravel(), ends - width + zeros, ends)
    whole = narrow // 10**places
    # A digit is slipped in where the point goes.
    cells = digits(units + whole.astype(np.uint64) * (9 * 10**places), width)
    point = width - places - 1
    cells[:, point] = ord(".")
    kept = np.zeros(size, np.uint8)
    for place in range(1, places + 1):
        kept = np.maximum(kept, (cells[:, point + place] != ord("0")) * np.uint8(place + 1))
    starts = np.arange(size) * width
    return Texts(cells.ravel(), starts + (zeros - 1), starts + point + kept)
