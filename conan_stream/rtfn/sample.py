"""A sample of the window's payments, from which a query learns what is usual without reading all.

A payment is chosen by a hash of its time and its amount. So the sample depends on no id or name,
and not on the order of arrival.
"""

import numpy as np

from conan_stream.jit.arrays import Int32s, Int64s, Records
from conan_stream.jit.kernels import kernel
from conan_stream.rtfn.state import WindowState
from conan_stream.rtfn.texts import mix

SAMPLE_SIZE = 2048  # on average; a smaller window is its own sample


class PaymentSample:
    """It keeps twice the share that is needed, so it reads the whole window only when it is first
    used, and when the window has halved. Callers hold the window's lock."""

    def __init__(self) -> None:
        self._share = 0.0
        self._kept: list[Int32s] = []  # some may have left the window, or be there twice
        self._spare = 0  # how many more may be kept before those are weeded out
        self._taken: tuple[int, Int32s] | None = None

    def note(self, state: WindowState, slots: Int64s) -> None:
        self._taken = None
        if self._share and len(new := _chosen(state.payments, slots.astype(np.int32), self._share)):
            self._kept.append(new)
            self._spare -= len(new)
            if self._spare < 0:
                self.take(state)

    def take(self, state: WindowState) -> Int32s:
        count = state.count("payments")
        if self._taken is None or self._taken[0] != count:
            share = min(1.0, SAMPLE_SIZE / max(count, 1))
            if self._share < share:
                slots = state.held().slots()
            else:
                slots = np.unique(np.concatenate(self._kept))
                slots = slots[state.ages.are_held(slots)]
            self._share = (
                min(1.0, 2 * share) if self._share < share else min(self._share, 2 * share)
            )
            kept = _chosen(state.payments, slots, self._share)
            self._kept, self._spare = [kept], len(kept) + SAMPLE_SIZE
            self._taken = count, _chosen(state.payments, kept, share)
        return self._taken[1]


@kernel
def _chosen(payments: Records, slots: Int32s, share: float) -> Int32s:
    chosen, count = np.empty_like(slots), 0
    for slot in slots:
        chosen[count] = slot
        hashed = mix(mix(1, payments[slot].time), payments[slot].amount)
        count += (hashed >> 32 & 0xFFFFFFFF) < share * 2**32
    return chosen[:count].copy()
