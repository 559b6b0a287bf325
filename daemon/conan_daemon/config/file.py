"""Reading the config from TOML, with errors that name the key and never show a secret."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

import msgspec

from conan_daemon.config.tables import Config, ConfigError
from conan_daemon.logs import keep_secret
from conan_stream.errors import InputError, nearest, quoted
from conan_stream.intake.sources.text import read_text

_VARIABLE = re.compile(r"\$\{(\w+)\}")
_PASSWORD_IN_URL = re.compile(r"://[^/:@]*:([^/]*)@")
_SECRET_KEY = re.compile(r"password|secret|passphrase|\.pem$|user\.info|token$|bearer\.config")

# The values that the delivery guarantees rest on. None: the daemon alone may choose.
_GUARDED: dict[str, tuple[str, ...] | None] = {
    "acks": ("all", "-1"),
    "auto.commit.enable": ("false",),
    "auto.offset.reset": ("earliest", "smallest", "beginning"),
    "delivery.report.only.error": ("false",),
    "enable.auto.commit": ("false",),
    "enable.auto.offset.store": ("false",),
    "enable.idempotence": ("true",),
    "enable.partition.eof": None,
    "isolation.level": ("read_committed",),
    "request.required.acks": ("all", "-1"),
    "transactional.id": None,
}


def load_config(path: Path | None) -> Config:
    if path is None:
        return Config()
    try:
        tables = _expand(tomllib.loads(read_text(path).text))
        _check_keys(tables, Config, "")
        if isinstance(tables.get("kafka"), dict):
            tables["kafka"] = _kafka_settings(tables["kafka"])
        if isinstance(tables.get("schema_registry"), dict):
            tables["schema_registry"] = _flattened(tables["schema_registry"])
        return msgspec.convert(tables, Config)
    except (ValueError, msgspec.ValidationError) as error:
        raise ConfigError(f"{path}: {str(error).replace('`$.', '`')}") from None


def _expand(value: Any, key: str = "") -> Any:
    if isinstance(value, dict):
        return {name: _expand(item, f"{key}.{name}") for name, item in value.items()}
    if isinstance(value, list):
        return [_expand(item, key) for item in value]
    if isinstance(value, str):
        value = _VARIABLE.sub(_from_environment, value)
    if _SECRET_KEY.search(key) and not key.startswith(".payments"):
        keep_secret(str(value))
    for password in _PASSWORD_IN_URL.findall(str(value)):
        keep_secret(password)
    return value


def _from_environment(match: re.Match[str]) -> str:
    if match[1] not in os.environ:
        raise InputError(f"the environment variable {match[1]} is not set")
    return os.environ[match[1]]


def _check_keys(table: Any, kind: Any, prefix: str) -> None:
    if not (isinstance(table, dict) and hasattr(kind, "__struct_fields__")):
        return
    kinds = {field.encode_name: field.type for field in msgspec.structs.fields(kind)}
    for key, value in table.items():
        if key not in kinds:
            closest = prefix + nearest(key, kinds)
            raise InputError(f"unknown key {quoted(prefix + key)}; the nearest is `{closest}`")
        _check_keys(value, kinds[key], f"{prefix}{key}.")


def _flattened(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML reads an unquoted `group.id` as a nested table."""
    flat: dict[str, Any] = {}
    for name, value in table.items():
        is_table = isinstance(value, dict)
        flat |= _flattened(value, f"{prefix}{name}.") if is_table else {prefix + name: value}
    return flat


def _kafka_settings(table: dict[str, Any]) -> dict[str, str]:
    settings = {}
    for key, value in _flattened(table).items():
        text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
        settings[key] = text.lower() if isinstance(value, bool) else text
        guarded = key.removeprefix("default.topic.config.").removeprefix("topic.")
        if guarded in _GUARDED and text.lower() not in (_GUARDED[guarded] or ()):
            raise InputError(f"[kafka] `{key}` would break the delivery guarantees; remove it")
    return settings
