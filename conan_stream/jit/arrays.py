"""Names for the array types that kernels take, and what numpy does slowly on small ones."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Floats = NDArray[np.float64]
Int32s = NDArray[np.int32]
Int64s = NDArray[np.int64]
Records = NDArray[Any]


def is_among(values: Int32s | Int64s, others: Int32s | Int64s) -> Bools:
    """As `np.isin`, which spends tens of microseconds on choosing its method."""
    if len(others) == 0:
        return np.zeros(len(values), np.bool_)
    ordered = np.sort(others)
    found: Bools = ordered.take(ordered.searchsorted(values), mode="clip") == values
    return found
