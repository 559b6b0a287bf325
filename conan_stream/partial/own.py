"""The sources' payouts and the sinks' receipts, from which all reading starts."""

import numpy as np

from conan_stream.jit.arrays import Bools, Int32s, Int64s
from conan_stream.network.reach import FORWARD
from conan_stream.network.trim import total_of, totals_by
from conan_stream.partial.reading import ALL, NO_SLOTS, Reader


class OwnPayments:
    """`slots` has both kinds, each in an order that does not depend on how they arrived."""

    def __init__(self, reader: Reader, named: Int64s, source_count: int) -> None:
        """It also tells the reader which payments are direct."""
        self.named, self.counts = named, (source_count, len(named) - source_count)
        payers, payees = reader.routes.direct
        payouts = _all_of(reader, payers, FORWARD)
        reader.unusable = payouts[np.isin(reader.across(payouts, FORWARD).accounts, payees)]
        self.skipped = total_of(reader.state.payments["amount"][reader.unusable])
        sides = named[:source_count], named[source_count:]
        self._tables = [
            reader.table(_all_of(reader, side, way), named) for way, side in enumerate(sides)
        ]
        self._owners = [self._tables[0].payers, self._tables[1].payees]
        self.slots = [table.slots for table in self._tables]
        self.count = sum(map(len, self.slots))
        times = np.sort(reader.state.payments["time"][np.concatenate(self.slots)]).tolist() or [0]
        self.extent, self.middle = (times[0], times[-1]), times[len(times) // 2]

    def of(self, members: Bools) -> tuple[tuple[Int64s, Int64s], list[Int32s]]:
        """A group's sources and sinks, and their payments."""
        is_source = np.arange(len(members)) < self.counts[0]
        ends = self.named[members & is_source], self.named[members & ~is_source]
        return ends, [
            s[members[owners]] for s, owners in zip(self.slots, self._owners, strict=True)
        ]

    def volumes(self) -> Int64s:
        paid, received = (
            totals_by(owners, table.amounts, len(self.named))
            for owners, table in zip(self._owners, self._tables, strict=True)
        )
        return paid + received


def _all_of(reader: Reader, accounts: Int64s, way: int) -> Int32s:
    if len(accounts) == 0:
        return NO_SLOTS
    return reader.take(
        reader.from_the_start(accounts, way), way, ALL, reader.passing(NO_SLOTS)
    ).slots
