"""The flow from sources through intermediaries to sinks, with widths by amount.

A column is a step along the paths, so an account may stand in several. Small accounts are pooled
and long paths are folded, so the figure has the same size for 4 accounts and for 500.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from conan_stream.messages.alert import Path
from conan_stream.report.markup import WIDTH, Markup, figure, label, rough, shortened, tag

_MOST_STEPS, _MOST_IN_A_COLUMN = 4, 9
_FLOW_HEIGHT, _GAP, _LABEL_HEIGHT, _BAR, _MARGIN, _TOP = 220, 7, 26, 10, 135, 26


class _Node(NamedTuple):
    column: int
    kind: str  # "account", "pool", "fold", or "lane" for money that only passes the column
    name: str = ""


def flow_diagram(paths: list[Path]) -> Markup:
    steps = min(_MOST_STEPS, max(len(path.payments) for path in paths) - 1)
    amounts = [float(path.amount) for path in paths]
    routes, pooled = _pool([_route(path, steps) for path in paths], amounts)
    values: defaultdict[_Node, float] = defaultdict(float)
    links: defaultdict[tuple[_Node, _Node], float] = defaultdict(float)
    for route, amount in zip(routes, amounts, strict=True):
        for node in route:
            values[node] += amount
        for link in pairwise(route):
            links[link] += amount
    scale = _FLOW_HEIGHT / sum(amounts)
    tops, height = _stack(values, links, scale, steps + 2)
    pitch = (WIDTH - 2 * _MARGIN - _BAR) / (steps + 1)
    xs = [_MARGIN + column * pitch for column in range(steps + 2)]
    titles = ["sources", *(f"step {step + 1}" for step in range(steps)), "sinks"]
    if any(node.kind == "fold" for node in values):
        titles[-3:-1] = ["next steps", "last step"]
    return figure(
        "The flow from sources to sinks",
        height,
        [label(title, x + _BAR / 2, 12, "middle") for title, x in zip(titles, xs, strict=True)],
        _ribbons(links, tops, xs, scale),
        [_bar(node, tops[node], value, scale, xs, pooled) for node, value in values.items()],
    )


def _route(path: Path, steps: int) -> list[_Node]:
    between = [("account", hop.payee) for hop in path.payments[:-1]]
    if len(between) > steps:
        between[steps - 2 : -1] = [("fold", "")]
    sink = path.payments[-1].payee
    between += [("lane", sink)] * (steps - len(between))
    stops = [("account", path.payments[0].payer), *between, ("account", sink)]
    return [_Node(column, *stop) for column, stop in enumerate(stops)]


def _pool(
    routes: list[list[_Node]], amounts: list[float]
) -> tuple[list[list[_Node]], Counter[int]]:
    """Also returns how many accounts each column's pool holds."""
    values: defaultdict[_Node, float] = defaultdict(float)
    for route, amount in zip(routes, amounts, strict=True):
        for node in route:
            values[node] += amount
    small: set[_Node] = set()
    for column in range(len(routes[0])):
        accounts = [node for node in values if node[:2] == (column, "account")]
        if len(accounts) > _MOST_IN_A_COLUMN:
            accounts.sort(key=lambda node: -values[node])
            small.update(accounts[_MOST_IN_A_COLUMN - 1 :])
            if 0 < column < len(routes[0]) - 1:
                small.update(node for node in accounts if values[node] < sum(amounts) / 100)

    def shown(node: _Node, sink: _Node) -> _Node:
        if node.kind == "lane" and sink in small:
            return _Node(node.column, "lane")
        return _Node(node.column, "pool") if node in small else node

    pooled = Counter(node.column for node in small)
    return [[shown(node, route[-1]) for node in route] for route in routes], pooled


def _stack(
    values: dict[_Node, float], links: dict[tuple[_Node, _Node], float], scale: float, columns: int
) -> tuple[dict[_Node, float], float]:
    """Each node's top. Nodes go in the order of what feeds them, to keep ribbons from crossing."""

    def room(node: _Node) -> float:
        return max(values[node] * scale, 0 if node.kind == "lane" else _LABEL_HEIGHT) + _GAP

    def order(node: _Node) -> tuple[bool, float]:
        fed = sum(tops[tail] * value for (tail, head), value in links.items() if head == node)
        return node.kind in ("pool", "fold"), fed / values[node] if node.column else -values[node]

    stacks = [[node for node in values if node.column == column] for column in range(columns)]
    height = max(sum(map(room, stack)) for stack in stacks)
    tops: dict[_Node, float] = {}
    for stack in stacks:
        y = _TOP + (height - sum(map(room, stack))) / 2
        for node in sorted(stack, key=order):
            tops[node] = y + (room(node) - _GAP - values[node] * scale) / 2
            y += room(node)
    return tops, _TOP + height


def _ribbons(
    links: dict[tuple[_Node, _Node], float], tops: dict[_Node, float], xs: list[float], scale: float
) -> Iterator[Markup]:
    leaving, entering = dict(tops), dict(tops)
    for tail, head in sorted(links, key=lambda link: (tops[link[0]], tops[link[1]])):
        width = links[tail, head] * scale
        x0, x1, y0, y1 = xs[tail.column] + _BAR, xs[head.column], leaving[tail], entering[head]
        leaving[tail], entering[head] = y0 + width, y1 + width
        mid, thick = (x0 + x1) / 2, max(width, 0.5)
        upper = f"M{x0:.1f} {y0:.1f}C{mid:.1f} {y0:.1f} {mid:.1f} {y1:.1f} {x1:.1f} {y1:.1f}"
        y0, y1 = y0 + thick, y1 + thick
        outline = f"{upper}V{y1:.1f}C{mid:.1f} {y1:.1f} {mid:.1f} {y0:.1f} {x0:.1f} {y0:.1f}z"
        yield tag("path", d=outline, kind="ribbon")


def _bar(
    node: _Node, top: float, value: float, scale: float, xs: list[float], pooled: Counter[int]
) -> Markup:
    x, height, last = xs[node.column], max(value * scale, 1.0), len(xs) - 1
    role = {0: "source", last: "sink"}.get(node.column, "between")
    bar = tag(
        "rect",
        x=x,
        y=top,
        width=_BAR,
        height=height,
        kind="ribbon" if node.kind == "lane" else role,
    )
    if node.kind == "lane":
        return bar
    name = {"pool": f"{pooled[node.column]:,} others", "fold": "several hops"}.get(
        node.kind, node.name
    )
    text_x, anchor = (x - 5, "end") if node.column == 0 else (x + _BAR + 5, "start")
    middle, kind = top + height / 2, "name" if node.kind == "account" else "name pool"
    return tag(
        "g",
        tag("title", name),
        bar,
        label(
            shortened(name, 12 if 0 < node.column < last == _MOST_STEPS + 1 else 14),
            text_x,
            middle - 2,
            anchor,
            kind,
        ),
        label(rough(value), text_x, middle + 10, anchor),
    )
