"""The JSON Schemas in config/. `make schemas` writes them anew."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from conan_stream.model.alert import Alert
from conan_stream.model.query_kinds import Name
from conan_stream.model.query_message import QueryMessage


class Payment(msgspec.Struct, rename={"payer": "from", "payee": "to"}):
    """A payment under the default field names. Other fields are ignored."""

    payer: Name
    payee: Name
    amount: Annotated[Any, Meta(extra_json_schema={"type": ["string", "number"], "minimum": 0})]
    time: Annotated[Any, Meta(extra_json_schema={"type": ["string", "number"]})]
    id: str | int | None = None


def schemas() -> dict[str, dict[str, Any]]:
    found = {}
    for name, kind in (("payment", Payment), ("query", QueryMessage), ("alert", Alert)):
        schema = msgspec.json.schema(kind)
        found[name] = {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
    for definition in found["alert"]["$defs"].values():  # an alert always has every field
        definition["required"] = list(definition["properties"])
        for field in definition["properties"].values():
            field.pop("default", None)
    return found


if __name__ == "__main__":
    for message, written in schemas().items():
        Path(sys.argv[1], f"{message}.schema.json").write_text(json.dumps(written, indent=2) + "\n")
