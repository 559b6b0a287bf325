"""What a kernel finds in a batch of messages: where the values at some paths are, as text.

A kernel declines whatever is unusual or wrong. A library then reads that message, so that it alone
defines what is valid and words the errors.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from conan_stream.jit.arrays import Bools, Bytes, Int64s
from conan_stream.jit.kernels import inner_kernel
from conan_stream.model.batch import Texts

# The kinds of value. Those up to INTEGER can be identifiers. COMPOSITE is an array or an empty
# object. ESCAPED is a JSON string whose escapes have not been read.
NULL, STRING, INTEGER, NUMBER, BOOLEAN, COMPOSITE, OBJECT, ESCAPED = range(8)
DECLINED = -1

Messages = Sequence[bytes | None]
Path = tuple[str, ...]  # keys, of which the last may be a dotted path
WRAPPER = ("schema",), ("payload",)  # Kafka Connect's, around a value that has its schema with it


class Tree(NamedTuple):
    """Key 0 is the message, and the members of `key` are `firsts[key]:firsts[key + 1]`."""

    names: Texts
    firsts: Int64s
    parents: Int64s


class Paths:
    """Numbers the keys that a kernel looks for: those along the paths, and the wrapper's."""

    def __init__(self, paths: Iterable[Path]) -> None:
        root: dict[str, Any] = {}
        paths = list(paths)
        for *outer, last in (*paths, *WRAPPER):
            node, steps = root, [*outer, *last.split(".")]
            for place, step in enumerate(steps):
                if place >= len(outer):
                    node.setdefault(".".join(steps[place:]), {})
                node = node.setdefault(step, {})
        nodes: list[tuple[Path, int, dict[str, Any]]] = [(("",), 0, root)]
        firsts = []
        for key, (path, _, members) in enumerate(nodes):
            firsts.append(len(nodes))
            nodes += [((*path, name), key, inner) for name, inner in members.items()]
        self.keys = {path[1:]: key for key, (path, _, _) in enumerate(nodes)}
        self.wanted = [self.key(*path) for path in paths]
        self.dotted = [key for path, key in self.keys.items() if path and "." in path[-1]]
        self.indexed = [node[1] for node in nodes if node[0][-1].isdecimal()]  # may be arrays
        names, parents = Texts.of([node[0][-1] for node in nodes]), [node[1] for node in nodes]
        self.tree = Tree(names, np.array([*firsts, len(nodes)]), np.array(parents))

    def key(self, *path: str) -> int:
        return self.keys[*path[:-1], *path[-1].split(".")]


class Fields(NamedTuple):
    """`starts`, `ends` and `kinds` have a row for each key, and a column for each message."""

    data: Bytes
    starts: Int64s
    ends: Int64s
    kinds: Bytes
    declined: Bools
    has_others: Bools  # members of the message itself that no path names
    is_seen: Bools  # for each key; until it is, its `starts` and `ends` are not even cleared

    @classmethod
    def of(cls, messages: Messages, paths: Paths, spare: int = 0) -> tuple["Fields", Int64s]:
        """Returns empty fields, and where each message starts. A zero byte follows each message,
        and ends every loop that would run past it. Then come `spare` bytes to write in."""
        present = [message or b"" for message in messages]
        data = np.frombuffer(bytearray(b"\0").join([*present, bytes(spare)]), np.uint8)
        bounds = np.fromiter(map(len, [b"", *present]), np.int64, len(present) + 1).cumsum()
        shape = len(paths.keys), len(present)
        spans, kinds = np.empty((2, *shape), np.int64), np.zeros(shape, np.uint8)
        declined, has_others, is_seen = (np.zeros(shape[n], np.bool_) for n in (1, 1, 0))
        fields = cls(data, spans[0], spans[1], kinds, declined, has_others, is_seen)
        return fields, bounds + np.arange(len(bounds))

    def texts(self, key: int) -> Texts:
        """A copy, which does not keep the rest of the messages alive."""
        if not self.is_seen[key]:
            return Texts(np.zeros(1, np.uint8), *np.zeros((2, len(self.declined)), np.int64))
        return self.view(key).compacted()

    def view(self, key: int) -> Texts:
        return Texts(self.data, self.starts[key], self.ends[key])

    def has(self, key: int) -> Bools:
        """Which messages have the key, even if its value is null."""
        return self.starts[key] > 0 if self.is_seen[key] else np.zeros_like(self.declined)


@inner_kernel
def note_value(fields: Fields, key: int, row: int, kind: int, start: int, end: int) -> None:
    if not fields.is_seen[key]:
        fields.is_seen[key] = True
        for other in range(len(fields.declined)):
            fields.starts[key, other] = fields.ends[key, other] = 0
    fields.kinds[key, row], fields.starts[key, row], fields.ends[key, row] = kind, start, end


@inner_kernel
def past_character(data: Bytes, at: int) -> int:
    """Returns the end of a UTF-8 character of several bytes."""
    first, second = data[at], data[at + 1]
    least = 0xA0 if first == 0xE0 else 0x90 if first == 0xF0 else 0x80  # or it could be shorter
    most = 0x9F if first == 0xED else 0x8F if first == 0xF4 else 0xBF  # or it is no character
    if not (0xC2 <= first <= 0xF4 and least <= second <= most):
        return DECLINED
    end = at + 2 + int(first >= 0xE0) + int(first >= 0xF0)
    for later in range(at + 2, end):
        if data[later] >> 6 != 2:
            return DECLINED
    return end
