"""The page's tables. A name never replaces its account in the evidence, but stands beside it."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from conan_stream.model.alert import Alert, Path
from conan_stream.model.summary import (
    counted,
    grouped,
    is_trace,
    is_trace_back,
    is_whole_trail,
    padding_heading,
    stops_heading,
)
from conan_stream.report.markup import Markup, section, tag
from conan_stream.report.members import Listed, listed_sides, ring_numbers
from conan_stream.report.names import Names

_PATHS_LISTED, _HOPS_LISTED, _INTERMEDIARIES_LISTED = 20, 30, 20
_MEMBERS_OPEN, _OTHERS_OPEN, _NAMED_IN_A_RING = 30, 10, 3
_NUMERIC = {"amount", "marginal", "carries", "flow", "at most"}

_Row = dict[str, str]  # by header


def tables(alert: Alert, names: Names) -> Iterator[Markup]:
    if len(alert.rings) > 1:
        yield _rings(alert, names)
    members = [_members(alert, names)] if alert.sources or alert.sinks else []
    stops = [_stops(alert, names)] if alert.stopped_at else []
    yield from stops + members if is_trace(alert) else members + stops
    if alert.intermediaries:
        yield _intermediaries(alert, names)
    if alert.paths:
        yield _paths(alert, names)
    for title, about, accounts in (
        (*padding_heading(alert), alert.padding),
        ("Set aside", "Hubs on the list. No money was followed to or from them.", alert.set_aside),
        ("Not in the window", "Named in the query, with no payment.", alert.unknown_accounts),
    ):
        if accounts:
            items = [tag("li", _account(account, names)) for account in accounts]
            yield section(title, about, tag("ul", items, kind="names"))


def _account(account: str, names: Names) -> Markup:
    if name := names.of(account):
        return tag("div", tag("bdi", name, kind="called"), " ", tag("bdi", account, kind="key"))
    return tag("div", account)


def _table(bodies: Iterable[Sequence[_Row]]) -> Markup:
    """A column that no row has is left out."""
    groups = [body for body in bodies if body]
    headers = list(dict.fromkeys(header for body in groups for row in body for header in row))

    def line(name: str, cells: _Row) -> Markup:
        kinds = {header: "number" if header in _NUMERIC else header for header in headers}
        return tag("tr", [tag(name, cells.get(h, ""), kind=kind) for h, kind in kinds.items()])

    head = tag("thead", line("th", {header: header for header in headers}))
    return tag("table", head, [tag("tbody", [line("td", row) for row in body]) for body in groups])


def _folded(count: int, bodies: Iterable[Sequence[_Row]]) -> list[Markup]:
    """Out of the way, but still in the page to be searched."""
    return [tag("details", tag("summary", f"{count:,} more"), _table(bodies))] if count else []


def _long_table(rows: list[_Row]) -> list[Markup]:
    rest = rows[_OTHERS_OPEN:]
    return [_table([rows[:_OTHERS_OPEN]]), *_folded(len(rest), [rest])]


def _rings(alert: Alert, names: Names) -> Markup:
    def some(accounts: list[str]) -> Markup:
        more = len(accounts) - _NAMED_IN_A_RING
        shown = [tag("div", names.instead_of(account)) for account in accounts[:_NAMED_IN_A_RING]]
        return tag("div", shown, f"and {more:,} more" * (more > 0))

    rows = [
        {"ring": str(n), "flow": grouped(r.flow), "from": some(r.sources), "to": some(r.sinks)}
        for n, r in enumerate(alert.rings, 1)
    ]
    about = "No route joins one ring to another. Treat each as a case of its own."
    return section("Rings", about, _long_table(rows))


def _members(alert: Alert, names: Names) -> Markup:
    is_whole = is_whole_trail(alert)

    def row(listed: Listed) -> _Row:
        ring, role, member = listed
        cells = {"ring": str(ring)} if ring else {}
        cells |= {"role": role, "account": _account(member.account, names)}
        cells["amount"] = grouped(member.amount)
        return cells if is_whole else cells | {"marginal": grouped(member.marginal) or "not solved"}

    def bodies(part: slice) -> list[list[_Row]]:
        both = sorted((m for side in sides for m in side[part]), key=lambda m: m.ring)
        runs = groupby(both, lambda listed: listed.ring or listed.role.partition(",")[0])
        return [list(map(row, run)) for _, run in runs]

    sides = [sorted(side, key=lambda listed: listed.ring) for side in listed_sides(alert)]
    rest = bodies(slice(_MEMBERS_OPEN, None))
    content = [_table(bodies(slice(_MEMBERS_OPEN))), *_folded(sum(map(len, rest)), rest)]
    marginal = (
        "The marginal is the flow that would be lost without the member. Zero means that others "
        "could have carried its part."
    )
    if not is_trace(alert):
        return section("Members", marginal, content)
    title, about = (
        ("Origins", "An origin is a hub, or paid out more than it had received.")
        if is_trace_back(alert)
        else ("Ends", "An end is a hub, or is credited with no more than it kept.")
    )
    shares = "The amounts are one way to share the flow among them."
    return section(title, f"{about} {shares if is_whole else marginal}", content)


def _stops(alert: Alert, names: Names) -> Markup:
    rows: list[_Row] = [
        {"hub": _account(stop.account, names), "at most": grouped(stop.amount)}
        for stop in alert.stopped_at
    ]
    way = "come from" if is_trace_back(alert) else "reached"
    about = (
        "Only a hub's own records can take the trail further. Each amount is the most that can "
        f"have {way} that hub, so they may add up to more than moved."
    )
    return section(stops_heading(alert), about, _long_table(rows), "narrow")


def _intermediaries(alert: Alert, names: Names) -> Markup:
    rows: list[_Row] = [
        {"account": _account(passed.account, names), "amount": grouped(passed.amount)}
        for passed in alert.intermediaries[:_INTERMEDIARIES_LISTED]
    ]
    shown = _shown(len(rows), len(alert.intermediaries))
    about = f"The flow passes through these, knowingly or not. {shown}"
    return section("Intermediaries", about, _table([rows]), "narrow")


def _paths(alert: Alert, names: Names) -> Markup:
    rings, bodies = ring_numbers(alert), []
    for number, path in enumerate(alert.paths[:_PATHS_LISTED], 1):
        head = {"path": str(number)}
        if ring := rings.get(path.payments[0].payer):
            head["ring"] = str(ring)
        first, *rest = _hop_rows(path, names)
        bodies.append([head | {"carries": grouped(path.amount)} | first, *rest])
    shown = _shown(len(bodies), len(alert.paths))
    about = f"A path may carry only part of each payment's amount. {shown}"
    return section("Paths", about, _table(bodies))


def _hop_rows(path: Path, names: Names) -> list[_Row]:
    rows: list[_Row] = [
        {
            "time": hop.time,
            "from": _account(hop.payer, names),
            "to": _account(hop.payee, names),
            "amount": grouped(hop.amount),
            **({"id": hop.id} if hop.id else {}),
        }
        for hop in path.payments
    ]
    if len(rows) > _HOPS_LISTED:
        left_out = counted(len(rows) - _HOPS_LISTED + 1, "more payment")
        rows[_HOPS_LISTED - 2 : -1] = [{"time": left_out}]
    return rows


def _shown(some: int, everything: int) -> str:
    return f"These are the largest {some} of {everything:,} in the alert." * (some < everything)
