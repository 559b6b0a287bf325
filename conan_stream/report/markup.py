"""Building HTML and SVG so that a plain string is always text."""

import html
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

from conan_stream.model.summary import visible
from conan_stream.report.names import abbreviated

WIDTH = 900  # of every figure, in its own units


class Markup(str):
    """Already escaped."""


def tag(name: str, *children: str | Iterable[str], **attributes: object) -> Markup:
    """`kind` stands for `class`, and `_` in a name for `-`."""
    written = "".join(
        f' {"class" if key == "kind" else key.replace("_", "-")}="{html.escape(_plain(value))}"'
        for key, value in attributes.items()
    )
    parts = (part for child in children for part in ([child] if isinstance(child, str) else child))
    inner = "".join(p if isinstance(p, Markup) else html.escape(visible(p)) for p in parts)
    return Markup(f"<{name}{written}>{inner}</{name}>")


def _plain(value: object) -> str:
    return f"{value:.1f}" if isinstance(value, float) else str(value)


def section(title: str, about: str, content: str | Iterable[str], kind: str = "") -> Markup:
    return tag("section", tag("h2", title), tag("p", about, kind="about"), content, kind=kind)


def figure(description: str, height: float, *shapes: str | Iterable[str]) -> Markup:
    return tag(
        "svg", *shapes, viewBox=f"0 0 {WIDTH} {height:.0f}", role="img", aria_label=description
    )


def label(text: str, x: float, y: float, anchor: str = "start", kind: str = "note") -> Markup:
    return tag("text", text, x=x, y=y, text_anchor=anchor, kind=kind)


def shortened(name: str, space: float) -> str:
    """To fit a bold label of this width. The end is kept, since it tells addresses apart."""
    name = visible(abbreviated(name))
    if _width(name) <= space:
        return name
    head, tail = name[:-5][:60], name[-5:]
    while head and _width(f"{head}…{tail}") > space:
        head = head[:-1]
    return f"{head.rstrip()}…{tail}"


def _width(text: str) -> float:
    """An estimate for a wide font, since the reader's is not known."""

    def of(char: str) -> float:
        if char in "mwMW…@%" or unicodedata.east_asian_width(char) in "WF":
            return 12
        return 5 if char in " fijlrtI.,:'-()" else 9 if char.isupper() else 7.7

    return sum(map(of, text))


def rough(amount: Decimal | float) -> str:
    """Three digits, for a figure. The tables have the exact amounts."""
    number = float(f"{float(amount):.3g}")
    for size, suffix in ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k")):
        if size <= number < 1e15:
            return f"{number / size:g}{suffix}"
    return f"{number:g}"
