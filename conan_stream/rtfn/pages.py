"""Memory for the window's arrays, straight from the system.

A page costs nothing until it is written, and an outgrown array is given back whole, where the
allocator would keep it. Such arrays also start on a cache line, so no bucket or account spans two.
"""

import mmap
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_LEAST_MAPPED = 2**18  # bytes; a process may hold only so many mappings


def zeros(count: int, dtype: DTypeLike) -> NDArray[Any]:
    size = count * np.dtype(dtype).itemsize
    if size < _LEAST_MAPPED:
        return np.zeros(count, dtype)
    try:
        pages = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    except OSError as error:
        raise MemoryError(f"cannot allocate {size:,} bytes: {error.strerror}") from None
    with suppress(AttributeError, OSError):  # not every system has huge pages
        pages.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(pages, dtype)
