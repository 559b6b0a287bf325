"""numpy's integers and floats as text, with no Python object for each."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from conan_stream.payments.batch import Texts
from conan_stream.readers.frames.column import Cells, value_cells
from conan_stream.readers.frames.values import Use, exact_below

_QUADS = np.frombuffer(b"".join(b"%04d" % number for number in range(10_000)), np.uint32)
_POWERS = np.array([10**power for power in range(1, 20)], np.uint64)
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
    cells = Cells(_decimals(values.astype(np.uint64), 0), {})
    negative = (values < 0).nonzero()[0]
    return cells.patched(negative.tolist(), value_cells(values[negative].tolist(), use))


def _float_cells(values: NDArray[Any], use: Use) -> Cells:
    """Each in the fewest digits that give it back."""
    choices = (0,) if use.kind == "name" else _USUAL_PLACES
    some = values[:: 1 + len(values) // 500]
    places = max(choices, key=lambda places: np.count_nonzero(_scaled(some, places)[1]))
    scaled, fits = _scaled(values, places)
    fits &= not use.keeps_point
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
    size, width = len(units), max(len(str(units.max(initial=0))), places + 1)
    whole, written = width - places, digits(units, width)
    cells = np.zeros((size, width + 1), np.uint8)
    cells[:, :whole] = written[:, :whole]
    starts = np.arange(size) * (width + 1)
    ends = starts + whole
    if places:
        cells[:, whole], cells[:, whole + 1 :] = ord("."), written[:, whole:]
        kept = np.zeros(size, np.uint8)
        for place in range(places):
            kept = np.maximum(kept, (written[:, whole + place] != ord("0")) * np.uint8(place + 2))
        ends += kept
    zeros = np.zeros(size, np.uint8)
    for power in _POWERS[places : width - 1]:
        zeros += units < power
    return Texts(cells.ravel(), starts + zeros, ends)
