"""The case report: one page that needs no network and runs no script."""

from collections.abc import Iterable, Iterator
from importlib.resources import files
from typing import Any

from conan_stream.messages.alert import Alert, Path, encode_json
from conan_stream.messages.summary import counted, finding, grouped, proof
from conan_stream.report.charts import density_chart, timeline
from conan_stream.report.flow_diagram import flow_diagram
from conan_stream.report.markup import Markup, tag

_PATHS_LISTED, _HOPS_LISTED, _INTERMEDIARIES_LISTED = 20, 30, 20
_NUMERIC = {"amount", "marginal", "carries"}
_HEAD = (
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; '
    "style-src 'unsafe-inline'\">"
)


def render_page(alert: Alert) -> str:
    style = Markup(files("conan_stream.report").joinpath("style.css").read_text("utf-8"))
    head = tag("head", Markup(_HEAD), tag("title", f"Case {alert.query_id}"), tag("style", style))
    body = tag("body", _summary(alert), _figures(alert), _tables(alert), _provenance(alert))
    return "<!DOCTYPE html>\n" + tag("html", head, body, lang="en")


def _summary(alert: Alert) -> Iterator[Markup]:
    badges = [tag("span", alert.status.replace("_", " "), kind=f"badge {alert.status}")]
    if alert.density:
        badges.append(
            tag("span", "proven best" if alert.optimal else "not proven best", kind="badge")
        )
    if alert.flow is not None and not alert.window.complete:
        badges.append(tag("span", "incomplete data", kind="badge inconclusive"))
    yield tag("h1", tag("bdi", alert.query_id), " ", badges)
    yield tag("p", finding(alert), kind="finding")
    yield tag("p", proof(alert))
    if alert.warnings:
        yield tag("ul", [tag("li", warning.message) for warning in alert.warnings], kind="warnings")


def _section(title: str, explanation: str, content: str, kind: str = "") -> Markup:
    return tag("section", tag("h2", title), tag("p", explanation, kind="about"), content, kind=kind)


def _figures(alert: Alert) -> Iterator[Markup]:
    if alert.paths:
        cut = (
            f" Only the largest {counted(len(alert.paths), 'path')} are drawn."
            * alert.paths_truncated
        )
        about = f"One way in which the payments can carry the flow. Widths are amounts.{cut}"
        yield _section("Where the money went", about, flow_diagram(alert.paths), "figure")
        about = "Each dot is a payment, and its area is the amount. Times are in UTC."
        yield _section("When it moved", about, timeline(alert.paths), "figure")
    if alert.density and alert.curve:
        about = "The densest group found of each size. Shaded sizes are smaller than was asked for."
        yield _section("Why this group", about, density_chart(alert), "figure")


def _table(headers: tuple[str, ...], bodies: Iterable[Iterable[tuple[str, ...]]]) -> Markup:
    def row(name: str, cells: tuple[str, ...]) -> Markup:
        kinds = ("number" if header in _NUMERIC else header for header in headers)
        return tag(
            "tr", [tag(name, cell, kind=kind) for cell, kind in zip(cells, kinds, strict=True)]
        )

    groups = [tag("tbody", [row("td", cells) for cells in body]) for body in bodies]
    return tag("table", tag("thead", row("th", headers)), groups)


def _tables(alert: Alert) -> Iterator[Markup]:
    if alert.sources or alert.sinks:
        sides = [
            [
                (role, m.account, grouped(m.amount), grouped(m.marginal) or "not solved")
                for m in side
            ]
            for role, side in (("source", alert.sources), ("sink", alert.sinks))
        ]
        about = (
            "The marginal is the flow that would be lost without the member. Zero means that "
            "others could have carried its part."
        )
        yield _section("Members", about, _table(("role", "account", "amount", "marginal"), sides))
    if alert.intermediaries:
        rows = [
            (i.account, grouped(i.amount)) for i in alert.intermediaries[:_INTERMEDIARIES_LISTED]
        ]
        about = (
            f"The flow passes through these, knowingly or not. {_shown(rows, alert.intermediaries)}"
        )
        yield _section("Intermediaries", about, _table(("account", "amount"), [rows]), "narrow")
    if alert.paths:
        bodies = [_path_rows(*numbered) for numbered in enumerate(alert.paths[:_PATHS_LISTED], 1)]
        about = (
            f"A path may carry only part of each payment's amount. {_shown(bodies, alert.paths)}"
        )
        headers = ("path", "carries", "time", "from", "to", "amount", "id")
        yield _section("Paths", about, _table(headers, bodies))
    for title, about, names in (
        ("Padding", "Not suspects: counted only to reach the size asked for.", alert.padding),
        ("Not in the window", "Named in the query, with no payment.", alert.unknown_accounts),
    ):
        if names:
            yield _section(
                title, about, tag("ul", [tag("li", name) for name in names], kind="names")
            )


def _shown(some: list[Any], everything: list[Any]) -> str:
    is_cut = len(some) < len(everything)
    return f"These are the largest {len(some)} of {len(everything):,} in the alert." * is_cut


def _path_rows(number: int, path: Path) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = [
        ("", "", hop.time, hop.payer, hop.payee, grouped(hop.amount), hop.id or "")
        for hop in path.payments
    ]
    rows[0] = (str(number), grouped(path.amount), *rows[0][2:])
    if len(rows) > _HOPS_LISTED:
        left_out = f"{len(rows) - _HOPS_LISTED + 1:,} more payments"
        rows[_HOPS_LISTED - 2 : -1] = [("", "", left_out, "", "", "", "")]
    return rows


def _provenance(alert: Alert) -> Markup:
    seen, query = alert.window, alert.query or {}
    sides = [
        counted(len(query[s]), s[:-1]) for s in ("sources", "sinks", "suspects") if query.get(s)
    ]
    options = ("k", "method", "start", "end", "min_density", "ignore_time")
    facts = {
        "Asked": ", ".join(
            sides + [f"{name} {query[name]}" for name in options if query.get(name)]
        ),
        "Excluded": ", ".join(query.get("exclude") or ()),
        "Window": seen.start and f"{counted(seen.payments, 'payment')}, {seen.start} to {seen.end}",
        "Offsets": seen.offsets and encode_json(seen.offsets).decode(),
        "Labels": alert.labels and encode_json(alert.labels).decode(),
        "Alert": f"{alert.alert_id}, {alert.event} at {alert.created_at}",
        "Made by": f"conan-stream {alert.stats.version}",
    }
    items = [
        part for name, fact in facts.items() if fact for part in (tag("dt", name), tag("dd", fact))
    ]
    about = "The flow is what the payments allow. It does not by itself show intent."
    return _section("Provenance", about, tag("dl", items))
