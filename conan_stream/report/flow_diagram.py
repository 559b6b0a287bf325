"""The flow from sources through intermediaries to sinks, with widths by amount.

Short paths run across the page. Long ones run down it, where each step has room for its names.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from conan_stream.model.alert import Path
from conan_stream.report.flow_layout import FEW_STEPS, Layers, Node, layers_of, steps_to_draw
from conan_stream.report.markup import WIDTH, Markup, figure, label, rough, shortened, tag
from conan_stream.report.names import Names

_BAR = 10
_MOST_IN_A_COLUMN, _LABEL_HEIGHT, _MARGIN, _TOP = 9, 26, 145, 24
_MOST_IN_A_ROW, _LABEL_WIDTH, _ROW_PITCH, _ROW_TITLES = 6, 112, 68, 76


@dataclass
class Captions:
    names: Names
    sides: tuple[str, str]
    hubs: set[str]


@dataclass
class _Placed:
    layers: Layers
    runs_down: bool
    scale: float
    along: list[float]  # where each layer begins
    across: dict[Node, float]
    height: float

    def point(self, along: float, across: float) -> str:
        return f"{across:.1f} {along:.1f}" if self.runs_down else f"{along:.1f} {across:.1f}"


def flow_diagram(paths: list[Path], captions: Captions, thickness: float = 220) -> Markup:
    steps, scale = steps_to_draw(paths), thickness / sum(float(path.amount) for path in paths)
    placed = (_downwards if steps > FEW_STEPS else _rightwards)(paths, steps, scale)
    return figure(
        f"The flow from {captions.sides[0]} to {captions.sides[1]}",
        placed.height,
        _titles(placed, captions.sides),
        _ribbons(placed),
        [_node(node, placed, captions) for node in placed.layers.values],
    )


def _rightwards(paths: list[Path], steps: int, scale: float) -> _Placed:
    layers = layers_of(paths, steps, _MOST_IN_A_COLUMN)
    pitch = (WIDTH - 2 * _MARGIN - _BAR) / (steps + 1)
    xs = [_MARGIN + layer * pitch for layer in range(layers.count)]
    ys = {node: _TOP + at for node, at in layers.offsets(scale, _LABEL_HEIGHT).items()}
    return _Placed(layers, False, scale, xs, ys, _TOP + layers.breadth(scale, _LABEL_HEIGHT))


def _downwards(paths: list[Path], steps: int, scale: float) -> _Placed:
    layers, space = layers_of(paths, steps, _MOST_IN_A_ROW), WIDTH - _ROW_TITLES
    scale *= 2  # the page is wider than a figure is high
    while layers.breadth(scale, _LABEL_WIDTH) > space:
        scale *= 0.95
    left = _ROW_TITLES + (space - layers.breadth(scale, _LABEL_WIDTH)) / 2
    xs = {
        node: left + at
        for node, at in layers.offsets(scale, _LABEL_WIDTH, dummies_aside=True).items()
    }
    ys = [32.0 + layer * _ROW_PITCH for layer in range(layers.count)]
    return _Placed(layers, True, scale, ys, xs, ys[-1] + _BAR + 30)


def _titles(placed: _Placed, sides: tuple[str, str]) -> Iterator[Markup]:
    titles = [sides[0], *(f"step {step}" for step in range(1, placed.layers.count - 1)), sides[1]]
    if placed.layers.folded:
        titles[-3:-1] = ["next steps", "last step"]
    for title, at in zip(titles, placed.along, strict=True):
        if placed.runs_down:
            yield label(title, 0, at + _BAR - 1)
        else:
            yield label(title, at + _BAR / 2, 12, "middle")


def _ribbons(placed: _Placed) -> Iterator[Markup]:
    links, across, point = placed.layers.links, placed.across, placed.point
    leaving, entering = dict(across), dict(across)
    # A ribbon that runs far sideways in a short step thins to nothing without an outline.
    kind = "ribbon outlined" if placed.runs_down else "ribbon"
    for tail, head in sorted(links, key=lambda link: (across[link[0]], across[link[1]])):
        start, end = placed.along[tail.layer] + _BAR, placed.along[head.layer]
        width, middle = links[tail, head] * placed.scale, (start + end) / 2
        out, into = leaving[tail], entering[head]
        leaving[tail], entering[head] = out + width, into + width
        there = (
            f"M{point(start, out)}C{point(middle, out)} {point(middle, into)} {point(end, into)}"
        )
        out, into = out + max(width, 0.5), into + max(width, 0.5)
        back = f"L{point(end, into)}C{point(middle, into)} {point(middle, out)} {point(start, out)}"
        yield tag("path", d=f"{there}{back}z", kind=kind)


def _node(node: Node, placed: _Placed, captions: Captions) -> Markup:
    value, last = placed.layers.values[node], placed.layers.count - 1
    along, across, size = placed.along[node.layer], placed.across[node], value * placed.scale
    is_hub = node.kind == "account" and node.account in captions.hubs
    role = "hub" if is_hub else {0: "source", last: "sink"}.get(node.layer, "between")
    kind = "ribbon" if node.kind == "dummy" else role
    if placed.runs_down:
        bar = tag("rect", x=across, y=along, width=max(size, 1.0), height=_BAR, kind=kind)
        x, anchor = across + size / 2, "middle"
        y, space = along - 17 if node.layer == 0 else along + _BAR + 12, max(size, _LABEL_WIDTH)
    else:
        bar = tag("rect", x=along, y=across, width=_BAR, height=max(size, 1.0), kind=kind)
        x, anchor = (along - 5, "end") if node.layer == 0 else (along + _BAR + 5, "start")
        y, pitch = across + size / 2 - 2, placed.along[1] - placed.along[0]
        space = pitch - _BAR - 7 if 0 < node.layer < last else _MARGIN - 5
    if node.kind == "dummy":
        return bar
    if node.kind == "account":
        name, title = captions.names.instead_of(node.account), captions.names.beside(node.account)
    else:
        name = title = _many(node, placed.layers)
    style = "name" if node.kind == "account" else "name pool"
    return tag(
        "g",
        tag("title", title),
        bar,
        label(shortened(name, space) if node.kind == "account" else name, x, y, anchor, style),
        label(rough(value) + ", a hub" * is_hub, x, y + 12, anchor),
    )


def _many(node: Node, layers: Layers) -> str:
    if node.kind == "pool":
        return f"{layers.pooled[node.layer]:,} others"
    fewest, most = min(layers.folded), max(layers.folded)
    return f"{most:,} steps" if fewest == most else f"{fewest:,} to {most:,} steps"
