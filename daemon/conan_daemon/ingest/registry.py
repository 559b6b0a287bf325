"""Fetching schemas from a Schema Registry, and telling an outage from a missing schema."""

import re
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Generic, TypeVar

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient, SchemaRegistryError

from conan_daemon.config.tables import ConfigError
from conan_daemon.ingest.framing import SchemaId
from conan_daemon.kafka.clients import BrokerError
from conan_stream.errors import InputError

Parsed = TypeVar("Parsed")
References = dict[str, str]  # the texts of schemas, by the name that they are imported under
_Name = tuple[SchemaId, str | None]  # an id means something only in its subject's context

_LAST_ID = 2**31 - 1
_NOT_FOUND = (40401, 40402, 40403)  # the subject, the version, the schema
_TRANSIENT = (401, 408, 429, 502, 503, 504)  # HTTP statuses that say nothing of what was asked
_CONTEXT = re.compile(r":\.[^:]*:")
_MOST_REFERENCES = 1000
_MISSING_SECONDS = 5.0  # short, as it may yet be registered; longer than the pause between retries


class Schemas(Generic[Parsed]):
    """Raises InputError for a schema that cannot be had or used, and BrokerError while the registry
    does not answer.

    Fetching and parsing are kept apart, so that the one's failure is never taken for the other's.
    """

    def __init__(
        self, settings: dict[str, Any], kind: str, parse: Callable[[str, References], Parsed]
    ) -> None:
        try:
            self._registry = SchemaRegistryClient({"timeout": 5, "max.retries": 0} | settings)
        except (ValueError, TypeError, OSError) as error:
            raise ConfigError(f"[schema_registry] {error}") from None
        self._kind, self._parse = kind, parse
        self._format = "serialized" if kind == "Protobuf" else None
        self._parsed: dict[_Name, Parsed] = {}
        self._unusable: dict[_Name, str] = {}
        self._missing: dict[_Name, str] = {}
        self._missing_until = 0.0

    def get(self, schema_id: SchemaId, subject: str | None) -> Parsed:
        name = schema_id, subject
        if name not in self._parsed and name not in self._unusable:
            self._learn(name, *self._fetch_unless_missing(name))
        if name in self._unusable:
            raise InputError(self._unusable[name])
        return self._parsed[name]

    def _learn(self, name: _Name, schema: Schema, references: References) -> None:
        if (kind := schema.schema_type or "AVRO") != self._kind.upper():
            self._unusable[name] = f"its schema is {kind}, not {self._kind}"
            return
        try:
            self._parsed[name] = self._parse(schema.schema_str or "", references)
        except Exception as error:  # parsers raise whatever the schema leads them to
            self._unusable[name] = f"its schema cannot be used: {error!s:.200}"

    def _fetch_unless_missing(self, name: _Name) -> tuple[Schema, References]:
        """An outage makes a batch start again. What is missing is remembered through it, so that
        each try gets further, even with a registry that limits the rate of requests."""
        if time.monotonic() > self._missing_until:
            self._missing, self._missing_until = {}, time.monotonic() + _MISSING_SECONDS
        if name not in self._missing:
            try:
                return self._fetch(*name)
            except InputError as error:
                self._missing[name] = str(error)
            except BrokerError:
                self._missing_until = time.monotonic() + _MISSING_SECONDS
                raise
        raise InputError(self._missing[name])

    def _fetch(self, schema_id: SchemaId, subject: str | None) -> tuple[Schema, References]:
        if isinstance(schema_id, int) and not 0 < schema_id <= _LAST_ID:
            raise InputError(f"no registry has a schema {schema_id}")
        for _ in range(2):  # it may have come back just before it was asked whether it is up
            try:
                return self._with_references(schema_id, subject)
            except InputError:
                raise
            except Exception as error:
                if getattr(error, "error_code", None) in _NOT_FOUND:
                    raise InputError(f"the registry has no schema {schema_id}") from None
                reason = f"{error!s:.200}"
                if not (_is_an_answer(error) and self._is_up()):
                    raise BrokerError(f"the Schema Registry does not answer: {reason}") from None
        raise InputError(f"the registry is up, but does not give the schema {schema_id}: {reason}")

    def _is_up(self) -> bool:
        """Whether it can say that it lacks a schema, which takes the right URL and credentials."""
        try:
            self._registry.get_schema(_LAST_ID)
        except Exception as error:
            if getattr(error, "http_status_code", None) != 403:
                return getattr(error, "error_code", None) in _NOT_FOUND
        with suppress(Exception):  # one that checks permissions may not say what it lacks
            return bool(self._registry.get_subjects())
        return False

    def _schema(self, schema_id: SchemaId, subject: str | None) -> Schema:
        if not isinstance(schema_id, int):
            return self._registry.get_schema_by_guid(schema_id, fmt=self._format)
        try:
            return self._registry.get_schema(schema_id, subject, self._format)
        except SchemaRegistryError as error:
            if subject is None or error.http_status_code not in (403, 404):
                raise
        # The producer may name its subjects by another strategy.
        return self._registry.get_schema(schema_id, fmt=self._format)

    def _own_subject(self, schema_id: SchemaId, subject: str | None) -> str:
        """As the registry writes it, with its context. Empty if it will not say."""
        try:
            if isinstance(schema_id, int) and subject:
                return str(self._registry.get_subjects_by_schema_id(schema_id, subject, True)[0])
        except (SchemaRegistryError, LookupError) as error:
            if not _is_an_answer(error):
                raise
        return ""

    def _with_references(
        self, schema_id: SchemaId, subject: str | None
    ) -> tuple[Schema, References]:
        schema = self._schema(schema_id, subject)
        references: References = {}
        parent = self._own_subject(schema_id, subject) if schema.references else ""
        waiting = [(reference, parent) for reference in schema.references or ()]
        while waiting:
            reference, parent = waiting.pop(0)
            if (name := str(reference.name)) in references:
                continue
            if len(references) == _MOST_REFERENCES:
                raise InputError(f"its schema has over {_MOST_REFERENCES:,} references")
            subject, version = _in_context(parent, str(reference.subject)), reference.version or 0
            found = self._registry.get_version(subject, version, True, self._format).schema
            references[name] = found.schema_str or ""
            waiting += [(inner, subject) for inner in found.references or ()]
        return schema, references


def _in_context(parent: str, subject: str) -> str:
    """A subject that names no context, as `:.eu:payments` does, is in that of its parent."""
    context = _CONTEXT.match(parent)
    return context[0] + subject if context and not _CONTEXT.match(subject) else subject


def _is_an_answer(error: Exception) -> bool:
    """A refusal or an unreadable reply, as opposed to a failure of the connection."""
    if isinstance(error, SchemaRegistryError):
        return error.http_status_code not in _TRANSIENT
    return isinstance(error, ValueError | TypeError | LookupError | AttributeError)
