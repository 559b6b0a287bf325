"""Avro messages, whose schemas are in a registry."""

import io
import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import fastavro
from fastavro.read import LOGICAL_READERS

from conan_stream.errors import InputError, quoted
from conan_stream.intake.sources.messages.avro_fields import (
    MAX_AVRO_BYTES,
    MEANING,
    Program,
    find_avro_fields,
    program_of,
)
from conan_stream.intake.sources.messages.contract import WireEncoded
from conan_stream.intake.sources.messages.fields import Fields, Paths
from conan_stream.intake.sources.messages.logical_types import (
    AVRO_TYPES,
    Converter,
    Scaled,
    as_uuid,
    connect_type,
    scaled_decimal,
)

_MOST_TYPES = 50_000
_PRIMITIVES = ("null", "boolean", "int", "long", "float", "double", "bytes", "string")
_NAMED = ("record", "error", "enum", "fixed")


def _converted(value: Any, schema: Any, _: Any) -> Any:
    return schema[MEANING](value)


LOGICAL_READERS.update({f"{kind}-{MEANING}": _converted for kind in (*_PRIMITIVES, "fixed")})


class AvroSchema:
    def __init__(self, text: str, references: Mapping[str, str]) -> None:
        expansion, root = _Expansion(), json.loads(text)
        for reference in reversed(list(references.values())):
            expansion.define(json.loads(reference), "")
        expansion.define(root, "")
        self.parsed = fastavro.parse_schema(expansion.expanded(root, "", ()))
        self.programs: dict[Paths, Program] = {}


class Avro(WireEncoded[AvroSchema]):
    def _decode(self, row: int) -> Any:
        schema, body = self._wire.split(row, MAX_AVRO_BYTES)
        try:
            return fastavro.schemaless_reader(io.BytesIO(body), schema.parsed)
        except Exception as error:  # fastavro raises whatever the bytes lead it to
            raise InputError(f"the Avro does not fit its schema: {error!r:.200}") from None

    def find(self, paths: Paths) -> Fields:
        messages, groups = self._wire.messages, []
        for rows in self._wire.by_prefix():
            with suppress(InputError, RecursionError):  # they are declined, and `record` says why
                schema, body = self._wire.split(rows[0], MAX_AVRO_BYTES)
                if paths not in schema.programs:
                    schema.programs[paths] = program_of(schema.parsed, paths)
                prefix = (messages[rows[0]] or b"")[: -len(body)]
                groups.append((schema.programs[paths], prefix, rows))
        return find_avro_fields(messages, paths, groups)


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
    if logical == "uuid" and (schema["type"] == "string" or schema.get("size") == 16):
        convert = as_uuid
    elif logical == "big-decimal" and schema["type"] == "bytes":
        convert = _big_decimal
    elif logical == "decimal" and schema["type"] in ("bytes", "fixed"):
        convert = Scaled(schema.get("scale", 0))
    else:
        convert = connect_type(schema.get("connect.name"), schema.get("connect.parameters"))
        convert = convert or AVRO_TYPES.get(logical)
    return {"logicalType": MEANING, MEANING: convert} if convert else {}


def _big_decimal(encoded: bytes) -> Any:
    """It is itself Avro: the digits as bytes, and then their scale."""
    file = io.BytesIO(encoded)
    with suppress(Exception):  # fastavro raises whatever the bytes lead it to
        digits, scale = (fastavro.schemaless_reader(file, kind) for kind in ("bytes", "int"))
        if not file.read():
            return scaled_decimal(digits, scale)
    return InputError(f"holds {quoted(encoded)}, which is not a big-decimal")


def _takes_no_bytes(schema: Any) -> bool:
    if not isinstance(schema, dict):
        return bool(schema == "null")
    if schema["type"] == "record":
        return all(_takes_no_bytes(field["type"]) for field in schema["fields"])
    return bool(schema["type"] == "null" or schema.get("size", 1) <= 0)
