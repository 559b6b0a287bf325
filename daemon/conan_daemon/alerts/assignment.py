"""One partition of the queries while this instance holds it, and which of them are answered."""

import base64
import json
import threading
import zlib
from collections.abc import Collection
from dataclasses import dataclass
from itertools import accumulate, pairwise

from confluent_kafka import TopicPartition

from conan_stream.model.query import Cancel, Query
from conan_stream.model.query_message import Posted

_PREFIX = "answered-1:"  # the version of the format
MOST_METADATA_BYTES = 3500  # brokers take 4,096 by default


class Assignment:
    """Queries finish out of order, so the committed offset is that of the first unanswered one.

    With exactly-once delivery, the commit's metadata lists the other unanswered offsets and the
    end of what was read, so that the next holder can pass over the rest. Its format is the prefix,
    then in base64 and zlib a JSON list of the steps from the committed offset through those.
    """

    def __init__(self, topic: str, number: int, committed: TopicPartition | None = None) -> None:
        self.topic, self.number, self.held = topic, number, True
        self._lock = threading.Lock()
        self._unanswered: set[int] = set()
        self._read_to = -1
        self._inherited: set[int] = set()
        self._inherited_from = self._inherited_end = -1
        if committed is not None:
            *unanswered, self._inherited_end = _decode(committed.offset, committed.metadata or "")
            self._inherited, self._inherited_from = set(unanswered), committed.offset

    def read(self, offset: int) -> bool:
        """Returns whether it still needs an answer."""
        with self._lock:
            if offset < max(self._inherited_from, self._read_to):  # the log was cut back
                self._inherited, self._inherited_from, self._inherited_end = set(), -1, -1
            self._read_to = offset + 1
            is_open = offset >= self._inherited_end or offset in self._inherited
            if is_open:
                self._unanswered.add(offset)
            return is_open

    def answered(self, offset: int) -> None:
        with self._lock:
            self._unanswered.discard(offset)

    @property
    def answered_to(self) -> int:
        """The first offset that has no answer yet, or -1 before anything is read."""
        with self._lock:
            return min(self._unanswered, default=self._read_to)

    def commit_with(self, answered: Collection[int]) -> TopicPartition:
        """What to commit together with the answers to these offsets."""
        with self._lock:
            unread = {offset for offset in self._inherited if offset >= self._read_to}
            unanswered = sorted((self._unanswered | unread).difference(answered))
            offsets = [*unanswered, max(self._read_to, self._inherited_end, 0)]
        steps = json.dumps([later - earlier for earlier, later in pairwise(offsets)]).encode()
        metadata = _PREFIX + base64.b64encode(zlib.compress(steps)).decode() if unanswered else ""
        return TopicPartition(self.topic, self.number, offsets[0], metadata)


def _decode(offset: int, metadata: str) -> list[int]:
    if not metadata.startswith(_PREFIX):
        return [offset]
    steps = json.loads(zlib.decompress(base64.b64decode(metadata.removeprefix(_PREFIX))))
    return list(accumulate(steps, initial=offset))


@dataclass(eq=False)
class Job:
    """A message of the queries topic, from when it is read until it is answered."""

    query: Posted
    value: bytes
    assignment: Assignment
    offset: int
    timestamp: int
    origin: str  # identifies the message, whichever instance reads it
    read_at: float
    has_begun: bool = False  # a clean stop gives these a moment to finish

    @property
    def is_about_a_watch(self) -> bool:
        query = self.query
        return isinstance(query, Cancel) or (isinstance(query, Query) and query.watch is not None)
