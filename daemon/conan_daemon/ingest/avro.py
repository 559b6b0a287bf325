"""Avro in Confluent's wire format, with schemas from the Schema Registry."""

import io
import json
from collections import defaultdict
from contextlib import suppress
from typing import Any

import fastavro
import numpy as np
from confluent_kafka.schema_registry import Schema
from fastavro.read import LOGICAL_READERS

from conan_daemon.ingest.framing import unframed
from conan_daemon.ingest.registry import References, Schemas
from conan_stream.errors import InputError, quoted
from conan_stream.intake.sources.messages.avro_fields import (
    MAX_AVRO_BYTES,
    MEANING,
    Program,
    find_avro_fields,
    program_of,
)
from conan_stream.intake.sources.messages.fields import Fields, Messages, Paths
from conan_stream.intake.sources.messages.logical_types import (
    AVRO_TYPES,
    Converter,
    Scaled,
    connect_type,
)
from conan_stream.intake.sources.messages.record_rows import Record

_MOST_TYPES = 50_000
_PRIMITIVES = ("null", "boolean", "int", "long", "float", "double", "bytes", "string")
_NAMED = ("record", "error", "enum", "fixed")


def _converted(value: Any, schema: Any, _: Any) -> Any:
    return schema[MEANING](value)


LOGICAL_READERS.update({f"{kind}-{MEANING}": _converted for kind in (*_PRIMITIVES, "fixed")})


class AvroReader:
    """Raises InputError for a bad message, and BrokerError while the registry does not answer."""

    def __init__(self, settings: dict[str, Any]) -> None:
        self._schemas = Schemas(settings, "Avro", _parsed)
        self._programs: dict[tuple[bytes, str, Paths], Program] = {}

    def __call__(self, message: bytes) -> Record:
        schema_id, body = unframed(message)
        if schema_id is None or not body:
            raise InputError("it is not Avro in the Schema Registry's wire format")
        if len(message) > MAX_AVRO_BYTES:
            raise InputError(f"the message has {len(message):,} bytes; at most {MAX_AVRO_BYTES:,}")
        schema = self._schemas.get(schema_id, getattr(message, "subject", None))
        try:
            return Record(fastavro.schemaless_reader(io.BytesIO(body), schema))
        except Exception as error:  # fastavro raises whatever the bytes lead it to
            raise InputError(f"the Avro does not fit its schema: {error!r:.200}") from None

    def find(self, topics: list[str], part: str, messages: Messages, paths: Paths) -> Fields:
        """`part` is "key" or "value". What it declines is left for a call, which says why."""
        starts, groups = [message[:5] if message else b"" for message in messages], []
        rows_of: dict[tuple[str, bytes], Any] = defaultdict(list)
        if starts and starts.count(starts[0]) == topics.count(topics[0]) == len(starts):
            rows_of[topics[0], starts[0]] = np.arange(len(starts))
        else:
            for row, kind in enumerate(zip(topics, starts, strict=True)):
                rows_of[kind].append(row)
        for (topic, _), rows in rows_of.items():
            schema_id, body = unframed(first := messages[rows[0]] or b"")
            if schema_id is not None and body and len(first) <= MAX_AVRO_BYTES:
                name = prefix, subject, _ = first[: -len(body)], f"{topic}-{part}", paths
                with suppress(InputError, RecursionError):
                    if name not in self._programs:
                        schema = self._schemas.get(schema_id, subject)
                        self._programs[name] = program_of(schema, paths)
                    groups.append((self._programs[name], prefix, np.asarray(rows)))
        return find_avro_fields(messages, paths, groups)


def _parsed(schema: Schema, references: References) -> Any:
    expansion, root = _Expansion(), json.loads(schema.schema_str or "")
    for reference in reversed(references.values()):
        expansion.define(json.loads(reference.schema_str or ""), "")
    expansion.define(root, "")
    return fastavro.parse_schema(expansion.expanded(root, "", ()))


class _Expansion:
    """Writes a schema out with no type referred to by name.

    It refuses one with which a few bytes could overflow the decoder's stack, or keep it counting
    for ever.
    """

    def __init__(self) -> None:
        self._definitions: dict[str, dict[str, Any]] = {}
        self._count = 0

    def define(self, schema: Any, namespace: str) -> None:
        if isinstance(schema, list):
            for inner in schema:
                self.define(inner, namespace)
        elif isinstance(schema, dict):
            if schema.get("type") in _NAMED:
                name = _full_name(schema, namespace)
                namespace = name.rpartition(".")[0]
                self._definitions[name] = schema | {"name": name, "namespace": namespace}
            self.define([field["type"] for field in schema.get("fields", ())], namespace)
            self.define([schema.get(key) for key in ("type", "items", "values")], namespace)

    def expanded(self, schema: Any, namespace: str, enclosing: tuple[str, ...]) -> Any:
        self._count += 1
        if self._count > _MOST_TYPES:
            raise ValueError(f"it has over {_MOST_TYPES:,} types")
        if isinstance(schema, list):
            return [self.expanded(option, namespace, enclosing) for option in schema]
        if isinstance(schema, str):
            if schema in _PRIMITIVES:
                return schema
            found = self._definitions.get(f"{namespace}.{schema}") if "." not in schema else None
            if not (schema := found or self._definitions.get(name := schema)):
                raise ValueError(f"it does not define {quoted(name)}")
        kind, own_name = schema["type"], f"type{self._count}"
        if kind in ("record", "error"):
            if (name := _full_name(schema, namespace)) in enclosing:
                raise ValueError("it is recursive")
            inside = name.rpartition(".")[0], (*enclosing, name)
            fields = [
                {"name": field["name"], "type": self.expanded(field["type"], *inside)}
                for field in schema["fields"]
            ]
            return {"type": "record", "name": own_name, "fields": fields}
        if kind == "enum":
            return {"type": kind, "name": own_name, "symbols": schema["symbols"]}
        if kind == "fixed":
            return {"type": kind, "name": own_name, "size": schema["size"]} | _meaning(schema)
        if kind == "map":
            return {"type": kind, "values": self.expanded(schema["values"], namespace, enclosing)}
        if kind == "array":
            if _takes_no_bytes(items := self.expanded(schema["items"], namespace, enclosing)):
                raise ValueError("it has an array of nulls")
            return {"type": kind, "items": items}
        if kind in _PRIMITIVES and (meaning := _meaning(schema)):
            return {"type": kind} | meaning
        return self.expanded(kind, namespace, enclosing)


def _full_name(schema: dict[str, Any], namespace: str) -> str:
    name, namespace = str(schema["name"]), schema.get("namespace", namespace)
    return name if "." in name or not namespace else f"{namespace}.{name}"


def _meaning(schema: dict[str, Any]) -> dict[str, Any]:
    """Connect's name comes before Avro's, so that a column reads the same as it does in JSON."""
    logical = schema.get("logicalType", "")
    convert: Converter | None
    if logical == "uuid" and schema["type"] == "string":
        return {"logicalType": logical}
    if logical == "decimal" and schema["type"] in ("bytes", "fixed"):
        convert = Scaled(schema.get("scale", 0))
    else:
        convert = connect_type(schema.get("connect.name"), schema.get("connect.parameters"))
        convert = convert or AVRO_TYPES.get(logical)
    return {"logicalType": MEANING, MEANING: convert} if convert else {}


def _takes_no_bytes(schema: Any) -> bool:
    if not isinstance(schema, dict):
        return bool(schema == "null")
    if schema["type"] == "record":
        return all(_takes_no_bytes(field["type"]) for field in schema["fields"])
    return bool(schema["type"] == "null" or schema.get("size", 1) <= 0)
