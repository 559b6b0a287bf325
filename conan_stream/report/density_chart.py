"""Density against group size."""

import math

from conan_stream.model.alert import Alert
from conan_stream.report.markup import WIDTH, Markup, figure, label, rough, tag

_LEFT, _RIGHT = 135, WIDTH - 45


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
