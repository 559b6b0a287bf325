"""Whether a second snapshot of a table has accounted for every payment of the window.

A snapshot that takes the place of missed events says nothing of the rows that were deleted
meanwhile. So once it is seen to read a row again, every payment is owed a read, and each read pays
one off. The account is kept by period of time. It may also fail to balance for harmless reasons,
such as partitions that are read out of step, so it only ever leads to a warning.
"""

import numpy as np

from conan_stream.payments.expiring import ExpiringCounts
from conan_stream.payments.reversals import UNREAD, Netted
from conan_stream.window.state import WindowState


def note_rereading(
    doubts: ExpiringCounts[str], state: WindowState, netted: Netted, horizon: int
) -> None:
    """After the batch has been added. The caller holds the lock."""
    if not netted.reread:
        return
    paid = netted.reread
    if not any(reason == UNREAD for _, reason, _ in doubts.entries):
        times, paid = state.payments["time"][state.held().slots()], list(netted.read.values())
        lasts = np.broadcast_to(doubts.last_moment(times), times.shape)
        periods, counts = (column.tolist() for column in np.unique(lasts, return_counts=True))
        doubts.add(((last, UNREAD, n) for last, n in zip(periods, counts, strict=True)), horizon)
    doubts.add(((time, UNREAD, -1) for time in paid), horizon)
