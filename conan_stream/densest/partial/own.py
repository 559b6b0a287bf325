"""The sources' payouts and the sinks' receipts, from which all reading starts."""

import math

import numpy as np

from conan_stream.densest.network import walker
from conan_stream.densest.network.reach import FORWARD
from conan_stream.densest.network.trim import total_of, totals_by
from conan_stream.densest.partial.chain_slices import Visits
from conan_stream.densest.partial.reading import NO_SLOTS, Reader
from conan_stream.jit.arrays import Bools, Int32s, Int64s
from conan_stream.rtfn.state import NEVER


class OwnPayments:
    """`slots` has both kinds, each in an order that does not depend on how they arrived."""

    def __init__(self, reader: Reader, named: Int64s, source_count: int) -> None:
        """It also tells the reader which payments are direct."""
        self.named, self.counts = named, (source_count, len(named) - source_count)
        payers, payees = reader.routes.direct
        payouts = all_of(reader, payers, FORWARD)
        reader.unusable = payouts[np.isin(reader.across(payouts, FORWARD).accounts, payees)]
        self.skipped = total_of(reader.state.payments["amount"][reader.unusable])
        sides = named[:source_count], named[source_count:]
        self._tables = [
            reader.table(all_of(reader, side, way), named) for way, side in enumerate(sides)
        ]
        self._owners = [self._tables[0].payers, self._tables[1].payees]
        self.slots = [table.slots for table in self._tables]
        self.count = sum(map(len, self.slots))
        self._times = times = np.sort(reader.state.payments["time"][np.concatenate(self.slots)])
        self.extent = (int(times[0]), int(times[-1])) if self.count else (0, 0)

    def moments(self, parts: int) -> Int64s:
        """Those that cut the payments into equal parts."""
        places = np.arange(1, parts if self.count else 1) * self.count // parts
        return np.unique(self._times[places])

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


def all_of(reader: Reader, accounts: Int64s, way: int, most: float = math.inf) -> Int32s:
    """Their payouts or receipts, in pieces that hold the lock briefly. It stops past `most`."""
    parts, visits = [NO_SLOTS], reader.from_the_start(accounts, way)
    while len(visits.accounts) and sum(map(len, parts)) <= most:
        taken = reader.take(visits, way, walker.STEP_WORK, reader.passing(NO_SLOTS))
        parts.append(taken.slots)
        visits = Visits(visits.accounts, taken.resume).only(taken.resume != NEVER)
    return np.concatenate(parts)
