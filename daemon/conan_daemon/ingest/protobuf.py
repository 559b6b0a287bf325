"""Protobuf in Confluent's wire format, with schemas from the Schema Registry."""

import base64
from typing import Any

# Importing it puts the files that a registry takes for granted into the default pool.
import confluent_kafka.schema_registry.protobuf  # noqa: F401
from confluent_kafka.schema_registry import Schema
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.type import decimal_pb2  # noqa: F401  (nor is this one always referred to)

from conan_daemon.ingest.framing import unframed
from conan_daemon.ingest.protobuf_values import MessageValues
from conan_daemon.ingest.registry import References, Schemas
from conan_stream.errors import InputError, quoted
from conan_stream.intake.sources.messages.record_rows import Record
from conan_stream.limits import MAX_MESSAGE_BYTES

_DEEPEST_INDEX = 100
_NOT_FRAMED = "it is not Protobuf in the Schema Registry's wire format"


class ProtobufReader:
    """Raises InputError for a bad message, and BrokerError while the registry does not answer."""

    def __init__(self, settings: dict[str, Any]) -> None:
        self._schemas = Schemas(settings, "Protobuf", _File)

    def __call__(self, message: bytes) -> Record:
        schema_id, rest = unframed(message)
        if schema_id is None:
            raise InputError(_NOT_FRAMED)
        if (size := len(message)) > MAX_MESSAGE_BYTES:
            raise InputError(f"the message has {size:,} bytes; at most {MAX_MESSAGE_BYTES:,}")
        file = self._schemas.get(schema_id, getattr(message, "subject", None))
        indexes, body = _split_indexes(rest)
        kind = file.message_class(indexes)
        try:
            return Record(file.values(kind.FromString(body)))
        except Exception as error:  # DecodeError, and whatever an odd schema leads to
            raise InputError(f"the Protobuf does not fit its schema: {error!s:.200}") from None


class _File:
    """Each has a pool of its own, as the versions of a schema use the same names."""

    def __init__(self, schema: Schema, references: References) -> None:
        self._pool, self._references = descriptor_pool.DescriptorPool(), references
        self._added: set[str] = set()
        self._classes: dict[tuple[int, ...], Any] = {}
        self._root = _file_of(schema, "the registered schema")
        self._add(self._root)
        self.values = MessageValues()

    def _add(self, file: Any) -> None:
        self._added.add(file.name)
        for name in file.dependency:
            if name not in self._added:
                given = self._references.get(name)
                self._add(_file_of(given, name) if given else _well_known(name))
        self._pool.AddSerializedFile(file.SerializeToString())

    def message_class(self, indexes: tuple[int, ...]) -> Any:
        """The indexes lead from the file's messages down through those declared inside them."""
        if indexes not in self._classes:
            names, choices = [self._root.package], self._root.message_type
            for index in indexes:
                if not 0 <= index < len(choices):
                    raise InputError(f"its schema has no message at the indexes {list(indexes)}")
                names.append(choices[index].name)
                choices = choices[index].nested_type
            descriptor = self._pool.FindMessageTypeByName(".".join(filter(None, names)))
            self._classes[indexes] = message_factory.GetMessageClass(descriptor)
        return self._classes[indexes]


def _file_of(schema: Schema, name: str) -> Any:
    encoded = base64.b64decode(schema.schema_str or "", validate=True)
    file = descriptor_pb2.FileDescriptorProto.FromString(encoded)
    file.name = name
    return file


def _well_known(name: str) -> Any:
    try:
        encoded = descriptor_pool.Default().FindFileByName(name).serialized_pb
    except KeyError:
        raise ValueError(f"it imports {quoted(name)}, but has no reference to it") from None
    return descriptor_pb2.FileDescriptorProto.FromString(encoded)


def _split_indexes(data: bytes) -> tuple[tuple[int, ...], bytes]:
    """A count and then as many indexes. A count of 0 stands for the first message."""
    count, at = _zigzag(data, 0)
    if not 0 <= count <= _DEEPEST_INDEX:
        raise InputError(_NOT_FRAMED)
    indexes = []
    for _ in range(count):
        index, at = _zigzag(data, at)
        indexes.append(index)
    return tuple(indexes) or (0,), data[at:]


def _zigzag(data: bytes, start: int) -> tuple[int, int]:
    number = 0
    for place, byte in enumerate(data[start : start + 5]):
        number |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return (number >> 1) ^ -(number & 1), start + place + 1
    raise InputError(_NOT_FRAMED)
