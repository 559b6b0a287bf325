"""The arrays that make up a window.

A payment lives in a slot, and an account has a number. Both are reused once freed. An account's
copy-chain lists its payments and receipts in time order: each moment in it is one of the
account's copies in the paper's RTFN, and the order stands for the unbounded arcs between them.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from conan_stream.jit.arrays import Int32s, Int64s, Records
from conan_stream.window.table import with_room
from conan_stream.window.texts import TextStore

NEVER = 2**63 - 1
NONE = -1
MAX_SLOTS = 2**30  # a chain entry is `slot << 1 | PAYOUT or RECEIPT` in 32 bits
RECEIPT, PAYOUT = 0, 1

PAYMENT = np.dtype(
    [
        ("time", "i8"),
        ("amount", "i8"),
        ("fingerprint", "i8"),  # a hash of all five fields
        ("payer", "i4"),  # in a free slot: the next free slot
        ("payee", "i4"),
    ],
    align=True,
)
ACCOUNT = np.dtype(
    [
        ("name", "i8"),  # a reference into the text store; 0 in a free account
        ("block", "i8"),  # where its chain's block starts in `chains`
        ("newest", "i8"),  # the time of its chain's last entry
        ("capacity", "i4"),
        ("first", "i4"),  # the chain is `chains[block + first : block + last]`
        ("last", "i4"),
        ("uses", "i4"),  # slots that name it; in a free account: the next free account
        ("tag", "i4"),
        ("waiting", "i4"),  # while a batch is linked: the first of its new entries, or NONE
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
        )
    ]
)


class WindowState(NamedTuple):
    counts: Records  # one record
    payments: Records
    ids: Int64s  # for each slot, a reference into the text store
    id_table: Int64s  # fingerprint to slot, for the payments that have an id
    accounts: Records
    name_table: Int64s
    texts: TextStore
    chains: Int32s
    free_blocks: Int64s  # for each power of two, the first free block of `chains`, or NONE
    heap_times: Int64s  # a heap of the payments, oldest first
    heap_slots: Int32s

    @classmethod
    def empty(cls) -> "WindowState":
        counts = np.zeros(1, COUNTS)
        counts["free_slot"] = counts["free_account"] = NONE
        return cls(
            counts=counts,
            payments=np.zeros(0, PAYMENT),
            ids=np.zeros(0, np.int64),
            id_table=np.zeros(8, np.int64),
            accounts=np.zeros(0, ACCOUNT),
            name_table=np.zeros(8, np.int64),
            texts=TextStore.empty(),
            chains=np.zeros(0, np.int32),
            free_blocks=np.full(33, NONE),
            heap_times=np.zeros(0, np.int64),
            heap_slots=np.zeros(0, np.int32),
        )

    def count(self, name: str) -> int:
        return int(self.counts[name][0])

    def with_room(self, payments: int, ids: int, text_words: int) -> "WindowState":
        """A state that can take this much more. Arrays that are large enough are shared."""
        slots, accounts = self.count("slots_used"), self.count("accounts_used")
        words = grown(self.texts.words, self.texts.used_words, text_words)
        return self._replace(
            payments=grown(self.payments, slots, payments),
            ids=grown(self.ids, slots, payments),
            id_table=with_room(self.id_table, self.count("ids") + ids),
            accounts=grown(self.accounts, accounts, 2 * payments),
            name_table=with_room(self.name_table, self.count("accounts") + 2 * payments),
            texts=TextStore(words.view(np.uint8), words, self.texts.free),
            heap_times=grown(self.heap_times, self.count("payments"), payments),
            heap_slots=grown(self.heap_slots, self.count("payments"), payments),
        )

    @property
    def bytes_used(self) -> int:
        return (
            self.count("slots_used") * (PAYMENT.itemsize + 8 + 12)
            + self.count("accounts_used") * ACCOUNT.itemsize
            + self.count("chains_used") * 4
            + (self.texts.used_words + len(self.id_table) + len(self.name_table)) * 8
        )


def grown(array: NDArray[Any], used: int, more: int) -> NDArray[Any]:
    """The array, or a longer copy. Pages cost no memory until they are written."""
    if used + more <= len(array):
        return array
    longer = np.zeros(2 * (used + more), array.dtype)
    longer[:used].view(np.uint8)[:] = array[:used].view(np.uint8)
    return longer
