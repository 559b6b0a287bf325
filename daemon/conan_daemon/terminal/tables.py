"""An alert as tables in a terminal. Users' text is never read as markup or control codes."""

import io
import sys
from collections.abc import Iterable
from operator import attrgetter

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from conan_daemon.logs import printable
from conan_stream.model.alert import Alert, Path
from conan_stream.model.summary import (
    counted,
    finding,
    grouped,
    is_qualified,
    is_whole_trail,
    min_score_of,
    padding_heading,
    proof,
    rings_apart,
    rules,
    stops_heading,
    takes_everyone,
)
from conan_stream.report.leads import conduct, headline, leads_to_show, reasons, some
from conan_stream.report.members import listed_sides, ring_numbers
from conan_stream.report.names import NO_NAMES, Names, abbreviated

_MOST_MEMBERS, _MOST_OTHERS, _MOST_HOPS = 40, 5, 12
_MOST_ENDS, _MOST_RINGS, _NAMED_IN_A_RING = 20, 10, 3
_MOST_LEADS, _MOST_MULES = 5, 3
_STYLES = {"found": "bold red", "no_flow": "bold green", "below_threshold": "bold green"}
_AMOUNTS = ("amount", "marginal", "flow", "at most")

_Row = dict[str, str]  # by header; a column that is empty throughout is left out


def console() -> Console:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may lie outside the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    plain = Console()
    return Console(
        markup=False, highlight=False, emoji=False, width=None if plain.is_terminal else 160
    )


def table_of(headers: Iterable[str], rows: Iterable[Iterable[str]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for header in headers:
        is_amount = header in _AMOUNTS
        justify = "right" if is_amount else "left"
        table.add_column(header, justify=justify, overflow="fold", no_wrap=is_amount)  # type: ignore[arg-type]
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    return table


def print_alert(alert: Alert, names: Names = NO_NAMES) -> None:
    out = console()
    out.print(Text.assemble((printable(alert.query_id), "bold"), ": ", _status(alert)))
    out.print(printable(finding(alert)), soft_wrap=True)
    _print_leads(out, alert, names)
    for line in filter(None, (proof(alert), rings_apart(alert), *rules(alert))):
        out.print(printable(line), soft_wrap=True)
    for warning in alert.warnings:
        message = printable(f"Warning: {names.in_warning(warning)}")
        out.print(message, style="yellow", soft_wrap=True)
    for rows in (part(alert, names) for part in (_rings, _accounts, _stops, _paths)):
        if rows:
            headers = [header for header in rows[0] if any(row.get(header) for row in rows)]
            out.print()
            out.print(table_of(headers, ([row.get(h, "") for h in headers] for row in rows)))
    out.print()
    padding = "Padding, taken only to reach k, not suspects"
    for title, accounts in (
        (padding_heading(alert)[0] if takes_everyone(alert) else padding, alert.padding),
        ("Hubs set aside", alert.set_aside),
        ("Not in the window", alert.unknown_accounts),
    ):
        if accounts:
            out.print(printable(f"{title}: {some(accounts, 10, names)}"), soft_wrap=True)
    asked = alert.query or {}
    if asked.get("start") or asked.get("end"):
        span = f"from {asked['start'] or 'the start'} to {asked['end'] or 'the end'}"
        out.print(printable(f"Asked about payments {span}."), style="dim", soft_wrap=True)
    if alert.window.start:
        seen = f"{counted(alert.window.payments, 'payment')} from {alert.window.start}"
        took = f"{alert.stats.seconds:.3f} s"
        out.print(f"Saw {seen} to {alert.window.end}; took {took}.\n", style="dim", soft_wrap=True)


def _status(alert: Alert) -> tuple[str, str]:
    event = "" if alert.event == "answered" else f" ({alert.event} at {alert.created_at})"
    if is_qualified(alert):
        return f"{alert.status} under the rules{event}", "bold yellow"
    return alert.status + event, _STYLES.get(alert.status, "bold yellow")


def _print_leads(out: Console, alert: Alert, names: Names) -> None:
    # Unless the score decides, the group is the answer, and must stay in sight.
    shown = leads_to_show(alert, 1 if min_score_of(alert) is None else _MOST_LEADS)
    for number, lead in enumerate(shown, 1):
        out.print(
            "\n" + printable(headline(alert, number, lead, names)), style="bold", soft_wrap=True
        )
        for line in (reasons(lead), *(conduct(mule, names) for mule in lead.mules[:_MOST_MULES])):
            out.print("  " + printable(line), soft_wrap=True)
    if more := len(alert.leads) - len(shown):
        out.print(f"({counted(more, 'weaker lead')} in --json)")
    if shown:
        out.print()


def _cut(rows: list[_Row], most: int, column: str, total: int = 0) -> list[_Row]:
    more = (total or len(rows)) - most
    return rows[:most] + [{column: f"({more:,} more in --json)"}] * (more > 0)


def _rings(alert: Alert, names: Names) -> list[_Row]:
    rows = [
        {
            "ring": str(number),
            "flow": grouped(ring.flow),
            "from": some(ring.sources, _NAMED_IN_A_RING, names),
            "to": some(ring.sinks, _NAMED_IN_A_RING, names),
        }
        for number, ring in enumerate(alert.rings, 1)
    ]
    return _cut(rows, _MOST_RINGS, "from") if len(rows) > 1 else []


def _accounts(alert: Alert, names: Names) -> list[_Row]:
    def row(ring: int, role: str, account: str, amount: str, marginal: str | None) -> _Row:
        cells = {"ring": str(ring or ""), "role": role, "name": names.of(account)}
        return cells | {
            "account": account,
            "amount": grouped(amount),
            "marginal": grouped(marginal),
        }

    is_whole, sides = is_whole_trail(alert), listed_sides(alert)
    most = _MOST_ENDS if is_whole or len(alert.rings) > _MOST_RINGS else _MOST_MEMBERS
    by_ring = attrgetter("ring")
    shown = [listed for side in sides for listed in sorted(side, key=by_ring)[:most]]
    rows = [
        row(ring, role, member.account, member.amount, None if is_whole else member.marginal)
        for ring, role, member in sorted(shown, key=by_ring)
    ]
    rows = _cut(rows, len(rows), "account", sum(map(len, sides)))
    passed = [row(0, "intermediary", i.account, i.amount, None) for i in alert.intermediaries]
    return rows + _cut(passed, _MOST_OTHERS, "account")


def _stops(alert: Alert, names: Names) -> list[_Row]:
    hubs = stops_heading(alert).lower()
    rows = [
        {hubs: names.beside(stop.account), "at most": grouped(stop.amount)}
        for stop in alert.stopped_at
    ]
    return _cut(rows, _MOST_OTHERS, hubs)


def _paths(alert: Alert, names: Names) -> list[_Row]:
    shown, rings = alert.paths[:_MOST_OTHERS], ring_numbers(alert)
    title = f"path (largest {len(shown)} of {len(alert.paths):,}{'+' * alert.paths_truncated})"
    return [
        {
            "ring": str(rings.get(path.payments[0].payer, "")),
            "amount": grouped(path.amount),
            title: _route(path, names),
            "starts": path.payments[0].time,
        }
        for path in shown
    ]


def _route(path: Path, names: Names) -> str:
    accounts = [path.payments[0].payer, *(hop.payee for hop in path.payments)]
    stops = list(map(names.instead_of, accounts))
    if names:  # whole addresses would drown the names
        stops = list(map(abbreviated, stops))
    if len(stops) > _MOST_HOPS:
        stops[_MOST_HOPS - 2 : -1] = [f"({len(stops) - _MOST_HOPS + 1:,} more)"]
    return " > ".join(stops)
