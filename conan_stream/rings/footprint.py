"""Who has what part in a ring, and whether two rings are the same one at different times.

A ring holds no account that moves almost none of its money, so no small payment can make two alike.
"""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable
from decimal import Decimal
from operator import attrgetter
from typing import NamedTuple

from conan_stream.model.alert import Lead

_NONE = Decimal(0)
_MANY_ACCOUNTS, _MANY_SHARE = 3, 0.25  # many is at least both
_BYTES_BESIDE_A_NAME = 80  # in a case's record


class Role(NamedTuple):
    """An account's sums in a ring. This is a part of a case record's format."""

    paid: Decimal = _NONE
    received: Decimal = _NONE
    sent: Decimal = _NONE  # as a source
    taken: Decimal = _NONE  # as a sink
    is_hub: bool = False

    @property
    def moved(self) -> Decimal:
        return max(self.paid, self.received)


Footprint = dict[str, Role]
Sum = Callable[[Role], Decimal]
PAID, RECEIVED, SENT, TAKEN, MOVED = map(attrgetter, ("paid", "received", "sent", "taken", "moved"))
# As a ring's first payments expire, its mules become its sources. So what an end sends is held
# against all that the account paid before, and what it takes against all that it received.
SIDES: tuple[tuple[Sum, Sum], ...] = ((SENT, PAID), (TAKEN, RECEIVED))


def total(footprint: Footprint, of: Sum) -> Decimal:
    return sum(map(of, footprint.values()), _NONE)


def combined(
    parts: Iterable[tuple[str, Role]], by: Callable[[Decimal, Decimal], Decimal]
) -> Footprint:
    footprint: defaultdict[str, Role] = defaultdict(Role)
    for name, part in parts:
        known = footprint[name]
        paid, received, sent, taken = map(by, known[:4], part[:4])
        footprint[name] = Role(paid, received, sent, taken, known.is_hub or part.is_hub)
    return dict(footprint)


def cut_to(footprint: Footprint, most_bytes: int) -> Footprint:
    """Its first accounts."""
    kept = {}
    for name, part in footprint.items():
        if (most_bytes := most_bytes - len(name.encode()) - _BYTES_BESIDE_A_NAME) < 0:
            break
        kept[name] = part
    return kept


def largest_first(footprint: Footprint) -> Footprint:
    return dict(sorted(footprint.items(), key=lambda item: (-item[1].moved, item[0])))


def footprint_of(lead: Lead) -> Footprint:
    parts = []
    for path in lead.paths:
        amount, hops = Decimal(path.amount), path.payments
        parts += [(hops[0].payer, Role(sent=amount)), (hops[-1].payee, Role(taken=amount))]
        parts += [(hop.payer, Role(paid=amount)) for hop in hops]
        parts += [(hop.payee, Role(received=amount)) for hop in hops]
    return combined(parts, Decimal.__add__)


def are_one_ring(one: Footprint, other: Footprint) -> bool:
    """They share many of the smaller one's accounts, or those that move half of its money, or the
    ends that do so on both sides. Strangers meet at hubs, and by chance at one account, so those
    are not enough."""
    shared = one.keys() & other.keys()
    hubs = {name for ring in (one, other) for name, part in ring.items() if part.is_hub}
    if len(shared) < 2 or shared <= hubs:
        return False
    if len(shared - hubs) >= max(_MANY_ACCOUNTS, _MANY_SHARE * min(len(one), len(other))):
        return True

    def share_half(of: Sum, left_out: Container[str] = ()) -> bool:
        ours, theirs = (
            {name: of(part) for name, part in ring.items() if name not in left_out}
            for ring in (one, other)
        )
        common = sum(min(ours[name], theirs[name]) for name in ours.keys() & theirs.keys())
        return 2 * common >= min(sum(ours.values()), sum(theirs.values())) > 0

    return share_half(MOVED, hubs) or (share_half(SENT) and share_half(TAKEN))
