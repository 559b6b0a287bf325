"""An alert's tables as plain rows, which the page and the terminal both render.

To add a table, write a function that returns an `AlertTable`, and list it in `tables`.
"""

from collections.abc import Sequence
from typing import NamedTuple

from conan_stream.model.alert import Alert, Member, Path
from conan_stream.model.summary import (
    counted,
    grouped,
    is_trace,
    is_trace_back,
    is_whole_trail,
    takes_everyone,
)

AMOUNT_COLUMNS = {"amount", "marginal", "carries", "flow", "at most"}
_PATHS_LISTED, _HOPS_LISTED, _INTERMEDIARIES_LISTED = 20, 30, 20
_RINGS_IN_TERMINAL = 10


class AccountCell(NamedTuple):
    """A cell of evidence. The account's name may stand beside it, but never replaces it."""

    key: str


class AccountsCell(NamedTuple):
    """A cell that names the first few of these accounts, and counts the others."""

    keys: list[str]
    named: int = 3


class RouteCell(NamedTuple):
    """A cell that names the accounts of a path in order."""

    keys: list[str]


Cell = str | AccountCell | AccountsCell | RouteCell
Cells = dict[str, Cell]  # by header


class TableRow(NamedTuple):
    rank: int  # counts from 0; a table that is cut to n keeps the rows of rank below n
    cells: Cells
    group: int | str = 0  # the page draws a line between groups
    details: Sequence[Cells] = ()  # the page has room to show these in place of `cells`


class AlertTable(NamedTuple):
    title: str
    about: str
    rows: list[TableRow]
    in_terminal: int = 5  # how many ranks it shows
    on_page: int = 10  # how many ranks it shows before the reader unfolds the rest
    unlisted: int = 0  # how many more rows the alert has
    is_narrow: bool = False

    def cut(self, ranks: int) -> tuple[list[TableRow], list[TableRow]]:
        """The rows to show, and the rest."""
        shown = [row for row in self.rows if row.rank < ranks]
        return shown, [row for row in self.rows if row.rank >= ranks]


def tables(alert: Alert) -> list[AlertTable]:
    """Those that have rows, in the order of reading."""
    accounts = (_hubs, _members) if is_trace(alert) else (_members, _hubs)
    built = (build(alert) for build in (_rings, *accounts, _intermediaries, _paths))
    return [table for table in built if table.rows]


def account_lists(alert: Alert) -> list[tuple[str, str, list[str]]]:
    """The accounts that took no part in the flow: each list with its title and its reason."""
    padding = "Padding", "Not suspects: counted only to reach the size asked for."
    if is_whole_trail(alert):
        padding = "No trail", "Asked about, but on no route that the trace found."
    elif takes_everyone(alert):
        about = "On the list, but joined to no other account on it by the rules."
        padding = "No allowed route", about
    lists = (
        (*padding, alert.padding),
        (
            "Hubs set aside",
            "On the list, but no money was followed to or from them.",
            alert.set_aside,
        ),
        ("Not in the window", "Named in the query, with no payment.", alert.unknown_accounts),
    )
    return [(title, about, accounts) for title, about, accounts in lists if accounts]


def ring_numbers(alert: Alert, side: str = "sources") -> dict[str, int]:
    """The ring of each member of that side, counted from 1. Empty unless there are several."""
    rings = alert.rings if len(alert.rings) > 1 else []
    return {account: n for n, ring in enumerate(rings, 1) for account in getattr(ring, side)}


def _rings(alert: Alert) -> AlertTable:
    rows = []
    for rank, ring in enumerate(alert.rings if len(alert.rings) > 1 else []):
        cells: Cells = {"ring": str(rank + 1), "flow": grouped(ring.flow)}
        cells |= {"from": AccountsCell(ring.sources), "to": AccountsCell(ring.sinks)}
        rows.append(TableRow(rank, cells))
    about = "No route joins one ring to another. Treat each as a case of its own."
    return AlertTable("Rings", about, rows, _RINGS_IN_TERMINAL)


def _members(alert: Alert) -> AlertTable:
    """The sources and the sinks, or the accounts that a trace follows and its ends."""
    sides = ("sinks", "sources") if is_trace_back(alert) else ("sources", "sinks")
    rows = [row for side in sides for row in _member_rows(alert, side)]
    rows.sort(key=lambda row: row.group if isinstance(row.group, int) else 0)  # ring by ring
    title, about = "Members", ""
    if is_trace_back(alert):
        title, about = "Origins", "An origin is a hub, or paid out more than it had received. "
    elif is_trace(alert):
        title, about = "Ends", "An end is a hub, or is credited with no more than it kept. "
    if is_whole_trail(alert):
        about += "The amounts are one way to share the flow among them."
    else:
        about += (
            "The marginal is the flow that would be lost without the member. Zero means that "
            "others could have carried its part."
        )
    is_long = is_whole_trail(alert) or len(alert.rings) > _RINGS_IN_TERMINAL
    return AlertTable(title, about, rows, in_terminal=20 if is_long else 40, on_page=30)


def _member_rows(alert: Alert, side: str) -> list[TableRow]:
    """Each side is ranked by itself, so that a table which is cut still shows both."""
    rings, hubs = ring_numbers(alert, side), {stop.account for stop in alert.stopped_at}
    members: list[Member] = getattr(alert, side)
    rows = []
    for rank, member in enumerate(sorted(members, key=lambda one: rings.get(one.account, 0))):
        ring = rings.get(member.account)
        cells: Cells = {"ring": str(ring or ""), "role": _role(alert, side, member.account in hubs)}
        cells |= {"account": AccountCell(member.account), "amount": grouped(member.amount)}
        if not is_whole_trail(alert):
            cells["marginal"] = grouped(member.marginal) or "not solved"
        rows.append(TableRow(rank, cells, ring or side))
    return rows


def _role(alert: Alert, side: str, is_hub: bool) -> str:
    if not is_trace(alert) or (alert.query or {}).get(side):
        return side.removesuffix("s")
    role, held = ("origin", "put in") if is_trace_back(alert) else ("end", "kept")
    if is_hub:
        return f"{role}, a hub"
    # An alert of an earlier release credits an end with all that can have reached it.
    return role if alert.sent is None else f"{role}, {held}"


def _hubs(alert: Alert) -> AlertTable:
    rows = [
        TableRow(rank, {"hub": AccountCell(stop.account), "at most": grouped(stop.amount)})
        for rank, stop in enumerate(alert.stopped_at)
    ]
    ends, way = ("begins", "come from") if is_trace_back(alert) else ("ends", "reached")
    about = (
        "Only a hub's own records can take the trail further. Each amount is the most that can "
        f"have {way} that hub, so they may add up to more than moved."
    )
    return AlertTable(f"Hubs where the trail {ends}", about, rows, is_narrow=True)


def _intermediaries(alert: Alert) -> AlertTable:
    rows = [
        TableRow(rank, {"account": AccountCell(passed.account), "amount": grouped(passed.amount)})
        for rank, passed in enumerate(alert.intermediaries[:_INTERMEDIARIES_LISTED])
    ]
    about = "The flow passes through these, knowingly or not."
    unlisted = len(alert.intermediaries) - len(rows)
    return AlertTable(
        "Intermediaries", about, rows, on_page=len(rows), unlisted=unlisted, is_narrow=True
    )


def _paths(alert: Alert) -> AlertTable:
    rings, rows = ring_numbers(alert), []
    for rank, path in enumerate(alert.paths[:_PATHS_LISTED]):
        start, (first, *rest) = path.payments[0], _hops(path)
        head: Cells = {"ring": str(rings.get(start.payer, "")), "carries": grouped(path.amount)}
        route = RouteCell([start.payer, *(hop.payee for hop in path.payments)])
        details = [{"path": str(rank + 1), **head, **first}, *rest]
        rows.append(TableRow(rank, head | {"path": route, "starts": start.time}, rank, details))
    title = "Largest paths" if alert.paths_truncated else "Paths"
    about = "A path may carry only part of each payment's amount."
    return AlertTable(title, about, rows, on_page=len(rows), unlisted=len(alert.paths) - len(rows))


def _hops(path: Path) -> list[Cells]:
    hops: list[Cells] = [
        {
            "time": hop.time,
            "from": AccountCell(hop.payer),
            "to": AccountCell(hop.payee),
            "amount": grouped(hop.amount),
            "id": hop.id or "",
        }
        for hop in path.payments
    ]
    if len(hops) > _HOPS_LISTED:
        left_out = counted(len(hops) - _HOPS_LISTED + 1, "more payment")
        hops[_HOPS_LISTED - 2 : -1] = [{"time": left_out}]
    return hops


def headers_of(lines: Sequence[Cells]) -> list[str]:
    """A column that is empty throughout is left out."""
    headers = dict.fromkeys(header for cells in lines for header in cells)
    return [header for header in headers if any(cells.get(header) for cells in lines)]
