"""Arranging paths in layers, one for each step, so an account may stand in several.

Small accounts are pooled and the longest paths are folded, so the figure stays readable for 4
accounts and for 500.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from conan_stream.model.alert import Path

FEW_STEPS, _MOST_STEPS = 4, 16
_MOST_FOLDED = 0.1  # of the money, unless that takes more than _MOST_STEPS
_GAP, _DUMMY_GAP = 7, 3


class Node(NamedTuple):
    layer: int
    # "account"; "pool" for the layer's small accounts together; "fold" for the steps left out of
    # long paths; or "dummy", as in Sugiyama's layout, for money that only passes the layer.
    kind: str
    account: str = ""


@dataclass
class Layers:
    count: int
    values: dict[Node, float]
    links: dict[tuple[Node, Node], float]
    pooled: Counter[int]  # how many accounts each layer's pool holds
    folded: list[int]  # how many steps each folded path has in the fold

    def breadth(self, scale: float, label_space: float) -> float:
        """Of the broadest layer."""
        return max(self._breadths(scale, label_space).values())

    def offsets(
        self, scale: float, label_space: float, dummies_aside: bool = False
    ) -> dict[Node, float]:
        """Nodes go in the order of what feeds them, to keep ribbons from crossing.

        Dummy nodes that are set aside run straight along the edge, past any number of layers.
        """
        breadths, offsets = self._breadths(scale, label_space), dict[Node, float]()

        def order(node: Node) -> tuple[bool, float]:
            fed = sum(
                (offsets[tail] + self.values[tail] * scale / 2) * value
                for (tail, head), value in self.links.items()
                if head == node
            )
            place = fed / self.values[node] if node.layer else -self.values[node]
            return node.kind in ("pool", "fold"), place

        for layer in range(self.count):
            nodes = sorted((node for node in self.values if node.layer == layer), key=order)
            aside = [node for node in nodes if dummies_aside and node.kind == "dummy"]
            at, slack = 0.0, max(breadths.values()) - breadths[layer]
            for run in (aside, [node for node in nodes if node not in aside]):
                for node in run:
                    space = self._space(node, scale, label_space)
                    offsets[node] = at + (space - self.values[node] * scale) / 2
                    at += space
                at += slack / 2
        return offsets

    def _breadths(self, scale: float, label_space: float) -> dict[int, float]:
        breadths: defaultdict[int, float] = defaultdict(float)
        for node in self.values:
            breadths[node.layer] += self._space(node, scale, label_space)
        return breadths

    def _space(self, node: Node, scale: float, label_space: float) -> float:
        size = self.values[node] * scale
        return size + _DUMMY_GAP if node.kind == "dummy" else max(size, label_space) + _GAP


def steps_to_draw(paths: list[Path]) -> int:
    """Enough to show nearly all of the money's paths whole."""
    longest_first = sorted(paths, key=lambda path: -len(path.payments))
    foldable = _MOST_FOLDED * sum(float(path.amount) for path in paths)
    for path in longest_first:
        foldable -= float(path.amount)
        if foldable < 0:
            break
    longest, needed = len(longest_first[0].payments) - 1, len(path.payments) - 1
    return min(longest, max(FEW_STEPS, needed), _MOST_STEPS)


def layers_of(paths: list[Path], steps: int, most_in_a_layer: int) -> Layers:
    amounts = [float(path.amount) for path in paths]
    routes = [_route(path, steps) for path in paths]
    small = _small(_values(routes, amounts), steps + 2, most_in_a_layer, sum(amounts))

    def shown(node: Node, sink: Node) -> Node:
        if node.kind == "dummy" and sink in small:
            return Node(node.layer, "dummy")
        return Node(node.layer, "pool") if node in small else node

    routes = [[shown(node, route[-1]) for node in route] for route in routes]
    links: defaultdict[tuple[Node, Node], float] = defaultdict(float)
    for route, amount in zip(routes, amounts, strict=True):
        for link in pairwise(route):
            links[link] += amount
    folded = [len(path.payments) - steps for path in paths if len(path.payments) - 1 > steps]
    pooled = Counter(node.layer for node in small)
    return Layers(steps + 2, _values(routes, amounts), links, pooled, folded)


def _route(path: Path, steps: int) -> list[Node]:
    between = [("account", hop.payee) for hop in path.payments[:-1]]
    if len(between) > steps:
        between[steps - 2 : -1] = [("fold", "")]
    sink = path.payments[-1].payee
    between += [("dummy", sink)] * (steps - len(between))
    stops = [("account", path.payments[0].payer), *between, ("account", sink)]
    return [Node(layer, *stop) for layer, stop in enumerate(stops)]


def _values(routes: list[list[Node]], amounts: list[float]) -> dict[Node, float]:
    values: defaultdict[Node, float] = defaultdict(float)
    for route, amount in zip(routes, amounts, strict=True):
        for node in route:
            values[node] += amount
    return values


def _small(values: dict[Node, float], layers: int, most: int, total: float) -> set[Node]:
    small: set[Node] = set()
    for layer in range(layers):
        accounts = [node for node in values if node[:2] == (layer, "account")]
        space = most - (Node(layer, "fold") in values)
        if len(accounts) > space:
            accounts.sort(key=lambda node: -values[node])
            small.update(accounts[space - 1 :])
            if 0 < layer < layers - 1:
                small.update(node for node in accounts if values[node] < total / 100)
    return small
