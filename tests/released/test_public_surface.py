"""What a release made public is still there. Taking a line away fails, and adding one does not.

Each `surface-*.txt` lists one release's surface, and never changes. To list today's, run
`pytest tests/released --write-surface tests/released/surface-N.txt`.
"""

import inspect
import json
import re
from pathlib import Path

import msgspec
import typer
from prometheus_client.parser import text_string_to_metric_families

import conan_stream
from conan_daemon.cli import app
from conan_daemon.config.tables import Config
from tests.support.samples import ROOT


def python_api():
    for name in conan_stream.__all__:
        yield f"name {name}"
    for error in ("InputError", "QueryError", "CapacityError"):
        for base in getattr(conan_stream, error).__mro__:
            yield f"{error} is a {base.__name__}"
    for field in conan_stream.Alert.__struct_fields__:
        yield f"Alert.{field}"
    yield from attributes("Alert", msgspec.inspect.type_info(conan_stream.Alert))
    for error in (conan_stream.QueryError, conan_stream.CapacityError):
        yield from signature(error.__name__, error.__init__)
    for kind in (conan_stream.Window, conan_stream.History, conan_stream.Alert):
        for name, method in inspect.getmembers(kind, inspect.isroutine):
            is_ours = str(getattr(method, "__module__", "")).startswith("conan_stream")
            if is_ours and (not name.startswith("_") or name in ("__init__", "__len__")):
                yield from signature(f"{kind.__name__}.{name}", method)


def attributes(path, kind):
    """Python's names for an alert's fields, which are not all those of the JSON."""
    for inner in getattr(kind, "types", ()):
        yield from attributes(path, inner)
    if hasattr(kind, "item_type"):
        yield from attributes(f"{path}[]", kind.item_type)
    if hasattr(kind, "type"):
        yield from attributes(path, kind.type)
    for field in getattr(kind, "fields", ()):
        yield f"{path}.{field.name}"
        yield from attributes(f"{path}.{field.name}", field.type)


def signature(name, function):
    parameters = list(inspect.signature(function).parameters.values())
    needed = [p.name for p in parameters if p.default is p.empty and "VAR" not in p.kind.name]
    yield f"{name} needs ({', '.join(needed)})"
    for place, p in enumerate(parameters):
        where = f"at {place}" if p.kind is p.POSITIONAL_OR_KEYWORD else p.kind.description
        yield f"{name} takes {p.name}, {where}" + f", default {p.default!r}" * (
            p.default is not p.empty
        )


def commands():
    root = typer.main.get_command(app)
    for name, command in {"": root, **root.commands}.items():
        needed = [parameter.name for parameter in command.params if parameter.required]
        # To need fewer arguments than a release did breaks no script.
        yield from (f"command `{name}` needs {count}" for count in range(len(needed), 3))
        for parameter in command.params:
            kind = "switch" if getattr(parameter, "is_flag", False) else "flag"
            for flag in parameter.opts:
                if flag.startswith("-"):
                    yield f"command `{name}` has the {kind} {flag}"


def config_keys():
    for table, keys in msgspec.to_builtins(Config()).items():
        yield f"config [{table}]"
        for key, default in keys.items():
            yield f"config {table}.{key} = {json.dumps(default)}"


def messages():
    for name in ("payment", "query", "alert"):
        schema = json.loads((ROOT / f"config/{name}.schema.json").read_text())
        yield from fields(name, schema, schema["$defs"])


def fields(path, schema, definitions):
    """By path, so that the names of the types behind them are free to change."""
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    kinds = schema.get("type", [])
    for kind in [kinds] if isinstance(kinds, str) else kinds:
        yield f"{path} may be {kind}"
    for value in schema.get("enum", ()):
        yield f"{path} may be {json.dumps(value)}"
    for option in schema.get("anyOf", ()):
        yield from fields(path, option, definitions)
    if "items" in schema:
        yield from fields(f"{path}[]", schema["items"], definitions)
    for name, field in schema.get("properties", {}).items():
        yield from fields(f"{path}.{name}", field, definitions)


def log_events():
    source = "".join(path.read_text() for path in (ROOT / "daemon").rglob("*.py"))
    for event in re.findall(r'logs\.(?:info|warning|error)\(\s*"(\w+)"', source):
        yield f"log event {event}"
    for subject in re.findall(r'\.(?:report|persist|retry)\(\s*"(\w+)"', source):
        yield f"problem {subject}"


def warning_codes():
    """`test_project.py` holds the manual's list equal to the codes in the source."""
    page = (ROOT / "docs/messages.md").read_text().partition("## Warnings")[2]
    yield from (f"warning {code}" for code in re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE))


def served(stack):
    daemon = stack.start()
    for route in ("/healthz", "/readyz"):
        for key in json.loads(daemon.get(route)[1]):
            yield f"route {route} has {key}"
    for family in text_string_to_metric_families(daemon.get("/metrics")[1]):
        for sample in family.samples:
            yield f"metric {sample.name}{{{','.join(sorted(sample.labels))}}} is a {family.type}"
            for label, value in sample.labels.items():
                if family.type == "counter":
                    yield f"metric {sample.name} has {label}={value}"


def test_nothing_that_was_released_has_gone(embedded, request):
    parts = python_api(), commands(), config_keys(), messages(), log_events(), warning_codes()
    today = {line for part in (*parts, served(embedded)) for line in part}
    if target := request.config.getoption("--write-surface"):
        Path(target).write_text("".join(f"{line}\n" for line in sorted(today)))
    releases = sorted(Path(__file__).parent.glob("surface-*.txt"))
    assert releases
    for release in releases:
        assert sorted(set(release.read_text().splitlines()) - today) == [], release.name
