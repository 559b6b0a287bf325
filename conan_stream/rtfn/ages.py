"""Which slots hold a payment, and where the oldest are, in under a byte for each.

Slots are grouped in blocks. A block has a bit for each slot, and a leaf in a tree whose every node
gives the greatest age below it. Payments that arrive together share blocks and expire together. In
any other order expiry is just as exact, and reads one block for a payment.

An age is `AGELESS - time`, so that 0, and with it memory never written, means no payment.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from conan_stream.jit.arrays import Bools, Int32s, Int64s, Records
from conan_stream.jit.kernels import inner_kernel, kernel
from conan_stream.rtfn.pages import zeros

AGELESS = 2**62
_BLOCK = 16  # slots
_CHILDREN = 8  # a shallower tree misses the cache less often

HeldBits = NDArray[np.uint16]


class Ages(NamedTuple):
    held: HeldBits  # for each block
    tree: Int64s  # node n has the children 8n + 1 to 8n + 8; the leaves start at `len(tree) // 8`

    @classmethod
    def of_sorted(cls, times: Int64s, slots: int) -> "Ages":
        """For payments in time order in the first slots, of this many."""
        held = np.full(-(-len(times) // _BLOCK), 2**_BLOCK - 1, np.uint16)
        held[-1:] >>= -len(times) % _BLOCK
        return cls._of_blocks(held, AGELESS - times[::_BLOCK], slots)

    def are_held(self, slots: Int32s) -> Bools:
        are_held: Bools = self.held[slots // _BLOCK] >> slots % _BLOCK & 1 == 1
        return are_held

    def with_capacity(self, slots: int) -> "Ages":
        if slots <= len(self.held) * _BLOCK:
            return self
        leaves = self.tree[len(self.tree) // _CHILDREN :][: len(self.held)]
        return self._of_blocks(self.held, leaves, slots)

    @classmethod
    def _of_blocks(cls, held: HeldBits, leaves: Int64s, slots: int) -> "Ages":
        blocks = slots // _BLOCK + 1
        end = blocks // (_CHILDREN - 1) + 1
        ages = cls(zeros(blocks, np.uint16), zeros(_CHILDREN * end + 1, np.int64))
        ages.held[: len(held)], ages.tree[end : end + len(leaves)] = held, leaves
        while end:  # the nodes whose children are all done
            start = (end + _CHILDREN - 2) // _CHILDREN
            children = ages.tree[_CHILDREN * start + 1 : _CHILDREN * end + 1]
            ages.tree[start:end], end = children.reshape(-1, _CHILDREN).max(axis=1), start
        return ages

    @property
    def oldest(self) -> int | None:
        age = int(self.tree[0])
        return AGELESS - age if age else None

    def holds(self, slots: Int32s) -> Bools:
        is_held: Bools = self.held[slots // _BLOCK] >> slots % _BLOCK & 1 != 0
        return is_held


class Held:
    """The slots that held a payment at one moment."""

    def __init__(self, ages: Ages, slots_used: int) -> None:
        """The caller holds the lock, for a copy of one bit a slot."""
        self._bits = ages.held[: slots_used // _BLOCK + 1].astype("<u2")

    def slots(self) -> Int32s:
        """In rising order. This needs no lock."""
        is_held = np.unpackbits(self._bits.view(np.uint8), bitorder="little").view(np.bool_)
        return np.arange(len(is_held), dtype=np.int32)[is_held]


@inner_kernel
def hold(ages: Ages, slot: int, time: int) -> None:
    ages.held[slot // _BLOCK] |= 1 << slot % _BLOCK
    node = len(ages.tree) // _CHILDREN + slot // _BLOCK
    while node >= 0 and ages.tree[node] < AGELESS - time:
        ages.tree[node] = AGELESS - time
        node = (node - 1) // _CHILDREN


@kernel
def take_oldest(
    ages: Ages, payments: Records, horizon: int, at_least: int, slots: Int32s
) -> tuple[int, int]:
    """Move the payments before the horizon, which is raised until `at_least` go, into `slots`.

    Returns their count and the horizon. It stops early when `slots` has no room for a block.
    """
    tree, first_leaf, count = ages.tree, len(ages.tree) // _CHILDREN, 0
    while tree[0] and count + _BLOCK <= len(slots):
        if AGELESS - tree[0] >= horizon:
            if count >= at_least:
                break
            horizon = AGELESS - tree[0] + 1
        node = 0
        while node < first_leaf:
            node = _CHILDREN * node + 1
            while tree[node] <= AGELESS - horizon:
                node += 1
        block, age = node - first_leaf, 0
        held = np.int64(ages.held[block])
        for bit in range(_BLOCK):
            if held >> bit & 1:
                time = payments[np.uint64(block * _BLOCK + bit)].time
                if time < horizon:
                    held ^= 1 << bit
                    slots[count] = block * _BLOCK + bit
                    count += 1
                else:
                    age = max(age, AGELESS - time)
        ages.held[block] = held
        _lower(tree, node, age)
    return count, horizon


@kernel
def let_go(ages: Ages, payments: Records, slots: Int32s) -> None:
    """Take out these payments, whatever their age."""
    for slot in slots:
        block, age = slot // _BLOCK, 0
        ages.held[block] ^= 1 << slot % _BLOCK
        for bit in range(_BLOCK):
            if ages.held[block] >> bit & 1:
                age = max(age, AGELESS - payments[block * _BLOCK + bit].time)
        _lower(ages.tree, len(ages.tree) // _CHILDREN + block, age)


@inner_kernel
def _lower(tree: Int64s, node: int, age: int) -> None:
    while tree[node] != age:
        tree[node] = age
        if node:
            node = (node - 1) // _CHILDREN
            for child in range(1, _CHILDREN + 1):
                age = max(age, tree[np.uint64(_CHILDREN * node + child)])
