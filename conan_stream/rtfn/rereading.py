"""Whether a second snapshot of a table has accounted for every payment of the window.

A snapshot that takes the place of missed events says nothing of the rows that were deleted
meanwhile. So once it is seen to read a row again, a checksum is kept for each period of time: the
fingerprints of all its payments are added, and that of each payment read again is subtracted. A sum
other than 0 shows a payment that was not read. It may also have harmless reasons, such as
partitions that are read out of step, so it only ever leads to a warning.
"""

from collections import Counter

import numpy as np

from conan_stream.jit.arrays import Int64s
from conan_stream.model.batch import Batch, Texts
from conan_stream.model.expiring import ExpiringCounts
from conan_stream.model.reversals import UNREAD, Reread
from conan_stream.model.standing import StandingPayment
from conan_stream.rtfn.fingerprints import fingerprints_in, fingerprints_of
from conan_stream.rtfn.state import WindowState, parts

_WEIGHTS = 2**24  # few enough for exact sums


def note_rereading(
    doubts: ExpiringCounts[str], state: WindowState, reread: list[Reread], horizon: int
) -> None:
    """Call it after the batch has been added, with the lock held."""

    def add_to_sums(times: Int64s, fingerprints: Int64s, sign: int) -> None:
        lasts = np.broadcast_to(doubts.last_moment(times), times.shape)
        periods, places = np.unique(lasts, return_inverse=True)
        sums = sign * np.bincount(places, 1 + fingerprints % _WEIGHTS).astype(np.int64)
        doubts.add(zip(periods.tolist(), [UNREAD] * len(sums), sums.tolist(), strict=True), horizon)

    if not reread:
        return
    seen = [found for found, _ in reread]
    if not any(reason == UNREAD for _, reason, _ in doubts.entries):
        for slots in parts(state.held().slots()):
            add_to_sums(state.payments["time"][slots], fingerprints_of(state, slots), 1)
        seen = _read_by_every_snapshot(reread)
    if seen:
        ids, payers, payees, amounts, times = zip(*seen, strict=True)
        names = Texts.of(ids), Texts.of(payers), Texts.of(payees)
        batch = Batch(*names, np.array(amounts), np.array(times))
        add_to_sums(batch.times, fingerprints_in(batch, np.arange(batch.size)), -1)


def _read_by_every_snapshot(reread: list[Reread]) -> list[StandingPayment]:
    """Returns them as they are now. Of several snapshots in a batch, the last may lack a row."""
    reads = Counter(found.id for found, _ in reread)
    most, last = max(reads.values()), {found.id: new for found, new in reread}
    return [new for id, new in last.items() if new and reads[id] == most]
