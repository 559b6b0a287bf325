"""A window in a file.

Format 1, little-endian throughout:

    "CONANWIN", the version (u32), the header's length (u32), the header (JSON: `_Header`)
    the length in bytes of each account's name (u16), then of each payment's id (u16)
    the names, then the ids, each padded with zeros to a multiple of 8 bytes
    the payments, oldest first: time, amount, fingerprint (i64), payer, payee (i32)
    the CRC-32 of all that precedes it (u32)

Chains and tables are not stored but rebuilt, so they can change without a new format.
"""

import os
import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from conan_stream.jit.arrays import Int32s, Int64s
from conan_stream.window.restore import Stored, pack_texts, restored_state
from conan_stream.window.state import PAYMENT, WindowState
from conan_stream.window.texts import LENGTH_MASK
from conan_stream.window.window import SlidingWindow

VERSION = 1
_PREFIX = struct.Struct("<8sII")
_MAGIC = b"CONANWIN"
_ROWS_AT_ONCE = 2**18
_BYTES_AT_ONCE = 2**24
_STORED_PAYMENT = PAYMENT.newbyteorder("<")


class SnapshotError(ValueError):
    """The file cannot be trusted. The message says why."""


class _Header(msgspec.Struct, rename={"newest": "witnesses"}):
    accounts: int
    payments: int
    text_words: int
    newest: list[tuple[int, int]]
    floor: int
    context: Any  # the caller's: where the payments came from, and how they were read


class Capture(NamedTuple):
    """What a window held at one moment. It is valid for as long as the window stays pinned."""

    state: WindowState
    slots: Int32s
    newest: list[tuple[int, int]]
    floor: int

    @classmethod
    def of(cls, window: SlidingWindow) -> "Capture":
        """The caller holds the lock, for one copy of four bytes a payment."""
        slots = window.state.heap_slots[: len(window)].copy()
        return cls(window.state, slots, list(window.clock.newest), window.floor)


class Snapshot(NamedTuple):
    stored: Stored
    newest: list[tuple[int, int]]
    floor: int
    context: Any

    def restore(self, window: SlidingWindow) -> None:
        """Replace what an unused window holds."""
        state = restored_state(self.stored)
        with window.lock:
            window.state, window.floor = state, self.floor
            window.clock.newest = self.newest


def write_snapshot(file: BinaryIO, capture: Capture, context: Any) -> None:
    checksum = 0
    for piece in _pieces(capture, context):
        checksum = zlib.crc32(piece, checksum)
        file.write(piece)
    file.write(struct.pack("<I", checksum))


def _pieces(capture: Capture, context: Any) -> Iterator[Any]:
    state = capture.state
    slots = capture.slots[state.payments["time"][capture.slots].argsort()]
    is_used = np.zeros(len(state.accounts), np.bool_)
    for part in _parts(slots):
        is_used[state.payments["payer"][part]] = is_used[state.payments["payee"][part]] = True
    numbers = is_used.cumsum(dtype=np.int32) - 1
    names = state.accounts["name"][is_used]

    def references() -> Iterator[Int64s]:
        yield from _parts(names)
        yield from (state.ids[part] for part in _parts(slots))

    words = sum(int((((part & LENGTH_MASK) + 7) // 8).sum()) for part in references())
    fields = _Header(len(names), len(slots), words, capture.newest, capture.floor, context)
    header = msgspec.json.encode(fields)
    yield _PREFIX.pack(_MAGIC, VERSION, len(header)) + header
    yield from ((part & LENGTH_MASK).astype("<u2") for part in references())
    yield from (pack_texts(state.texts, part) for part in references())
    for part in _parts(slots):
        payments = state.payments.take(part)
        payments["payer"], payments["payee"] = (
            numbers[payments["payer"]],
            numbers[payments["payee"]],
        )
        yield payments.astype(_STORED_PAYMENT, copy=False).view(np.uint8)


def _parts(array: NDArray[Any]) -> Iterator[NDArray[Any]]:
    return (array[start : start + _ROWS_AT_ONCE] for start in range(0, len(array), _ROWS_AT_ONCE))


def read_snapshot(file: BinaryIO) -> Snapshot:
    """Read and check a whole file. It needs no kernel, so it can run while those load."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    prefix = file.read(_PREFIX.size)
    if len(prefix) < _PREFIX.size or not prefix.startswith(_MAGIC):
        raise SnapshotError("it is not a snapshot")
    _, version, length = _PREFIX.unpack(prefix)
    if version != VERSION:
        raise SnapshotError(f"its format is {version}, and this release reads {VERSION}")
    encoded = file.read(min(length, size))
    try:
        header = msgspec.json.decode(encoded, type=_Header)
    except (msgspec.DecodeError, ValueError) as error:
        raise SnapshotError(f"its header is damaged: {error}") from None
    texts, words, count = header.accounts + header.payments, header.text_words, header.payments
    expected = file.tell() + 2 * texts + 8 * words + PAYMENT.itemsize * count + 4
    if size != expected or min(header.accounts, words, count) < 0:
        raise SnapshotError(f"it has {size:,} bytes and should have {expected:,}")
    # With room to grow, which costs nothing until it is used. A text store's word 0 is unused.
    lengths, text_words = np.empty(texts, "<u2"), np.zeros(2 * words + 64, np.int64)
    payments = np.zeros(2 * count + 64, _STORED_PAYMENT)
    checksum = zlib.crc32(prefix + encoded)
    for array in (lengths, text_words[1 : words + 1], payments[:count]):
        for start in range(0, array.nbytes, _BYTES_AT_ONCE):
            piece = array.view(np.uint8)[start : start + _BYTES_AT_ONCE].data
            file.readinto(piece)  # type: ignore[attr-defined]
            checksum = zlib.crc32(piece, checksum)
    if file.read(4) != struct.pack("<I", checksum):
        raise SnapshotError("its checksum is wrong")
    stored = Stored(
        header.accounts, count, lengths, text_words, payments.astype(PAYMENT, copy=False)
    )
    return Snapshot(stored, header.newest, header.floor, header.context)
