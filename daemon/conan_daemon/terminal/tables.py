"""An alert as tables in a terminal. Users' text is never read as markup or control codes."""

from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from conan_daemon.logs import printable
from conan_stream.messages.alert import Alert, Path
from conan_stream.messages.summary import counted, finding, grouped, proof

_MOST_MEMBERS, _MOST_OTHERS, _MOST_HOPS = 40, 5, 12
_STYLES = {"found": "bold red", "no_flow": "bold green", "below_threshold": "bold green"}
_AMOUNTS = ("amount", "marginal", "flow")


def console() -> Console:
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


def print_alert(alert: Alert) -> None:
    out = console()
    event = "" if alert.event == "answered" else f" ({alert.event} at {alert.created_at})"
    status = (alert.status + event, _STYLES.get(alert.status, "bold yellow"))
    out.print(Text.assemble((printable(alert.query_id), "bold"), ": ", status))
    for line in filter(None, (finding(alert), proof(alert))):
        out.print(printable(line), soft_wrap=True)
    for warning in alert.warnings:
        out.print(printable(f"Warning: {warning.message}"), style="yellow", soft_wrap=True)
    if alert.sources:
        out.print()
        out.print(_accounts(alert))
    if alert.paths:
        shown = alert.paths[:_MOST_OTHERS]
        rows = [(grouped(path.amount), _route(path), path.payments[0].time) for path in shown]
        title = f"path (largest {len(shown)} of {len(alert.paths):,}{'+' * alert.paths_truncated})"
        out.print()
        out.print(table_of(("amount", title, "starts"), rows))
    out.print()
    for title, names in (
        ("Padding, taken only to reach k, not suspects", alert.padding),
        ("Not in the window", alert.unknown_accounts),
    ):
        if names:
            more = f" and {len(names) - 10:,} more" if len(names) > 10 else ""
            out.print(printable(f"{title}: {', '.join(names[:10])}{more}"), soft_wrap=True)
    asked = alert.query or {}
    if asked.get("start") or asked.get("end"):
        span = f"from {asked['start'] or 'the start'} to {asked['end'] or 'the end'}"
        out.print(printable(f"Asked about payments {span}."), style="dim", soft_wrap=True)
    if alert.window.start:
        seen = f"{counted(alert.window.payments, 'payment')} from {alert.window.start}"
        took = f"{alert.stats.seconds:.3f} s"
        out.print(f"Saw {seen} to {alert.window.end}; took {took}.\n", style="dim", soft_wrap=True)


def _accounts(alert: Alert) -> Table:
    rows = []
    for role, accounts, most in (
        ("source", alert.sources, _MOST_MEMBERS),
        ("sink", alert.sinks, _MOST_MEMBERS),
        ("intermediary", alert.intermediaries, _MOST_OTHERS),
    ):
        for item in accounts[:most]:
            marginal = grouped(getattr(item, "marginal", None))
            rows.append((role, item.account, grouped(item.amount), marginal))
        if len(accounts) > most:
            rows.append((role, f"({len(accounts) - most:,} more in --json)", "", ""))
    return table_of(("role", "account", "amount", "marginal"), rows)


def _route(path: Path) -> str:
    accounts = [path.payments[0].payer, *(hop.payee for hop in path.payments)]
    if len(accounts) > _MOST_HOPS:
        accounts[_MOST_HOPS - 2 : -1] = [f"({len(accounts) - _MOST_HOPS + 1:,} more)"]
    return " > ".join(accounts)
