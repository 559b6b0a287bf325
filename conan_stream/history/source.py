"""The three kinds of place that old payments lie in: a lake, a prepared folder and a database."""

import threading
from collections.abc import Callable, Collection, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import ibis

from conan_stream.errors import InputError
from conan_stream.history.cancellable_call import CancellableCalls
from conan_stream.history.engines import Connection, Embedded, connect
from conan_stream.history.lake import FileGroup, grouped, lake_files
from conan_stream.history.prepared import COPIES, Manifest
from conan_stream.history.reading import Timespan
from conan_stream.history.settings import HistorySettings
from conan_stream.history.survey import Tables
from conan_stream.intake.findings import Finding
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.sources.folders import refuse_url_of_files


class SourcePart(NamedTuple):
    """Rows of one schema. Only a lake can have more than one such part."""

    # The tables, or a part of them that has all the rows of some accounts (None: of any) in a
    # timespan. It is called on the thread of the cancellable calls.
    tables: Callable[[Collection[str] | None, Timespan], Tables]
    group: FileGroup = FileGroup()


class OpenedSource(NamedTuple):
    parts: Sequence[SourcePart]
    manifest: Manifest | None = None
    notes: tuple[Finding, ...] = ()  # doubts about the files
    version: object = None  # changes with the columns, and where it can be told, with the rows


class Source:
    def __init__(self, settings: HistorySettings, given: list[ibis.Table]) -> None:
        """`given` are a caller's own table, and perhaps the same by payee, in place of a URL."""
        self._settings, self._given, self.url = settings, given, settings.url or ""
        self._turn = threading.Lock()
        refuse_url_of_files(self.url)
        if not (given or self.is_lake or settings.table):
            raise InputError("give the `table` (`--table`) that holds the payments")

    @property
    def folder(self) -> Path:
        return Path(self.url).expanduser()

    @property
    def is_lake(self) -> bool:
        """Prepared or not."""
        return not self._given and "://" not in self.url

    def manifest(self) -> Manifest | None:
        return Manifest.of(self.folder) if self.is_lake else None

    def open(self, calls: CancellableCalls, form: PaymentFormat) -> OpenedSource:
        """On the thread of `calls`, which is given the connection to close."""
        settings = self._settings
        if self._given:
            backend = self._given[0].get_backend()
            self._turn.acquire()  # cancelling would stop whichever query has the one connection
            calls.connection = Connection(backend, self._turn.release)
            return _whole(calls.connection, self._given)
        if not self.is_lake:
            calls.connection = connection = connect(self.url, calls.seconds_left)
            names = filter(None, (settings.table, settings.by_payee))
            return _whole(connection, list(map(connection.table, names)))
        calls.connection = connection = self._embedded.connect()
        if manifest := self.manifest():
            tables = partial(self._prepared, connection, manifest)
            return OpenedSource([SourcePart(tables)], manifest, version=manifest)
        notes: list[Finding] = []
        copies = [lake_files(one, form, notes) for one in (self.url, settings.by_payee) if one]
        changed = [(file, file.path.stat().st_mtime_ns) for file in copies[0]]
        parts = _lake_parts(connection, *(grouped(connection, files) for files in copies))
        return OpenedSource(parts, notes=tuple(notes), version=changed)

    def _prepared(
        self,
        connection: Connection,
        manifest: Manifest,
        accounts: Collection[str] | None,
        timespan: Timespan,
    ) -> Tables:
        copies = (manifest.files(copy, accounts, *timespan) for copy in COPIES)
        by_payer, by_payee = (
            connection.parquet([str(self.folder.absolute() / name) for name in names])
            for names in copies
        )
        return Tables(by_payer, by_payee, may_skip=True)

    @cached_property
    def _embedded(self) -> Embedded:
        return Embedded()


def _whole(connection: Connection, tables: list[ibis.Table]) -> OpenedSource:
    parts = [_part(connection, tables, FileGroup())]
    return OpenedSource(parts, notes=tuple(connection.notes), version=tables[0].schema())


def _part(connection: Connection, tables: list[ibis.Table], group: FileGroup) -> SourcePart:
    paired = _paired(connection, tables)
    return SourcePart(lambda *_: paired, group)


def _lake_parts(
    connection: Connection, *copies: list[tuple[FileGroup, ibis.Table]]
) -> list[SourcePart]:
    """Groups go together if DuckDB need cast nothing. Each must be in every copy of the lake."""
    alike: dict[object, tuple[FileGroup, list[list[ibis.Table]]]] = {}
    used = {name for _, table in copies[0] for name in table.columns}  # `by_payee` may have more
    for number, copy in enumerate(copies):
        for group, table in copy:
            kinds = frozenset(item for item in table.schema().items() if item[0] in used)
            key = kinds, group.in_utc, group.rounded
            alike.setdefault(key, (group, [[] for _ in copies]))[1][number].append(table)
    for group, tables in alike.values():
        if not all(tables):
            raise InputError(
                f"`by_payee` must have the table's columns and types, and only one of the two has "
                f"those of {group.label}"
            )
    return [
        _part(connection, [ibis.union(*same) for same in tables], group)
        for group, tables in alike.values()
    ]


def _paired(connection: Connection, tables: list[ibis.Table]) -> Tables:
    [by_payer, *others] = tables
    if not others:
        # DuckDB skips by the order of the rows, which cannot suit payers and payees at once.
        return Tables(by_payer, None, may_skip=connection.backend.name != "duckdb")
    by_payee, columns = others[0], by_payer.columns
    if missing := set(columns) - set(by_payee.columns):
        raise InputError(f"`by_payee` must have the table's columns, and it lacks `{min(missing)}`")
    return Tables(by_payer, by_payee.select(*columns).cast(by_payer.schema()), may_skip=True)
