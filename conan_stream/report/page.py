"""The case report: one page that needs no network and runs no script."""

import math
from collections import defaultdict
from collections.abc import Iterator
from importlib.resources import files
from itertools import groupby

from conan_stream.model.alert import Alert, Path, encode_json
from conan_stream.model.summary import (
    counted,
    finding,
    grouped,
    is_qualified,
    is_trace,
    is_trace_back,
    money,
    proof,
    rings_apart,
    rules,
    takes_everyone,
    warns,
    what_changed,
)
from conan_stream.report.columns import columns_in_words
from conan_stream.report.density_chart import density_chart
from conan_stream.report.flow_diagram import Captions, flow_diagram
from conan_stream.report.leads import conduct, headline, leads_to_show, reasons
from conan_stream.report.markup import Markup, section, tag
from conan_stream.report.names import NO_NAMES, Names
from conan_stream.report.tables import (
    AMOUNT_COLUMNS,
    AccountCell,
    AccountsCell,
    AlertTable,
    Cell,
    Cells,
    TableRow,
    account_lists,
    headers_of,
    ring_numbers,
    tables,
)
from conan_stream.report.timeline import timeline

_RINGS_DRAWN, _LEADS_SHOWN = 4, 10
_HEAD = (
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; '
    "style-src 'unsafe-inline'\">"
)


def render_page(alert: Alert, names: Names = NO_NAMES) -> str:
    style = Markup(files("conan_stream.report").joinpath("style.css").read_text("utf-8"))
    head = tag("head", Markup(_HEAD), tag("title", f"Case {alert.query_id}"), tag("style", style))
    parts = (
        _summary(alert, names),
        _leads(alert, names),
        _figures(alert, names),
        _tables(alert, names),
    )
    body = tag("body", *parts, _provenance(alert, names))
    return "<!DOCTYPE html>\n" + tag("html", head, body, lang="en")


def _summary(alert: Alert, names: Names) -> Iterator[Markup]:
    yield tag("h1", tag("bdi", alert.query_id), " ", _badges(alert))
    yield tag("p", finding(alert), kind="finding")
    remarks = what_changed(alert), proof(alert), rings_apart(alert)
    yield from (tag("p", line) for line in remarks if line)
    if lines := rules(alert):
        yield tag("ul", [tag("li", line) for line in lines], kind="rules")
    if alert.warnings:
        items = [tag("li", names.in_warning(warning)) for warning in alert.warnings]
        yield tag("ul", items, kind="warnings")


def _leads(alert: Alert, names: Names) -> Iterator[Markup]:
    shown = leads_to_show(alert, _LEADS_SHOWN)
    items = [
        tag(
            "div",
            tag("h3", headline(alert, number, lead, names)),
            tag("p", reasons(lead)),
            tag("ul", [tag("li", conduct(mule, names)) for mule in lead.mules]),
        )
        for number, lead in enumerate(shown, 1)
    ]
    about = "The score says how unlikely a ring is by chance, and not how much moved."
    if more := len(alert.leads) - len(shown):
        about += f" The alert has {counted(more, 'weaker lead')} too."
    if items:
        yield section("Leads", about, items)


def _badges(alert: Alert) -> Iterator[Markup]:
    status = alert.status.replace("_", " ")
    if is_qualified(alert):
        yield tag("span", f"{status} under the rules", kind="badge inconclusive")
    else:
        yield tag("span", status, kind=f"badge {alert.status}")
    if is_trace(alert):
        yield tag("span", "trace back" if is_trace_back(alert) else "trace", kind="badge")
    if alert.density and not takes_everyone(alert):
        yield tag("span", "proven best" if alert.optimal else "not proven best", kind="badge")
    if warns(alert, "through_hubs"):
        yield tag("span", "through hubs", kind="badge inconclusive")
    if alert.flow is not None and not alert.window.complete:
        yield tag("span", "incomplete data", kind="badge inconclusive")


def _figures(alert: Alert, names: Names) -> Iterator[Markup]:
    if alert.paths:
        title, sides = "Where the money went", ("sources", "sinks")
        if is_trace_back(alert):
            title, sides = "Where the money came from", ("origins", "sinks")
        elif is_trace(alert):
            sides = "sources", "ends"
        about = "One way in which the payments can carry the flow. Widths are amounts."
        if alert.paths_truncated:
            about += f" Only the largest {counted(len(alert.paths), 'path')} are drawn."
        captions = Captions(names, sides, {stop.account for stop in alert.stopped_at})
        if len(alert.rings) > 1:
            about += " Each ring has its own scale."
            yield section(title, about, _ring_diagrams(alert, captions))
        else:
            yield section(title, about, flow_diagram(alert.paths, captions), "figure")
        about = "Each dot is a payment, and its area is the flow that it carries. Times are in UTC."
        yield section("When it moved", about, timeline(alert.paths, names, sides), "figure")
    if alert.density and alert.curve and not takes_everyone(alert):
        about = "The densest group found of each size. Shaded sizes are smaller than was asked for."
        yield section("Why this group", about, density_chart(alert), "figure")


def _ring_diagrams(alert: Alert, captions: Captions) -> Iterator[Markup]:
    numbers = ring_numbers(alert)
    paths: defaultdict[int, list[Path]] = defaultdict(list)
    for path in alert.paths:
        paths[numbers.get(path.payments[0].payer, 0)].append(path)
    drawn = sorted(paths.keys() - {0})[:_RINGS_DRAWN]
    for number in drawn:
        ring = alert.rings[number - 1]
        thickness = min(160, 30 * math.sqrt(len(paths[number])))
        heading = tag("h3", f"Ring {number}: {money(alert, ring.flow)}")
        yield tag("div", heading, flow_diagram(paths[number], captions, thickness), kind="figure")
    if more := len(alert.rings) - len(drawn):
        yield tag("p", f"The tables have {counted(more, 'more ring')}.", kind="about")


def _tables(alert: Alert, names: Names) -> Iterator[Markup]:
    for table in tables(alert):
        yield _table_section(table, names)
    for title, about, accounts in account_lists(alert):
        items = [tag("li", _cell(AccountCell(account), names)) for account in accounts]
        yield section(title, about, tag("ul", items, kind="names"))


def _table_section(table: AlertTable, names: Names) -> Markup:
    shown, rest = table.cut(table.on_page)
    about, content = table.about, [_table(shown, names)]
    if rest:  # folded, and not left out, so that the page can still be searched for them
        content.append(tag("details", tag("summary", f"{len(rest):,} more"), _table(rest, names)))
    if table.unlisted:
        listed = len(table.rows)
        about += f" These are the largest {listed} of {listed + table.unlisted:,} in the alert."
    return section(table.title, about, content, "narrow" if table.is_narrow else "")


def _table(rows: list[TableRow], names: Names) -> Markup:
    bodies = [
        [cells for row in group for cells in row.details or [row.cells]]
        for _, group in groupby(rows, lambda row: row.group)
    ]
    headers = headers_of([cells for body in bodies for cells in body])
    kinds = {header: "number" if header in AMOUNT_COLUMNS else header for header in headers}

    def line(cells: Cells) -> Markup:
        return tag("tr", [tag("td", _cell(cells.get(h, ""), names), kind=kinds[h]) for h in kinds])

    head = tag("thead", tag("tr", [tag("th", header, kind=kinds[header]) for header in headers]))
    return tag("table", head, [tag("tbody", map(line, body)) for body in bodies])


def _cell(cell: Cell, names: Names) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, AccountCell):
        if name := names.of(cell.key):
            return tag(
                "div", tag("bdi", name, kind="called"), " ", tag("bdi", cell.key, kind="key")
            )
        return tag("div", cell.key)
    named = cell.keys[: cell.named] if isinstance(cell, AccountsCell) else cell.keys
    more = len(cell.keys) - len(named)
    lines = [tag("div", names.instead_of(account)) for account in named]
    return tag("div", lines, f"and {more:,} more" if more else "")


def _provenance(alert: Alert, names: Names) -> Markup:
    seen, query = alert.window, alert.query or {}
    sides = [
        counted(len(query[s]), s[:-1]) for s in ("sources", "sinks", "suspects") if query.get(s)
    ]
    options = ["k", "method", "start", "end", "min_density", "ignore_time"]
    options += ["max_counterparties", "skip_direct", "screen", "min_score"]
    facts = {
        "Asked": ", ".join(
            sides + [f"{name} {query[name]}" for name in options if query.get(name)]
        ),
        "Excluded": ", ".join(map(names.beside, query.get("exclude") or ())),
        "Known hubs": ", ".join(map(names.beside, query.get("hubs") or ())),
        "Flow without hubs": grouped(alert.flow_without_hubs),
        "Window": seen.start and f"{counted(seen.payments, 'payment')}, {seen.start} to {seen.end}",
        **columns_in_words(seen.columns),
        "Offsets": seen.offsets and encode_json(seen.offsets).decode(),
        "Labels": alert.labels and encode_json(alert.labels).decode(),
        "Alert": f"{alert.alert_id}, {alert.event} at {alert.created_at}",
        "Made by": f"conan-stream {alert.stats.version}",
    }
    items = [
        part for name, fact in facts.items() if fact for part in (tag("dt", name), tag("dd", fact))
    ]
    about = "The flow is what the payments allow. It does not by itself show intent."
    return section("Provenance", about, tag("dl", items))
