"""Avro in Confluent's wire format, with schemas from the Schema Registry."""

import io
import json
from typing import Any

import fastavro
from confluent_kafka.schema_registry import Schema, SchemaRegistryClient

from conan_daemon.config.tables import ConfigError
from conan_daemon.kafka.clients import BrokerError
from conan_stream.errors import InputError
from conan_stream.readers.record_rows import Record

MAX_AVRO_BYTES = 2**17  # a decimal takes time quadratic in its length
_SCHEMA_NOT_FOUND = 40403


class AvroReader:
    """Raises InputError for a bad message, and BrokerError while the registry does not answer.

    Fetching and decoding are kept apart, so that the one's failure is never taken for the other's.
    """

    def __init__(self, settings: dict[str, Any]) -> None:
        try:
            self._registry = SchemaRegistryClient({"timeout": 5, "max.retries": 0} | settings)
        except (ValueError, TypeError, OSError) as error:
            raise ConfigError(f"[schema_registry] {error}") from None
        self._schemas: dict[int, Any] = {}

    def __call__(self, message: bytes) -> Record:
        if len(message) < 6 or message[0] != 0:
            raise InputError("it is not Avro in the Schema Registry's wire format")
        if len(message) > MAX_AVRO_BYTES:
            raise InputError(f"the message has {len(message):,} bytes; at most {MAX_AVRO_BYTES:,}")
        schema_id = int.from_bytes(message[1:5])
        if not 0 < schema_id < 2**31:  # the registry's answer would look like an outage
            raise InputError(f"no registry has a schema {schema_id}")
        if schema_id not in self._schemas:
            self._schemas[schema_id] = _parsed(self._fetch(schema_id))
        try:
            return Record(
                fastavro.schemaless_reader(io.BytesIO(message[5:]), self._schemas[schema_id])
            )
        except Exception as error:  # fastavro raises whatever the bytes lead it to
            raise InputError(f"the Avro does not fit its schema: {error!r:.200}") from None

    def _fetch(self, schema_id: int) -> list[Schema]:
        try:
            return self._with_references(self._registry.get_schema(schema_id))
        except Exception as error:
            if getattr(error, "error_code", None) == _SCHEMA_NOT_FOUND:
                raise InputError(f"the registry has no schema {schema_id}") from None
            raise BrokerError(f"the Schema Registry does not answer: {error!s:.200}") from None

    def _with_references(self, schema: Schema) -> list[Schema]:
        """Each after those that it refers to."""
        schemas = []
        for reference in schema.references or ():
            found = self._registry.get_version(str(reference.subject), reference.version or 0, True)
            schemas += self._with_references(found.schema)
        return [*schemas, schema]


def _parsed(schemas: list[Schema]) -> Any:
    if schemas[-1].schema_type not in (None, "AVRO"):
        raise InputError(f"its schema is {schemas[-1].schema_type}, not Avro")
    named: dict[str, Any] = {}
    try:
        for text in dict.fromkeys(schema.schema_str or "" for schema in schemas):
            if _is_unbounded(json.loads(text), ()):
                raise ValueError("it is recursive, or has an array of nulls")
            parsed = fastavro.parse_schema(json.loads(text), named)
    except Exception as error:
        raise InputError(f"its schema cannot be used: {error!s:.200}") from None
    return parsed


def _is_unbounded(schema: Any, enclosing: tuple[str, ...]) -> bool:
    """Whether a few bytes could overflow the decoder's stack, or keep it counting for ever."""
    if isinstance(schema, str):
        return schema.rpartition(".")[2] in enclosing
    if isinstance(schema, list):
        return any(_is_unbounded(option, enclosing) for option in schema)
    if not isinstance(schema, dict):
        return False
    if schema.get("type") == "record":
        enclosing += (schema["name"].rpartition(".")[2],)
    inner = [schema.get(key) for key in ("type", "fields", "items", "values")]
    return schema.get("items") == "null" or _is_unbounded(inner, enclosing)
