"""The window as it was at one moment, for a reader that takes the lock many times.

Nothing is copied. While the window is pinned, a payment that expires or is reversed stays in its
chains, so the reader only has to pass over those that were gone at that moment, or came after it.
"""

from typing import NamedTuple

import numpy as np

from conan_stream.jit.arrays import Bytes, Int32s, Int64s
from conan_stream.jit.kernels import inner_kernel


class Visible(NamedTuple):
    """A reader sees the slots below `slot_count` that are not `hidden`, from `horizon` on."""

    horizon: int
    slot_count: int
    hidden: Bytes  # a bit for each slot, or empty


class Frozen:
    def __init__(self, horizon: int, slot_count: int, account_count: int) -> None:
        self.visible = Visible(horizon, slot_count, np.zeros(0, np.uint8))
        self.account_count = account_count

    def hide(self, slots: Int32s | Int64s) -> None:
        """The caller holds the window's lock."""
        reused = slots[slots < self.visible.slot_count]
        if len(reused):
            if len(self.visible.hidden) == 0:
                self.visible = self.visible._replace(hidden=no_bits(self.visible.slot_count))
            set_bits(self.visible.hidden, reused)


def no_bits(count: int) -> Bytes:
    return np.zeros(count // 8 + 1, np.uint8)


def set_bits(bits: Bytes, places: Int32s | Int64s) -> None:
    np.bitwise_or.at(bits, places >> 3, (1 << (places & 7)).astype(np.uint8))


@inner_kernel
def has_bit(bits: Bytes, place: int) -> bool:
    return bool(place >> 3 < len(bits) and bits[place >> 3] >> (place & 7) & 1)


@inner_kernel
def is_hidden(visible: Visible, slot: int) -> bool:
    return slot >= visible.slot_count or has_bit(visible.hidden, slot)
