"""Finding the rings of a whole window, or reading only as far as the rings of a list go.

Both ways use the same hand-overs and join them alike, so a list finds the rings that the scan does.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from conan_stream.densest.network.walker import NO_ACCOUNTS, RouteRules, WindowView
from conan_stream.densest.partial.reading import NO_SLOTS
from conan_stream.jit.arrays import Bools, Floats, Int32s, Int64s, is_among
from conan_stream.jit.second_core import both
from conan_stream.model.time import LATEST
from conan_stream.rings.hand_overs import UNLIKELY, HandOvers, find_hand_overs
from conan_stream.rings.score import Rates
from conan_stream.rings.shapes import Rings, rings_of
from conan_stream.rings.statements import LONGEST, Profiles, Statements, read_statements
from conan_stream.rtfn.state import PAYOUT

_LONGEST_SAMPLED = 256  # payments of an account, for its receipts to count toward the rates
_STAND_IN_HOPS = 3
_WORK_FOR_A_ROUND = 256  # in payments read


class TooMuchToRead(Exception):
    """The search has used up the work that it was allowed."""


class StandIn(NamedTuple):
    """An account that got most of its money from a listed source, or paid most of it to a listed
    sink. A ring that begins or ends there is theirs, however the sums were cut up."""

    amount: float
    time: int  # of the first of those receipts, or the last of those payouts
    slots: list[int]  # of the payments that lead from the list to it, or from it to the list


class RingSearch:
    """The accounts in `rules.named` are no hubs. Those in `unread` are hubs for every sum, and hand
    nothing over, because the window lacks some of their payments."""

    def __init__(
        self,
        view: WindowView,
        rules: RouteRules,
        sample: Int32s,
        unread: Int64s = NO_ACCOUNTS,
        longest: int = LONGEST,
        most_work: float = math.inf,
    ) -> None:
        self._view, self._rules, self._unread = view, rules, unread
        self._longest, self._work_left = longest, most_work
        self._excluded = np.sort(rules.excluded)
        self.payments = view.window.state.payments
        (start, end, _), times = view.scope, self.payments["time"][sample]
        sample = sample[(start <= times) & (times <= end)]
        self._sample = sample[self.payments["amount"][sample].argsort()]
        self._sampled = self.payments.take(self._sample)
        self._statements: list[Statements] = []
        self._found: list[HandOvers] = []
        self._seen = set[int]()
        self._profiles: Profiles | None = None
        self._joined: Rings | None = None

    @property
    def profiles(self) -> Profiles:
        """Of all the accounts that have been read."""
        if self._profiles is None:
            self._profiles = Profiles.join([part.profiles for part in self._statements])
        return self._profiles

    @property
    def oldest(self) -> int:
        """The time of the oldest payment that has been read."""
        firsts = (
            part.entries[part.bounds[:-1][np.diff(part.bounds) > 0]] for part in self._statements
        )
        return min(
            (int(self.payments["time"][entries >> 1].min(initial=LATEST)) for entries in firsts),
            default=LATEST,
        )

    def everywhere(self, accounts: Int64s) -> Rings:
        def read(some: Int64s) -> None:
            for statements, found in self._analysed(some.copy(), self._longest):
                # Only the profiles are kept, since the entries would copy the whole window.
                self._statements.append(Statements(NO_ACCOUNTS, NO_SLOTS, statements.profiles))
                self._found.append(found)

        both(lambda: read(accounts[::2]), lambda: read(accounts[1::2]))
        return self._rings()

    def near(self, listed: Int64s) -> Rings:
        """The rings in which one of these accounts has a part, and is no hub.

        Routes that run side by side are joined at their ends. So every counterparty of a ring's
        accounts is read, and its hand-overs are followed, in case they come back to the ring.
        """
        members, wanted = NO_ACCOUNTS, listed
        while True:
            self._follow(self._payments_of(np.setdiff1d(wanted, members)))
            members, rings = np.union1d(members, wanted), self._rings()
            while self._follow(rings.slots[_in_rings_of(rings, members)]):
                rings = self._rings()
            rings = rings.only(_in_rings_of(rings, listed))
            wanted = np.union1d(rings.payers, rings.payees)
            if is_among(wanted, members).all():
                return rings

    def stand_ins(self, listed: Int64s, way: int) -> dict[int, StandIn]:
        """`way` is PAYOUT for listed sources, and RECEIPT for listed sinks."""
        near, far = ("payer", "payee") if way == PAYOUT else ("payee", "payer")
        found, accounts = dict[int, StandIn](), listed
        for _ in range(_STAND_IN_HOPS):
            slots = self._payments_of(accounts, way)
            payments = self.payments.take(slots)
            others, rows = np.unique(payments[far].astype(np.int64), return_inverse=True)
            self._read(others)
            sums, profiles = np.bincount(rows, payments["amount"]), self.profiles
            totals = profiles.totals[profiles.rows_of(others), PAYOUT - way]
            # One that pays nothing on, or got nothing, can begin or end no ring.
            is_new = (2 * sums > totals) & (
                profiles.totals[profiles.rows_of(others)].min(axis=1) > 0
            )
            is_new &= ~is_among(others, np.array([*listed.tolist(), *found], np.int64))
            for row in is_new.nonzero()[0].tolist():
                own = rows == row
                before = (found[n].slots for n in {*payments[near][own].tolist()} & found.keys())
                times = payments["time"][own]
                found[int(others[row])] = StandIn(
                    float(sums[row]),
                    int(times.min() if way == PAYOUT else times.max()),
                    [*slots[own].tolist(), *(slot for slots in before for slot in slots)],
                )
            if len(accounts := others[is_new]) == 0:
                break
        return found

    def rates(self) -> Rates:
        slots, payments = self._sample, self._sampled
        judged, handed = [NO_ACCOUNTS], [NO_SLOTS]
        if Rates.can_tell(len(slots)):
            payees = np.unique(payments["payee"]).astype(np.int64)
            for statements, found in self._analysed(payees, _LONGEST_SAMPLED):
                judged.append(statements.profiles.accounts[np.diff(statements.bounds) > 0])
                handed.append(found.receipts[found.chances <= UNLIKELY])
        is_judged = is_among(payments["payee"], np.concatenate(judged))
        amounts = payments["amount"].astype(np.float64)
        chosen = amounts, amounts[is_judged], amounts[is_among(slots, np.concatenate(handed))]
        return Rates(*map(np.sort, chosen))

    def _rings(self) -> Rings:
        if self._joined is None:
            self._joined = rings_of(self.payments, HandOvers.join(self._found), self._hub_up_to)
        return self._joined

    def _hub_up_to(self, accounts: Int32s | Int64s) -> Floats:
        is_hub = self.profiles.hub_up_to > 0  # few are, so searching among them is quick
        is_hub[-1] = True
        hubs = Profiles._make([column[is_hub] for column in self.profiles])
        return hubs.hub_up_to[hubs.rows_of(accounts)]

    def _payments_of(self, accounts: Int64s, way: int | None = None) -> Int32s:
        """Those for which the account is no hub."""
        self._read(accounts)
        parts = [NO_SLOTS]
        for bounds, entries, profiles in self._statements:
            lengths = np.diff(bounds)
            if (is_wanted := is_among(profiles.accounts, accounts)).any():
                entries = entries[is_wanted.repeat(lengths)]
                least = profiles.hub_up_to[is_wanted].repeat(lengths[is_wanted])
                parts.append(entries[self.payments["amount"][entries >> 1] > least])
        entries = np.concatenate(parts)
        return (entries if way is None else entries[entries & 1 == way]) >> 1

    def _follow(self, slots: Int32s) -> bool:
        """Read both accounts of these payments, and of those that they are handed over to or from.
        Returns whether any was new."""
        before = len(self._seen)
        while len(slots):
            payments = self.payments.take(slots)
            found = self._read(np.concatenate((payments["payer"], payments["payee"])))
            receipts, payouts, _ = found.only(found.chances <= UNLIKELY)
            slots = np.union1d(
                payouts[is_among(receipts, slots)], receipts[is_among(payouts, slots)]
            )
        return len(self._seen) > before

    def _read(self, accounts: Int32s | Int64s) -> HandOvers:
        """Returns the hand-overs of those that had not been read."""
        new, before = set(accounts.tolist()) - self._seen, len(self._found)
        self._seen |= new
        self._work_left -= _WORK_FOR_A_ROUND * bool(new)
        for statements, found in self._analysed(np.array(sorted(new), np.int64), self._longest):
            self._statements.append(statements)
            self._found.append(found)
            self._profiles = self._joined = None
            self._work_left -= len(statements.entries)
            if self._work_left < 0:
                raise TooMuchToRead
        return HandOvers.join(self._found[before:])

    def _analysed(self, accounts: Int64s, longest: int) -> Iterator[tuple[Statements, HandOvers]]:
        rules = self._rules
        for part in read_statements(self._view, accounts, self._excluded, rules.hub_limit, longest):
            accounts, hub_up_to, least_matched, _ = part.profiles
            # Whether a hub hands over cannot be judged if the window hides its other business.
            is_known = is_among(accounts, rules.known_stops)
            is_hidden = is_among(accounts, self._unread) | (is_known & (hub_up_to == 0))
            hub_up_to[is_among(accounts, rules.named) & (hub_up_to < np.inf)] = 0
            hub_up_to[is_known | is_hidden], least_matched[is_hidden] = np.inf, np.inf
            yield part, find_hand_overs(self.payments, part, self._sampled)


def _in_rings_of(rings: Rings, accounts: Int64s) -> Bools:
    """The payments of the rings in which one of these accounts has a part, and is no hub."""
    pays = is_among(rings.payers, accounts) & ~rings.from_hub
    return rings.have(pays | is_among(rings.payees, accounts) & ~rings.to_hub)[rings.labels]
