"""An alert as tables in a terminal. Users' text is never read as markup or control codes."""

import io
import sys
from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from conan_daemon.logs import printable
from conan_stream.model.alert import Alert
from conan_stream.model.summary import (
    case_news,
    counted,
    finding,
    is_qualified,
    min_score_of,
    proof,
    rings_apart,
    rules,
    what_changed,
)
from conan_stream.report.columns import columns_in_a_line
from conan_stream.report.leads import conduct, headline, leads_to_show, reasons
from conan_stream.report.names import NO_NAMES, Names, abbreviated
from conan_stream.report.tables import (
    AMOUNT_COLUMNS,
    AccountCell,
    AccountsCell,
    AlertTable,
    Cell,
    Cells,
    account_lists,
    headers_of,
    tables,
)

_MOST_LEADS, _MOST_MULES, _MOST_HOPS, _MOST_LISTED = 5, 3, 12, 10
_STYLES = {"found": "bold red", "no_flow": "bold green", "below_threshold": "bold green"}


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
        is_amount = header in AMOUNT_COLUMNS
        justify = "right" if is_amount else "left"
        table.add_column(header, justify=justify, overflow="fold", no_wrap=is_amount)  # type: ignore[arg-type]
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    return table


def print_alert(alert: Alert, names: Names = NO_NAMES) -> None:
    out = console()
    out.print(Text.assemble((printable(alert.query_id), "bold"), ": ", _status(alert)))
    for line in filter(None, (case_news(alert), finding(alert), what_changed(alert))):
        _print_line(out, line)
    _print_leads(out, alert, names)
    for line in filter(None, (proof(alert), rings_apart(alert), *rules(alert))):
        _print_line(out, line)
    for warning in alert.warnings:
        _print_line(out, f"Warning: {names.in_warning(warning)}", "yellow")
    for table in tables(alert):
        _print_table(out, table, names)
    out.print()
    for title, about, accounts in account_lists(alert):
        _print_line(out, f"{title}: {names.some(accounts, _MOST_LISTED)}. {about}")
    asked = alert.query or {}
    if asked.get("start") or asked.get("end"):
        span = f"from {asked['start'] or 'the start'} to {asked['end'] or 'the end'}"
        _print_line(out, f"Asked about payments {span}.", "dim")
    if columns := columns_in_a_line(alert.window.columns):
        _print_line(out, columns, "dim")
    if alert.window.start:
        seen = f"{counted(alert.window.payments, 'payment')} from {alert.window.start}"
        _print_line(
            out, f"Saw {seen} to {alert.window.end}; took {alert.stats.seconds:.3f} s.", "dim"
        )
        out.print()


def _print_line(out: Console, line: str, style: str | None = None) -> None:
    out.print(printable(line), style=style, soft_wrap=True)


def _status(alert: Alert) -> tuple[str, str]:
    event = "" if alert.event == "answered" else f" ({alert.event} at {alert.created_at})"
    if is_qualified(alert):
        return f"{alert.status} under the rules{event}", "bold yellow"
    return alert.status + event, _STYLES.get(alert.status, "bold yellow")


def _print_leads(out: Console, alert: Alert, names: Names) -> None:
    # Unless the score decides, the group is the answer, and must stay in sight.
    shown = leads_to_show(alert, 1 if min_score_of(alert) is None else _MOST_LEADS)
    for number, lead in enumerate(shown, 1):
        out.print()
        _print_line(out, headline(alert, number, lead, names), "bold")
        for line in (reasons(lead), *(conduct(mule, names) for mule in lead.mules[:_MOST_MULES])):
            _print_line(out, "  " + line)
    if more := len(alert.leads) - len(shown):
        out.print(f"({counted(more, 'weaker lead')} in --json)")
    if shown:
        out.print()


def _print_table(out: Console, table: AlertTable, names: Names) -> None:
    shown, rest = table.cut(table.in_terminal)
    lines = [_with_name_column(row.cells, names) for row in shown]
    headers = headers_of(lines)
    grid = table_of(headers, ([_text(line.get(h, ""), names) for h in headers] for line in lines))
    grid.box = None  # the title takes the place of the rule, so that an alert stays short
    more = len(rest) + table.unlisted
    out.print()
    _print_line(out, table.title + f" ({more:,} more in --json)" * (more > 0), "bold")
    out.print(grid)


def _with_name_column(cells: Cells, names: Names) -> Cells:
    """The column `account` stays bare, so that it can be copied into the next query."""
    line: Cells = {}
    for header, cell in cells.items():
        if header == "account" and isinstance(cell, AccountCell):
            line |= {"name": names.of(cell.key), header: cell.key}
        else:
            line[header] = cell
    return line


def _text(cell: Cell, names: Names) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, AccountCell):
        return names.beside(cell.key)
    if isinstance(cell, AccountsCell):
        return names.some(cell.keys, cell.named)
    route = list(map(names.instead_of, cell.keys))
    if names:  # names are hard to see among whole addresses
        route = list(map(abbreviated, route))
    if len(route) > _MOST_HOPS:
        route[_MOST_HOPS - 2 : -1] = [f"({len(route) - _MOST_HOPS + 1:,} more)"]
    return " > ".join(route)
