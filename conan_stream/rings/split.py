"""Which suspects are sources and which are sinks."""

from fractions import Fraction

import numpy as np

from conan_stream.densest.network.reduce import Reduced
from conan_stream.densest.network.routes import NOBODY, SEVERAL, destinations, on_routes, origins
from conan_stream.densest.network.trim import PLENTY, total_of, totals_by, trimmed_amounts
from conan_stream.jit.arrays import Bools, Int32s, Int64s


def split_suspects(reduced: Reduced, count: int) -> tuple[Bools, Int32s]:
    """The suspects are the first accounts of a network reduced from all of them to all of them.

    A suspect is a source if it paid more than it received, on routes from one suspect to another.
    Returns which are sources, and the slots on routes from those to the rest.
    """
    suspects, (paid, received) = np.arange(count), moved_between(reduced, count)
    is_source = paid > received
    return is_source, reduced.slots[on_routes(reduced, suspects[is_source], suspects[~is_source])]


def moved_between(reduced: Reduced, count: int) -> tuple[Int64s, Int64s]:
    """What each suspect paid and received, on routes from one suspect to another."""
    suspects = np.arange(count)
    origin, destination = origins(reduced, suspects), destinations(reduced, suspects)
    counted = (origin != destination) | (origin == SEVERAL)  # not only round trips
    paid, received = (
        totals_by(side[counted], reduced.amounts[counted], len(reduced.accounts))[:count]
        for side in (reduced.payers, reduced.payees)
    )
    return paid, received


def in_both_roles(reduced: Reduced, count: int) -> Reduced:
    """The suspects, who are the first accounts, only pay. Their copies come next, and only receive.
    Nothing is lost if a suspect relays no more: it can take the money, and send its own."""
    return reduced._replace(
        payers=reduced.payers + np.int32(count) * (reduced.payers >= count),
        payees=reduced.payees + np.int32(count),
        accounts=np.concatenate((reduced.accounts[:count], reduced.accounts)),
    )


def hidden_route(reduced: Reduced, is_source: Bools) -> tuple[int, int] | None:
    """Two suspects that a route joins, although it does not lead from a source to a sink."""
    if route := _route_into(reduced, is_source):
        return route
    route = _route_into(reduced.mirrored(), ~is_source)
    return route and (route[1], route[0])


def _route_into(reduced: Reduced, is_wanted: Bools) -> tuple[int, int] | None:
    """From any other suspect to a wanted one: that with the largest last payment."""
    count, payers, payees = len(is_wanted), reduced.payers, reduced.payees
    origin = origins(reduced, np.arange(count))
    arrives = np.isin(payees, is_wanted.nonzero()[0]) & (origin != NOBODY) & (origin != payees)
    if not arrives.any():
        return None
    last = int(payees[(reduced.amounts * arrives).argmax()])
    leaves = (destinations(reduced, np.array([last])) == last) & (payers < count) & (payers != last)
    return int(payers[(reduced.amounts * leaves).argmax()]), last


def bound_of_any_split(reduced: Reduced, count: int, k: int) -> Fraction:
    """No group is denser than this, whichever suspects are its sources. It moves no more than its
    sources paid, nor than its sinks received, so the next to join is the largest on the short side.
    """
    back = reduced._replace(amounts=trimmed_amounts(reduced, count, None)).mirrored()
    if back.amounts.max(initial=0) >= PLENTY:
        return Fraction(total_of(reduced.amounts))
    amounts = trimmed_amounts(back, count, None)
    volumes = [
        sorted(totals_by(side, amounts, len(back.accounts))[:count].tolist())
        for side in (back.payers, back.payees)
    ]
    totals, bound = [0, 0], Fraction(0)
    for size in range(1, max(count, k) + 1):
        side = int(totals[1] < totals[0])
        totals[side] += volumes[side].pop() if volumes[side] else 0
        bound = max(bound, Fraction(min(totals), max(size, k)))
    return bound
