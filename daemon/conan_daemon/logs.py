"""Logs: one event a line, as text or JSON, with no secret and no raw control character."""

import json
import logging
import re
import sys
from typing import Any

from conan_stream.model.summary import visible
from conan_stream.model.time import format_time

LOGGER = logging.getLogger("conan_stream")
_SECRETS: set[str] = set()
_PLAIN_WORD = re.compile(r"[\w.:/@+*-]+", re.ASCII)


def keep_secret(value: str) -> None:
    if len(value) >= 4:  # hiding a shorter one would garble every line, and so reveal it
        _SECRETS.add(value)


def printable(text: str) -> str:
    """Text for a terminal or a log: no secrets, and no characters that act rather than show."""
    for secret in _SECRETS:
        text = text.replace(secret, "[secret]")
    return visible(text)


def info(event: str, **fields: Any) -> None:
    LOGGER.info(event, extra={"fields": fields})


def warning(event: str, **fields: Any) -> None:
    LOGGER.warning(event, extra={"fields": fields})


def error(event: str, *, trace: bool | BaseException = False, **fields: Any) -> None:
    LOGGER.error(event, extra={"fields": fields}, exc_info=trace or None)


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        fields = dict(getattr(record, "fields", {}))
        if record.exc_info:
            fields["trace"] = self.formatException(record.exc_info)
        for name, value in fields.items():
            if not isinstance(value, int | float):
                fields[name] = printable(str(value))
        head = {
            "time": format_time(int(record.created * 1000) * 1000),
            "level": record.levelname.lower(),
            "event": printable(record.getMessage()),
        }
        if self._as_json:
            return json.dumps(head | fields)
        pairs = (f"{name}={_word(value)}" for name, value in fields.items())
        return " ".join([*head.values(), *pairs])


def _word(value: Any) -> str:
    return (
        str(value) if _PLAIN_WORD.fullmatch(str(value)) else json.dumps(value, ensure_ascii=False)
    )


def start_logging(level: str, form: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter(as_json=form == "json"))
    LOGGER.handlers, LOGGER.propagate = [handler], False
    LOGGER.setLevel(level.upper())
