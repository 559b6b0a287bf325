"""An alert's members in the order and the words of its tables."""

from typing import NamedTuple

from conan_stream.model.alert import Alert, Member
from conan_stream.model.summary import is_trace, is_trace_back


class Listed(NamedTuple):
    ring: int  # from 1; 0 unless there are several
    role: str
    member: Member


def ring_numbers(alert: Alert, side: str = "sources") -> dict[str, int]:
    """The ring of each member of that side. Empty unless there are several."""
    rings = alert.rings if len(alert.rings) > 1 else []
    return {account: n for n, ring in enumerate(rings, 1) for account in getattr(ring, side)}


def listed_sides(alert: Alert) -> tuple[list[Listed], list[Listed]]:
    """The sources and the sinks, or the accounts that a trace follows and its ends."""
    hubs = {stop.account for stop in alert.stopped_at}

    def side(role: str, members: list[Member]) -> list[Listed]:
        rings = ring_numbers(alert, f"{role}s")
        return [Listed(rings.get(member.account, 0), role, member) for member in members]

    sources, sinks = side("source", alert.sources), side("sink", alert.sinks)
    if not is_trace(alert):
        return sources, sinks
    given, ends, role = (
        (sinks, sources, "origin") if is_trace_back(alert) else (sources, sinks, "end")
    )
    # An alert of an earlier release credits an end with all that can have reached it.
    held = "" if alert.sent is None else ", put in" if is_trace_back(alert) else ", kept"
    return given, [
        end._replace(role=role + (", a hub" if end.member.account in hubs else held))
        for end in ends
    ]
