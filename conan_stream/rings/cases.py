"""Cases: the rings that the scan has announced, and what a dismissal of one covers."""

from collections.abc import Iterable
from decimal import Decimal

import msgspec
from msgspec.structs import replace

from conan_stream.errors import QueryError, quoted
from conan_stream.model.alert import Alert, CaseEvent, Lead
from conan_stream.model.query import Dismiss
from conan_stream.rings.footprint import (
    SENT,
    SIDES,
    Footprint,
    Role,
    are_one_ring,
    footprint_of,
    total,
)

MUCH_MORE = 2  # times as much money
# What a dismissed ring may move beyond that at its ends: the less of a share of its money, and so
# many of its usual ends' worth. The second keeps a small ring from hiding in a very wide one.
_STRAY_SHARE, _STRAY_ENDS = Decimal("0.05"), Decimal(2)


class Announced(msgspec.Struct, frozen=True):
    """What a case's last alert was about. This is a part of a case record's format."""

    count: int = 0  # alerts so far
    accounts: list[str] = []
    volume: Decimal = Decimal(0)  # the most that the ring's payments came to in any alert
    flow: str | None = None
    score: float = 0.0


class Case(msgspec.Struct, frozen=True, kw_only=True):
    """This is a part of a case record's format. Sums are in the currency's units."""

    id: str
    opened_at: int
    last_paid: int  # the time of its ring's latest payment
    accounts: Footprint  # the most that each has moved in one window, latest first
    most_sent: Decimal = Decimal(0)  # in one window
    merged: list[str] = []
    sequence: int = 0
    announced: Announced = Announced()
    in_doubt: CaseEvent | None = None  # this alert may or may not have been published

    def covers(self, ring: Footprint, unseen: Decimal = Decimal(0)) -> bool:
        """Whether the ring does little that the case has not. An end that once moved a cent is no
        licence to move more. `unseen` is money of the ring whose ends are not known."""
        for at_end, before in SIDES:
            ends = {name: at_end(part) for name, part in ring.items() if at_end(part)}
            stray = unseen + sum(
                max(Decimal(0), amount - MUCH_MORE * before(self.accounts.get(name, Role())))
                for name, amount in ends.items()
            )
            if stray > total(ring, at_end) * min(_STRAY_SHARE, _STRAY_ENDS / max(1, len(ends))):
                return False
        return total(ring, SENT) <= MUCH_MORE * self.most_sent


class Dismissal(msgspec.Struct, frozen=True):
    """The last `dismiss` message about a case. This is a part of a dismissal record's format."""

    id: str
    sequence: int  # of its alert
    reason: str | None  # None undoes an earlier one
    until: int | None = None


class CaseBook:
    """One thread writes. Others may label leads meanwhile, so no value is changed in place."""

    def __init__(self) -> None:
        self.cases: dict[str, Case] = {}
        self.dismissals: dict[str, Dismissal] = {}
        self._ids_by_account: dict[str, frozenset[str]] = {}

    def copy(self) -> "CaseBook":
        book = CaseBook()
        book.cases, book.dismissals = self.cases.copy(), self.dismissals.copy()
        book._ids_by_account = self._ids_by_account.copy()
        return book

    def put(self, case: Case) -> None:
        before, self.cases[case.id] = self.cases.get(case.id), case
        known = before.accounts.keys() if before else set()
        self._index(case.id, case.accounts.keys() ^ known)

    def remove(self, case_id: str) -> None:
        if case := self.cases.pop(case_id, None):
            self._index(case_id, case.accounts)

    def _index(self, case_id: str, accounts: Iterable[str]) -> None:
        """Add the case under the accounts that lack it, and take it from those that have it."""
        for name in accounts:
            if ids := self._ids_by_account.get(name, frozenset()) ^ {case_id}:
                self._ids_by_account[name] = ids
            else:
                del self._ids_by_account[name]

    def obsolete(self, paid_before: int) -> set[str]:
        """The cases that have had no payment since, and those that another has taken in."""
        merged = {case_id for case in self.cases.values() for case_id in case.merged}
        return {c.id for c in self.cases.values() if c.last_paid < paid_before or c.id in merged}

    def next_sequence(self, case: Case) -> int:
        dismissal = self.dismissals.get(case.id)
        return 1 + max(case.sequence, dismissal.sequence if dismissal else 0)

    def dismissal_of(self, case: Case, now: int | None = None) -> Dismissal | None:
        """A dismissed case is silent, so any later alert has ended its dismissal. With `now`, one
        that has run out does not count either."""
        found = self.dismissals.get(case.id)
        if not found or found.reason is None or found.sequence < case.sequence:
            return None
        return found if now is None or found.until is None or now < found.until else None

    def dismissed(self, now: int) -> frozenset[tuple[str, int]]:
        """It changes whenever a dismissal begins or ends."""
        cases = filter(None, map(self.cases.get, self.dismissals.copy()))
        found = (self.dismissal_of(case, now) for case in cases)
        return frozenset((dismissal.id, dismissal.sequence) for dismissal in found if dismissal)

    def matching(self, ring: Footprint, now: int) -> list[Case]:
        """The one that was paid last comes first. A ring that a dismissal covers is of that case
        alone."""
        near = (self._ids_by_account.get(name, ()) for name in ring if not ring[name].is_hub)
        cases = filter(None, map(self.cases.get, set[str]().union(*near)))
        found = [case for case in cases if are_one_ring(ring, case.accounts)]
        found.sort(key=lambda case: (-case.last_paid, case.id))
        covering = [case for case in found if self.dismissal_of(case, now) and case.covers(ring)]
        return covering[:1] or found

    def label(self, lead: Lead, now: int) -> Lead:
        """A lead that goes beyond a dismissal counts at once, before any scan reopens its case."""
        ring = footprint_of(lead) if self.cases else {}
        for case in self.matching(ring, now)[:1]:
            dismissal = self.dismissal_of(case, now)
            if dismissal and case.covers(ring, Decimal(lead.flow) - total(ring, SENT)):
                return replace(lead, case=case.id, dismissed=dismissal.reason)
            return replace(lead, case=case.id)
        return lead

    def dismiss(self, message: Dismiss, now: int, least_sequence: int = 0) -> Dismissal:
        """What to record. Raises QueryError if it would take no effect."""
        if (case := self.cases.get(message.id)) is None:
            heirs = [case.id for case in self.cases.values() if message.id in case.merged]
            hint = f"; it was merged into {quoted(heirs[0])}" if heirs else ""
            raise QueryError("unknown_case", f"{quoted(message.id)} is no case{hint}")
        if message.until is not None and message.until <= now:
            raise QueryError("invalid_query", "the dismissal's `until` has passed")
        sequence = max(self.next_sequence(case), least_sequence)
        return Dismissal(case.id, sequence, message.reason, message.until)


def acknowledged(message: Dismiss, sequence: int, identity: str) -> Alert:
    return Alert(
        alert_id=identity,
        query_id=message.id,
        sequence=sequence,
        status="closed",
        query=message.as_message(),
        labels=message.labels,
    )
