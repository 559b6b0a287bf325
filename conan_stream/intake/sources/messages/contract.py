"""What each format of message provides: `json.py`, `avro.py` and `protobuf.py`."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, Generic, Protocol, TypeVar

from conan_stream.intake.sources.messages.fields import Fields, Messages, Paths
from conan_stream.jit.arrays import Int64s

Schema = TypeVar("Schema", covariant=True)

NO_RECORD = object()  # what a tombstone decodes to


class Encoded(Protocol):
    """The values or the keys of a batch of messages."""

    def __len__(self) -> int: ...

    def record(self, row: int) -> Any:
        """Decodes one message with a library. Raises InputError, which says what is wrong."""

    def find(self, paths: Paths) -> Fields | None:
        """Scans all the messages with a kernel, if the format has one. The kernel declines each
        message that `record` might refuse, or read in another way."""
        return None


class WireFormat(Protocol[Schema]):
    """Messages that begin with the id of their schema. Only the caller can reach the registry."""

    messages: Messages

    def split(self, row: int, most_bytes: int) -> tuple[Schema, bytes]:
        """Returns a message's schema and what follows the id. Raises InputError if it cannot."""

    def by_prefix(self) -> Iterable[Int64s]:
        """Groups the rows that are likely to have the same schema."""


class WireEncoded(Encoded, Generic[Schema]):
    """Messages in the wire format. Each format says how to decode one that is no tombstone."""

    def __init__(self, wire: WireFormat[Schema]) -> None:
        self._wire = wire

    def __len__(self) -> int:
        return len(self._wire.messages)

    def record(self, row: int) -> Any:
        return NO_RECORD if self._wire.messages[row] is None else self._decode(row)

    @abstractmethod
    def _decode(self, row: int) -> Any: ...


class Records(Encoded):
    """Messages that are decoded already."""

    def __init__(self, records: Sequence[Any]) -> None:
        self._records = records

    def __len__(self) -> int:
        return len(self._records)

    def record(self, row: int) -> Any:
        return self._records[row]
