"""What Ibis leaves to each engine: opening a table, exact results, and stopping a query."""

import functools
import glob
import os
import threading
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from urllib.parse import parse_qsl, urlparse

import duckdb
import ibis
import pyarrow

from conan_stream.errors import InputError, quoted
from conan_stream.intake.findings import Finding

_DUCKDB_URL = "duckdb://"
_SPARK_VARIABLES = "spark.sql.variable.substitute"
_SPARK_ZONE = "spark.sql.session.timeZone"
_spark_parsing = threading.Lock()


class Connection:
    """One query's way to the tables. `cancel` is called from another thread than the rest."""

    def __init__(self, backend: Any, on_close: Callable[[], object]) -> None:
        self.backend, self._on_close = backend, on_close
        self.notes: list[Finding] = []  # doubts about the tables that were opened
        self._tag = f"conan_stream_{uuid.uuid4().hex}"
        self._views: list[str] = []

    def table(self, name: str) -> ibis.Table:
        """Spark may be given the path of Parquet in place of a table's name."""
        if self.backend.name == "pyspark" and "/" in name:
            # A view keeps the list of files that it was made with, so each query has its own.
            self._views.append(f"{self._tag}_{len(self._views)}")
            return self.backend.read_parquet(name, table_name=self._views[-1])
        *database, table = name.split(".")
        try:
            return self.backend.table(table, database=".".join(database) or None)
        except ibis.common.exceptions.TableNotFound:
            raise InputError(f"there is no table called {quoted(name)}") from None

    def parquet(self, files: list[str]) -> ibis.Table:
        """Files of one schema. DuckDB takes their names as globs."""
        return self.backend.read_parquet(list(map(glob.escape, files)), hive_partitioning=False)

    def fetch(self, expression: ibis.Table) -> pyarrow.Table:
        if self.backend.name != "pyspark":
            return self._to_arrow(expression)
        # Ibis would go through pandas, which makes floats of integers that have a null among them.
        session, sql = self.backend._session, self.backend.compile(expression)
        with _spark_parsing:  # Spark would take `${...}` in an account's name for a variable
            before = session.conf.get(_SPARK_VARIABLES)
            session.conf.set(_SPARK_VARIABLES, "false")
            try:
                frame = session.sql(sql)
            finally:
                session.conf.set(_SPARK_VARIABLES, before)
        # Spark Connect has no context, and elsewhere a session's tag does not stop `toArrow`.
        if hasattr(session, "sparkContext"):
            session.sparkContext.setJobGroup(self._tag, "conan-stream", interruptOnCancel=True)
        else:
            session.addTag(self._tag)
        return frame.toArrow()

    def _to_arrow(self, expression: ibis.Table) -> pyarrow.Table:
        return self.backend.to_pyarrow(expression)

    def cancel(self) -> None:
        with suppress(Exception):  # the query has failed already, and says so
            if self.backend.name == "duckdb":
                self.backend.con.interrupt()
            elif self.backend.name == "postgres":
                self.backend.con.cancel_safe(timeout=5)
            elif self.backend.name == "pyspark":
                if hasattr(session := self.backend._session, "sparkContext"):
                    session.sparkContext.cancelJobGroup(self._tag)
                else:
                    session.interruptTag(self._tag)

    def close(self) -> None:
        self._on_close()
        for view in self._views:
            self.backend._session.catalog.dropTempView(view)


class Embedded:
    """One DuckDB for all the queries of a lake, so that they share the files' footers."""

    def __init__(self) -> None:
        config = {"preserve_insertion_order": False, "autoinstall_known_extensions": False}
        self._database = duckdb.connect(config=config)
        self._database.execute("SET GLOBAL parquet_metadata_cache = true")
        self._database.execute(
            "SET GLOBAL enable_external_file_cache = false"
        )  # the system has one

    def connect(self) -> Connection:
        cursor = self._database.cursor()
        cursor.execute("SET enable_progress_bar = false")
        return Connection(ibis.duckdb.from_connection(cursor), cursor.close)


def connect(url: str, seconds: float) -> Connection:
    """A connection of its own, so that cancelling one query harms no other."""
    scheme = url.partition("://")[0].lower()
    if scheme == "duckdb":
        backend = _open_duckdb(url.removeprefix(_DUCKDB_URL))
        # This process may write to the file, so the rounds share one snapshot.
        backend.con.execute("SET enable_progress_bar = false; BEGIN TRANSACTION READ ONLY")
    elif scheme in ("postgres", "postgresql"):
        from conan_stream.history.postgres import PostgresConnection  # it needs libpq

        return PostgresConnection(scheme + url[len(scheme) :], seconds)
    elif scheme == "pyspark":
        return Connection(_open_spark(url), lambda: None)  # its queries share a process's session
    else:
        backend = ibis.connect(url)
    return Connection(backend, backend.disconnect)


def _open_spark(url: str) -> Any:
    """As Ibis reads the URL. But Ibis sets each parameter again once the session runs, which Spark
    refuses for such as `spark.master`."""
    from pyspark.sql import SparkSession

    parsed, builder = urlparse(url), SparkSession.Builder()
    if parsed.netloc:
        builder.master(f"spark://{parsed.netloc}")
    if warehouse := parsed.path[1:]:
        builder.config("spark.sql.warehouse.dir", os.path.abspath(warehouse))
    settings = {_SPARK_ZONE: "UTC"} | dict(parse_qsl(parsed.query))
    for key, value in settings.items():
        builder.config(key, value)
    with _spark_parsing:
        backend = _spark_backend(builder.getOrCreate())
        backend._session.conf.set(_SPARK_ZONE, settings[_SPARK_ZONE])
    return backend


@functools.lru_cache(maxsize=1)
def _spark_backend(session: Any) -> Any:
    """Made once, because Ibis sets the session's zone to UTC, under any query that is running."""
    return ibis.pyspark.connect(session)


def _open_duckdb(location: str) -> Any:
    path = location.partition("?")[0]
    if not os.path.isfile(path):
        raise InputError(f"there is no DuckDB file at {quoted(path, 200)}")
    try:
        return ibis.connect(_DUCKDB_URL + location, read_only=True)
    except duckdb.ConnectionException:  # this process has it open for writing
        return ibis.connect(_DUCKDB_URL + location)
