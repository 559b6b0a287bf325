"""The payments on a time axis, and density against group size."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime

from conan_stream.messages.alert import Alert, Hop, Path
from conan_stream.messages.summary import grouped
from conan_stream.report.markup import WIDTH, Markup, figure, label, rough, tag

_LEFT, _RIGHT, _ROW = 135, WIDTH - 45, 24
_PATHS_DRAWN = 8
_ROLES = {"source": "out of sources", "between": "in between", "sink": "into sinks"}
_DAY = 86_400
_TIME_STEPS = (1, 5, 15, 60, 300, 900, 3600, 7200, 21_600, _DAY, 7 * _DAY, 30 * _DAY, 365 * _DAY)


def timeline(paths: list[Path]) -> Markup:
    """Every payment by its role, and below them the largest paths."""
    hops = {(hop, role) for path in paths for hop, role in _with_roles(path)}
    times = {hop: datetime.fromisoformat(hop.time).timestamp() for hop, _ in hops}
    first, last = min(times.values()), max(times.values())
    first, last = (first - 1, last + 1) if first == last else (first, last)
    largest = max(float(hop.amount) for hop in times)

    def x_of(moment: float) -> float:
        return _LEFT + 12 + (moment - first) / (last - first) * (_RIGHT - _LEFT - 12)

    def dot(hop: Hop, role: str, y: float) -> Markup:
        title = tag("title", f"{hop.payer} to {hop.payee}: {grouped(hop.amount)} at {hop.time}")
        radius = max(1.5, 9 * math.sqrt(float(hop.amount) / largest))
        return tag("circle", title, cx=x_of(times[hop]), cy=y, r=radius, kind=f"dot {role}")

    rows = {role: 14.0 + number * _ROW for number, role in enumerate(_ROLES)}
    shapes = [label(_ROLES[role], _LEFT - 5, y + 4, "end") for role, y in rows.items()]
    in_order = sorted(hops, key=lambda pair: (pair[0].time, pair[0].payer, pair[0].payee, pair[1]))
    shapes += [dot(hop, role, rows[role]) for hop, role in in_order[:: len(hops) // 5000 + 1]]
    y = 22.0 + 2 * _ROW
    for number, path in enumerate(paths[:_PATHS_DRAWN], 1):
        y += _ROW
        xs = [x_of(times[hop]) for hop in path.payments]
        shapes.append(label(f"path {number}: {rough(float(path.amount))}", _LEFT - 5, y + 4, "end"))
        shapes.append(tag("line", x1=min(xs), x2=max(xs), y1=y, y2=y, kind="thread"))
        drawn = list(_with_roles(path))
        shapes += [dot(hop, role, y) for hop, role in drawn[:50] + drawn[50:][-50:]]
    axis = []
    for moment, text in _time_ticks(first, last):
        axis.append(tag("line", x1=x_of(moment), x2=x_of(moment), y1=0, y2=y + 14, kind="grid"))
        axis.append(label(text, x_of(moment), y + 28, "middle"))
    return figure("The payments over time", y + 34, axis, shapes)


def _with_roles(path: Path) -> Iterator[tuple[Hop, str]]:
    yield path.payments[0], "source"
    yield from ((hop, "between") for hop in path.payments[1:-1])
    yield path.payments[-1], "sink"


def _time_ticks(first: float, last: float) -> Iterator[tuple[float, str]]:
    span = last - first
    step = next((step for step in _TIME_STEPS if span / step <= 8), math.ceil(span / 8))
    form = "%H:%M:%S" if step < 60 else "%d %b %H:%M" if step < _DAY else "%Y-%m-%d"
    for moment in range(math.ceil(first / step) * step, math.floor(last) + 1, step):
        yield moment, datetime.fromtimestamp(moment, UTC).strftime(form)


def density_chart(alert: Alert) -> Markup:
    densities = {point.size: float(point.flow) / point.size for point in alert.curve}
    densities[alert.size] = chosen = alert.density or 0.0
    bound, k = alert.density_bound or 0.0, int((alert.query or {}).get("k") or 1)
    most, top, bottom = max(densities) + 0.5, 36, 204
    highest = max(bound, *densities.values())

    def x_of(size: float) -> float:
        return _LEFT + (size - 1.5) / (most - 1.5) * (_RIGHT - _LEFT)

    def y_of(density: float) -> float:
        return bottom - density / highest * (bottom - top)

    shapes = []
    if k > 2:
        too_small = x_of(k - 0.5) - _LEFT
        shapes.append(
            tag("rect", x=_LEFT, y=top, width=too_small, height=bottom - top, kind="shade")
        )
    for value in _round_ticks(highest, 4):
        shapes.append(tag("line", x1=_LEFT, x2=_RIGHT, y1=y_of(value), y2=y_of(value), kind="grid"))
        shapes.append(label(rough(value), _LEFT - 6, y_of(value) + 4, "end"))
    sizes = [size for size in _round_ticks(most, 12) if size >= 2 and size == int(size)]
    shapes += [label(f"{size:,.0f}", x_of(size), bottom + 16, "middle") for size in sizes]
    if not alert.optimal:
        y = y_of(bound)
        shapes.append(tag("line", x1=x_of(max(k, 2) - 0.5), x2=_RIGHT, y1=y, y2=y, kind="bound"))
        shapes.append(label("proven bound", _RIGHT, y - 4, "end"))
    points = " ".join(f"{x_of(n):.1f},{y_of(d):.1f}" for n, d in sorted(densities.items()))
    x, y = x_of(alert.size), y_of(chosen)
    side, anchor = (10, "start") if x < WIDTH * 0.7 else (-10, "end")
    return figure(
        "Density against group size",
        bottom + 36,
        shapes,
        tag("polyline", points=points, kind="curve"),
        tag("circle", cx=x, cy=y, r=5, kind="source"),
        label(
            f"this group: {alert.size:,} accounts, {rough(chosen)} each",
            x + side,
            y - (8 if side > 0 else 24),
            anchor,
            "name",
        ),
        label("accounts in the group", (_LEFT + _RIGHT) / 2, bottom + 32, "middle"),
        label("flow per account", _LEFT - 6, top - 12, "end"),
    )


def _round_ticks(most: float, count: int) -> list[float]:
    power = 10 ** math.floor(math.log10(most / count))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor * count >= most)
    return [step * number for number in range(int(most / step) + 1)]
