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
from collections import deque
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from conan_stream.jit.arrays import Int32s
from conan_stream.rtfn.ages import Held
from conan_stream.rtfn.fingerprints import fingerprints_from
from conan_stream.rtfn.ids import id_lengths
from conan_stream.rtfn.pages import zeros
from conan_stream.rtfn.restore import Lengths, Stored, pack_texts, restored_state
from conan_stream.rtfn.sample import PaymentSample
from conan_stream.rtfn.state import PART_ROWS, PAYMENT, WindowState, ids_of, parts
from conan_stream.rtfn.texts import LENGTH_MASK, hash_texts
from conan_stream.rtfn.window import SlidingWindow

VERSION = 1
_PREFIX = struct.Struct("<8sII")
_MAGIC = b"CONANWIN"
_BYTES_AT_ONCE = 2**24
_STORED_PAYMENT = np.dtype(
    [("time", "<i8"), ("amount", "<i8"), ("fingerprint", "<i8"), ("payer", "<i4"), ("payee", "<i4")]
)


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
    held: Held
    newest: list[tuple[int, int]]
    floor: int

    @classmethod
    def of(cls, window: SlidingWindow) -> "Capture":
        """The caller holds the lock."""
        return cls(window.state, window.state.held(), list(window.clock.newest), window.floor)

    @property
    def slots(self) -> Int32s:
        return self.held.slots()


class Snapshot(NamedTuple):
    stored: Stored
    newest: list[tuple[int, int]]
    floor: int
    context: Any

    def restore(self, window: SlidingWindow) -> None:
        """Replace what an unused window holds. A snapshot can be restored once."""
        state = restored_state(self.stored)
        with window.lock:
            window.sample = PaymentSample()
            window.state, window.floor = state, self.floor
            window.clock.newest = self.newest


def write_snapshot(file: BinaryIO, capture: Capture, context: Any) -> None:
    checksum = 0
    for piece in _pieces(capture, context):
        checksum = zlib.crc32(piece, checksum)
        file.write(piece)
    file.write(struct.pack("<I", checksum))


def _pieces(capture: Capture, context: Any) -> Iterator[Any]:
    state, slots = capture.state, capture.slots
    slots = slots[state.payments["time"][slots].argsort()]
    is_used = np.zeros(len(state.accounts), np.bool_)
    for part in parts(slots):
        is_used[state.payments["payer"][part]] = is_used[state.payments["payee"][part]] = True
    numbers = is_used.cumsum(dtype=np.int32) - 1
    names = state.accounts["name"][is_used]
    lengths = [(names & LENGTH_MASK).astype("<u2")]
    lengths += [id_lengths(state.ids.take(part)).astype("<u2") for part in parts(slots)]
    words = sum(map(_words_for, lengths))
    fields = _Header(len(names), len(slots), words, capture.newest, capture.floor, context)
    header = msgspec.json.encode(fields)
    yield _PREFIX.pack(_MAGIC, VERSION, len(header)) + header
    yield from lengths
    yield from (pack_texts(state.texts, part) for part in parts(names))
    name_hashes, id_hashes = hash_texts(state.texts.view(names)), zeros(len(slots), np.int64)
    for part, hashes in zip(parts(slots), parts(id_hashes), strict=True):
        ids = ids_of(state, part)
        hashes[:] = hash_texts(ids)
        yield ids.data
    for part, hashes in zip(parts(slots), parts(id_hashes), strict=True):
        payments, stored = state.payments.take(part), np.empty(len(part), _STORED_PAYMENT)
        stored["time"] = times = payments["time"].copy()
        stored["amount"] = amounts = payments["amount"].copy()
        stored["payer"] = payers = numbers[payments["payer"]]
        stored["payee"] = payees = numbers[payments["payee"]]
        stored["fingerprint"] = fingerprints_from(
            hashes, name_hashes[payers], name_hashes[payees], amounts, times
        )
        yield stored.view(np.uint8)


def _words_for(lengths: Lengths) -> int:
    return int(((lengths.astype(np.int32) + 7) >> 3).sum())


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
    expected = file.tell() + 2 * texts + 8 * words + _STORED_PAYMENT.itemsize * count + 4
    if size != expected or min(header.accounts, words, count) < 0:
        raise SnapshotError(f"it has {size:,} bytes and should have {expected:,}")
    body = _Body(file, zlib.crc32(prefix + encoded))
    stored = _read_stored(body, header)
    if file.read(4) != struct.pack("<I", body.checksum):
        raise SnapshotError("its checksum is wrong")
    return Snapshot(stored, header.newest, header.floor, header.context)


class _Body:
    def __init__(self, file: BinaryIO, checksum: int) -> None:
        self._file, self.checksum = file, checksum

    def fill(self, array: NDArray[Any]) -> NDArray[Any]:
        for start in range(0, array.nbytes, _BYTES_AT_ONCE):
            piece = array.view(np.uint8)[start : start + _BYTES_AT_ONCE].data
            self._file.readinto(piece)  # type: ignore[attr-defined]
            self.checksum = zlib.crc32(piece, self.checksum)
        return array


def _read_stored(body: _Body, header: _Header) -> Stored:
    count = header.payments
    lengths = body.fill(zeros(header.accounts + count, "<u2"))
    if sum(map(_words_for, parts(lengths))) != header.text_words:
        raise SnapshotError("the lengths of its names and ids are damaged")
    name_lengths = lengths[: header.accounts]
    words = _words_for(name_lengths)
    # With room to grow, which costs nothing until it is used.
    name_words, payments = zeros(2 * words + 64, np.int64), zeros(2 * count + 64, PAYMENT)
    body.fill(name_words[1 : words + 1])
    ids = deque(
        (part, body.fill(zeros(8 * _words_for(part), np.uint8)))
        for part in parts(lengths[header.accounts :])
    )
    buffer = zeros(min(count, PART_ROWS), _STORED_PAYMENT)
    for part in parts(payments[:count]):
        stored = body.fill(buffer[: len(part)])
        for field in ("time", "amount", "payer", "payee"):
            part[field] = stored[field]
    return Stored(count, name_lengths, name_words, ids, payments)
