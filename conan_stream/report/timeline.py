"""The payments on a time axis."""

import math
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime

from conan_stream.model.alert import Hop, Path
from conan_stream.model.summary import duration, grouped
from conan_stream.report.markup import WIDTH, Markup, figure, label, rough, tag
from conan_stream.report.names import Names
from conan_stream.report.time_axis import TimeAxis

_LEFT, _RIGHT, _ROW = 135, WIDTH - 45, 24
_PATHS_DRAWN, _DOTS_DRAWN = 8, 5000
_CROWDED_WIDTH = 40  # a narrower path gets a label, since its dots overlap


def timeline(paths: list[Path], names: Names, sides: tuple[str, str]) -> Markup:
    """Every payment by its role, and below them the largest paths."""
    carried: defaultdict[tuple[Hop, str], float] = defaultdict(float)
    for path in paths:
        for hop_in_role in _with_roles(path):
            carried[hop_in_role] += float(path.amount)
    times = {hop: datetime.fromisoformat(hop.time).timestamp() for hop, _ in carried}
    money_at: defaultdict[float, float] = defaultdict(float)
    for (hop, _), amount in carried.items():
        money_at[times[hop]] += amount
    axis, largest = TimeAxis(money_at, _LEFT + 12, _RIGHT), max(carried.values())

    def dot(hop: Hop, role: str, amount: float, y: float) -> Markup:
        between = f"{names.beside(hop.payer)} to {names.beside(hop.payee)}"
        title = tag("title", f"{between}: {grouped(hop.amount)} at {hop.time}")
        radius = max(1.5, 9 * math.sqrt(amount / largest))
        return tag("circle", title, cx=axis.x_of(times[hop]), cy=y, r=radius, kind=f"dot {role}")

    top = 32.0 if len(axis.stretches) > 1 else 14.0
    titles = {"source": f"out of {sides[0]}", "between": "in between", "sink": f"into {sides[1]}"}
    rows = {role: top + number * _ROW for number, role in enumerate(titles)}
    shapes = [label(titles[role], _LEFT - 5, y + 4, "end") for role, y in rows.items()]
    drawn = sorted(carried.items(), key=lambda item: -item[1])[:_DOTS_DRAWN]
    shapes += [dot(hop, role, amount, rows[role]) for (hop, role), amount in drawn]
    y = top + 8 + 2 * _ROW
    for number, path in enumerate(paths[:_PATHS_DRAWN], 1):
        y, amount = y + _ROW, float(path.amount)
        xs = [axis.x_of(times[hop]) for hop in path.payments]
        shapes.append(label(f"path {number}: {rough(amount)}", _LEFT - 5, y + 4, "end"))
        shapes.append(tag("line", x1=min(xs), x2=max(xs), y1=y, y2=y, kind="thread"))
        if max(xs) - min(xs) < _CROWDED_WIDTH and len(xs) > 1:
            shapes.append(_pace([times[hop] for hop in path.payments], xs, y))
        hops = list(_with_roles(path))
        shapes += [dot(hop, role, amount, y) for hop, role in hops[:50] + hops[50:][-50:]]
    return figure("The payments over time", y + 47, _scale(axis, top - 14, y + 14), shapes)


def _with_roles(path: Path) -> Iterator[tuple[Hop, str]]:
    yield path.payments[0], "source"
    yield from ((hop, "between") for hop in path.payments[1:-1])
    yield path.payments[-1], "sink"


def _pace(times: list[float], xs: list[float], y: float) -> Markup:
    text = f"{len(times):,} hops in {duration(max(times) - min(times))}"
    if max(xs) < WIDTH * 0.7:
        return label(text, max(xs) + 14, y + 4)
    return label(text, min(xs) - 14, y + 4, "end")


def _scale(axis: TimeAxis, top: float, bottom: float) -> Iterator[Markup]:
    for part in axis.stretches if len(axis.stretches) > 1 else ():
        width = part.right - part.left
        if part.is_squeezed:
            yield tag("rect", x=part.left, y=top, width=width, height=bottom - top, kind="shade")
        text = duration(part.end - part.start)
        wordings = [f"{text}, squeezed"] * part.is_squeezed + [text]
        for fitting in [wording for wording in wordings if len(wording) * 6.5 < width][:1]:
            yield label(fitting, part.left + width / 2, top - 6, "middle")
    for x, lines in axis.ticks():
        yield tag("line", x1=x, x2=x, y1=top, y2=bottom, kind="grid")
        yield from (label(line, x, bottom + 14 + 13 * n, "middle") for n, line in enumerate(lines))
