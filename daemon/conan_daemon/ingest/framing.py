"""What is around a message's value: the id of its schema, its headers and its key."""

import gc
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from operator import itemgetter
from typing import Any, Generic
from uuid import UUID

import msgspec
import numpy as np
from confluent_kafka import Message

from conan_stream.errors import InputError
from conan_stream.intake.cdc.envelope import DELETED, MOVES, OP, SNAPSHOT
from conan_stream.intake.sources.messages.contract import NO_RECORD, Schema
from conan_stream.intake.sources.messages.fields import Messages
from conan_stream.intake.sources.messages.json import read_connect_json
from conan_stream.jit.arrays import Int64s
from conan_stream.model.json_text import decode_json

SchemaId = int | str  # a number, or a GUID
Headers = dict[str, Any]

VALUE_SCHEMA, KEY_SCHEMA = "__value_schema_id", "__key_schema_id"

_PREFIX_BYTES = {b"\0": 5, b"\1": 17}  # by the first: an id follows, or a GUID
_MARKS = {"__debezium-operation": OP} | {name: name for name in (OP, DELETED, SNAPSHOT, *MOVES)}
_USED = {*_MARKS, VALUE_SCHEMA, KEY_SCHEMA}
_STRUCT = re.compile(r"Struct\{(.*)\}")  # as Connect's StringConverter writes one
_read_any = msgspec.json.Decoder()


@dataclass
class Framed(Generic[Schema]):
    """Values or keys in Confluent's wire format: the library's `WireFormat`."""

    messages: Messages
    topics: list[str]
    part: str  # "key" or "value"
    kind: str  # the name of the format
    schema_of: Callable[[SchemaId, str], Schema]

    def split(self, row: int, most_bytes: int) -> tuple[Schema, bytes]:
        schema_id, body = unframed(message := self.messages[row] or b"")
        if schema_id is None or not body:
            raise InputError(f"it is not {self.kind} in the Schema Registry's wire format")
        if len(message) > most_bytes:
            raise InputError(f"the message has {len(message):,} bytes; at most {most_bytes:,}")
        return self.schema_of(schema_id, subject_of(self.topics[row], self.part)), body

    def by_prefix(self) -> Iterable[Int64s]:
        starts, topics = [message[:5] if message else b"" for message in self.messages], self.topics
        if starts and starts.count(starts[0]) == topics.count(topics[0]) == len(starts):
            return [np.arange(len(starts))]
        rows_of = defaultdict(list)
        for row, kind in enumerate(zip(topics, starts, strict=True)):
            rows_of[kind].append(row)
        return map(np.array, rows_of.values())


def subject_of(topic: str | None, part: str) -> str:
    """Names it as serializers do by default. It tells a registry in which context an id is."""
    return f"{topic}-{part}"


def unframed(message: bytes) -> tuple[SchemaId | None, bytes]:
    """The schema's id, if the message starts with one, and the rest."""
    size = _PREFIX_BYTES.get(message[:1])
    if size is None or len(message) < size:
        return None, message
    name = message[1:size]
    return (str(UUID(bytes=name)) if message[0] else int.from_bytes(name)), message[size:]


def framed(data: bytes, header: bytes | None, is_protobuf: bool) -> bytes:
    """A header holds just what the prefix would, so it is put where the prefix would be."""
    schema_id, indexes = unframed(header or b"")
    if not header or schema_id is None or data.startswith(header):
        return data
    if is_protobuf:  # which never starts as a prefix does
        return data if data[:1] in _PREFIX_BYTES else header + (b"" if indexes else b"\0") + data
    return header.removesuffix(indexes) + data


def used_headers(messages: Sequence[Message]) -> dict[int, Headers]:
    """By row. Of several with one name the last counts, as in Kafka's own clients."""
    try:
        every: list[Any] = list(map(Message.headers, messages))
    except (SystemError, UnicodeDecodeError):
        every = list(map(_mended_headers, messages))
    if _USED.isdisjoint(map(itemgetter(0), chain.from_iterable(filter(None, every)))):
        return {}
    return {
        row: used
        for row, headers in enumerate(every)
        if headers and (used := {name: value for name, value in headers if name in _USED})
    }


def _mended_headers(message: Message) -> list[Any]:
    """For a name that is not UTF-8, confluent-kafka raises once and then keeps a pair with a hole
    in it. To unpack that would crash the process; the collector alone can look inside."""
    pairs: list[Any] = []
    for _ in range(2):
        with suppress(SystemError, UnicodeDecodeError):
            pairs = [pair for pair in message.headers() or () if len(gc.get_referents(pair)) == 2]
    message.set_headers(pairs)
    return pairs


def marks_in(headers: Headers) -> dict[str, Any]:
    found = ((mark, headers.get(name)) for name, mark in _MARKS.items())
    read = ((mark, loosely_read(value)) for mark, value in found if value)
    return {mark: value if mark in MOVES else str(value) for mark, value in read}


def loosely_read(data: bytes) -> Any:
    """A key or a header, as any of Connect's converters for text writes it."""
    with suppress(InputError):
        if data.startswith(b"{"):
            return None if (record := read_connect_json(data)) is NO_RECORD else record
        if data.startswith(b'"') or data == b"null":
            return decode_json(_read_any, data)
    try:
        text = data.decode()
    except UnicodeDecodeError:
        return None
    if struct := _STRUCT.fullmatch(text):
        return dict(pair.partition("=")[::2] for pair in struct[1].split(","))
    return text if text.isprintable() else None
