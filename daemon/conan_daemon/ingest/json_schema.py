"""Connect's logical types, as its converter for JSON Schema notes them in the registry."""

import json
from typing import Any

from confluent_kafka.schema_registry import Schema

from conan_daemon.ingest.registry import References, Schemas
from conan_stream.intake.sources.messages.logical_types import (
    Converter,
    connect_type,
    of_fields,
    of_items,
)

_CONNECTS = ("io.debezium.", "org.apache.kafka.connect.")


def json_schemas(settings: dict[str, Any]) -> Schemas[Converter | None]:
    return Schemas(settings, "JSON", _parsed)


def _parsed(schema: Schema, _: References) -> Converter | None:
    root = json.loads(schema.schema_str or "")
    defined: dict[str, Converter | None] = {}

    def converter(part: Any) -> Converter | None:
        if not isinstance(part, dict):
            return None
        if target := part.get("$ref"):
            if target not in defined:
                defined[target] = None  # for now, in case it holds itself
                name = target.removeprefix("#/definitions/")
                defined[target] = converter(root.get("definitions", {}).get(name))
            return defined[target]
        if options := part.get("oneOf"):  # how a column that may be null is written
            real = [option for option in options if option.get("type") != "null"]
            return converter(real[0]) if len(real) == 1 else None
        if "properties" in part:
            return of_fields({key: converter(inner) for key, inner in part["properties"].items()})
        if inner := part.get("items") or part.get("additionalProperties"):
            return of_items(converter(inner))
        title = str(part.get("title"))
        is_connects = title.startswith(_CONNECTS)
        return connect_type(title, part.get("connect.parameters")) if is_connects else None

    return converter(root)
