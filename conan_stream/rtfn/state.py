"""The arrays that make up a window.

A payment lives in a slot, and an account has a number. Both are reused once freed.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from conan_stream.jit.arrays import Int32s, Int64s, Records
from conan_stream.model.batch import Texts
from conan_stream.rtfn.ages import Ages, Held
from conan_stream.rtfn.ids import ID, unpack_ids
from conan_stream.rtfn.pages import zeros
from conan_stream.rtfn.table import new_table
from conan_stream.rtfn.texts import TextStore

NEVER = 2**63 - 1
NONE = -1
MAX_SLOTS = 2**30  # a chain entry is `slot << 1 | PAYOUT or RECEIPT` in 32 bits
RECEIPT, PAYOUT = 0, 1
MOST_LINKED_AT_ONCE = 2**14  # payments, so that their entries can be numbered in `waiting`
PERIOD_BITS = 27  # a period is about two minutes, so that every time's fits 32 bits
SIZE_CLASSES = 61
PART_ROWS = 2**18  # of work on a whole window, so that its temporary arrays stay small

PAYMENT = np.dtype(
    [
        ("time", "i8"),
        ("amount", "i8"),
        ("payer", "i4"),  # in a free slot: the next free slot
        ("payee", "i4"),
    ],
    align=True,
)
ACCOUNT = np.dtype(
    [
        ("name", "i8"),  # a reference into the text store; 0 in a free account
        ("block", "i8"),  # where its block starts in `chains`; if free: the next free account
        ("first", "i4"),  # the chain is `chains[block + first : block + last]`
        ("last", "i4"),
        ("last_period", "i4"),  # no entry's `time >> PERIOD_BITS` is greater
        ("waiting", "i2"),  # while a batch is linked: the first of its new entries, or NONE
        ("size_class", "i2"),  # of its block, or 0 with none
    ],
    align=True,
)
COUNTS = np.dtype(
    [
        (name, "i8")
        for name in (
            "payments",
            "ids",
            "accounts",
            "slots_used",
            "accounts_used",
            "chains_used",
            "free_slot",
            "free_account",
            "may_have_twins",  # accounts whose names are spelt alike
        )
    ]
)


class WindowState(NamedTuple):
    counts: Records  # one record
    payments: Records
    ids: Records  # for each slot
    id_table: Int32s
    accounts: Records
    name_table: Int32s
    texts: TextStore
    chains: Int32s
    free_blocks: Int64s  # for each size class, the first free block of `chains`, or NONE
    ages: Ages

    @classmethod
    def empty(cls) -> "WindowState":
        counts = np.zeros(1, COUNTS)
        counts["free_slot"] = counts["free_account"] = NONE
        return cls(
            counts=counts,
            payments=np.zeros(0, PAYMENT),
            ids=np.zeros(0, ID),
            id_table=new_table(0),
            accounts=np.zeros(0, ACCOUNT),
            name_table=new_table(0),
            texts=TextStore.empty(),
            chains=np.zeros(0, np.int32),
            free_blocks=np.full(SIZE_CLASSES, NONE),
            ages=Ages.of_sorted(np.zeros(0, np.int64), 0),
        )

    def count(self, name: str) -> int:
        return int(self.counts[name][0])

    def held(self) -> Held:
        """The caller holds the lock, and keeps the window pinned while it uses the slots."""
        return Held(self.ages, self.count("slots_used"))

    @property
    def bytes_used(self) -> int:
        return (
            self.count("slots_used") * (PAYMENT.itemsize + ID.itemsize)
            + self.count("accounts_used") * ACCOUNT.itemsize
            + self.count("chains_used") * 4
            + self.texts.used_words * 8
            + sum(array.nbytes for array in (self.id_table, self.name_table, *self.ages))
        )


def ids_of(state: WindowState, slots: Int32s | Int64s) -> Texts:
    """Empty for a payment with none. This needs no lock while the window is pinned."""
    return unpack_ids(state.ids.take(slots), state.texts)


def parts(array: NDArray[Any]) -> Iterator[NDArray[Any]]:
    return (array[start : start + PART_ROWS] for start in range(0, len(array), PART_ROWS))


def grown(array: NDArray[Any], used: int, more: int) -> NDArray[Any]:
    """The array, or a longer copy. Pages cost no memory until they are written."""
    if used + more <= len(array):
        return array
    longer = zeros(2 * (used + more), array.dtype)
    longer[:used].view(np.uint8)[:] = array[:used].view(np.uint8)
    return longer
