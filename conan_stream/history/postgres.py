"""PostgreSQL as one query sees it: one snapshot, spelt the same whatever the server's settings.

Ibis only writes the statements. Its own reading of URLs, names and types is narrower than libpq's.
"""

import math
import re
from contextlib import suppress
from typing import Any
from urllib.parse import unquote

import ibis
import psycopg
import pyarrow
from psycopg import errors
from psycopg.abc import AdaptContext, Buffer
from psycopg.conninfo import conninfo_to_dict
from psycopg.sql import Identifier
from sqlglot import exp

from conan_stream.errors import InputError, quoted
from conan_stream.history.columns import wanted_by_name
from conan_stream.history.engines import Connection
from conan_stream.intake.findings import DOUBT, Finding

# Ibis lets a URL name a schema, as in `/bank/archive` or `?schema=archive`, and libpq does not.
_SCHEMA = re.compile(r"^(\w+://[^/?]*/[^/?]*)/([^?]*)|([?&])schema=([^&]*)&?")
_BEGIN = """
    BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;
    SET LOCAL TimeZone = 'UTC';
    SET LOCAL DateStyle = 'ISO';
    SET LOCAL extra_float_digits = 3;
    SET LOCAL standard_conforming_strings = on
"""
_COLUMNS = """
    SELECT attname, has_column_privilege(attrelid, attnum, 'SELECT') FROM pg_attribute
    WHERE attrelid = %s::regclass AND attnum > 0 AND NOT attisdropped ORDER BY attnum
"""
_TYPES = """
    SELECT typname, typcategory, format_type(id, modifier)
    FROM unnest(%s::oid[], %s::int[]) WITH ORDINALITY AS given(id, modifier, place)
    JOIN pg_type ON pg_type.oid = id ORDER BY place
"""
_MOMENTS = ("date", "timestamp", "timestamptz")
_AS_THEY_ARE = re.compile(
    "|".join(("int[248]|float[48]|numeric|bool|bytea|uuid|(ci)?text|(var|bp)char", *_MOMENTS))
)
_HIDDEN_ROWS = (
    "row-level security may hide some rows of {} from this user; read it as one who has BYPASSRLS"
)
_HIDDEN_COLUMN = "the column {} may change what a row means, but this user has no grant to read it"


class _MomentLoader(psycopg.adapt.Loader):
    """A time that Python cannot hold, such as `infinity`, is read as a missing one."""

    def __init__(self, oid: int, context: AdaptContext | None = None) -> None:
        usual = psycopg.adapters.get_loader(oid, self.format)
        assert usual is not None
        self._load = usual(oid, context).load

    def load(self, data: Buffer) -> Any:
        try:
            return self._load(data)
        except psycopg.DataError:
            return None


class PostgresConnection(Connection):
    def __init__(self, url: str, seconds: float) -> None:
        schema = _SCHEMA.search(url)
        options: dict[str, Any] = conninfo_to_dict(_SCHEMA.sub(r"\1\3", url))
        hosts = str(options.get("host", "")).count(",") + 1  # a silent one leaves time for the next
        options.setdefault("connect_timeout", max(2, math.ceil(seconds / hosts)))
        options |= {"client_encoding": "UTF8", "autocommit": True, "prepare_threshold": None}
        self._server = server = psycopg.connect(**options)
        super().__init__(ibis.postgres.from_connection(server), server.close)
        if schema and (path := unquote(schema[2] or schema[4] or "")):
            server.execute("SELECT set_config('search_path', %s, false)", [path])
        for name in _MOMENTS:
            server.adapters.register_loader(name, _MomentLoader)
        self._relations: list[str] = []
        self._has_odd_lower = False

    def table(self, name: str) -> ibis.Table:
        """The columns that the user may read, each in a type that Ibis and Arrow have."""
        relation = Identifier(*name.split(".")).as_string(self._server)
        try:
            self._server.execute(f"SELECT FROM {relation} LIMIT 0")
        except errors.UndefinedTable:
            raise InputError(f"there is no table called {quoted(name)}") from None
        self._relations.append(relation)
        if self._has_policy(relation):
            text = _HIDDEN_ROWS.format(quoted(name))
            self.notes.append(Finding(DOUBT, text, may_hide_money=True))
        grants = dict(self._server.execute(_COLUMNS, [relation]).fetchall())
        if not all(grants.values()):
            hidden = [column for column in wanted_by_name(list(grants)) if not grants[column]]
            self.notes += [Finding(DOUBT, _HIDDEN_COLUMN.format(quoted(one))) for one in hidden]
        return self._typed(relation, [column for column in grants if grants[column]])

    def _to_arrow(self, expression: ibis.Table) -> pyarrow.Table:
        if self._server.info.transaction_status == psycopg.pq.TransactionStatus.IDLE:
            self._begin()
        statement = self.backend.compiler.to_sqlglot(expression)
        for item in statement.find_all(exp.Bracket):
            item.set("offset", 1)  # Ibis has counted from 1, and SQLGlot would add 1 again
        if self._has_odd_lower:
            for lower in list(statement.find_all(exp.Lower)):
                lower.set("this", exp.Collate(this=exp.paren(lower.this), expression='"C"'))
        rows = self._server.execute(statement.sql("postgres")).fetchall()
        kind = expression.schema().as_struct().to_pyarrow()
        return pyarrow.Table.from_struct_array(pyarrow.array(rows, kind))

    def _begin(self) -> None:
        """A snapshot that is older than a TRUNCATE finds the table empty, so the locks come first.
        What cannot be locked by name, such as a materialized view, is locked when it is read."""
        self._server.execute(_BEGIN)
        for relation in self._relations:
            refusals = suppress(errors.InsufficientPrivilege, errors.WrongObjectType)
            with refusals, self._server.transaction():
                self._server.execute(f"LOCK {relation} IN ACCESS SHARE MODE")

    def _has_policy(self, relation: str) -> bool:
        """With `row_security` off, the server refuses what a policy filters, even in a view."""
        with suppress(errors.InsufficientPrivilege), self._server.transaction():
            self._server.execute(f"SET LOCAL row_security = off; SELECT FROM {relation} LIMIT 0")
            return False
        return True

    def _typed(self, relation: str, names: list[str]) -> ibis.Table:
        columns = [Identifier(name).as_string(self._server) for name in names]
        # A result gives the type that underlies a domain, which the catalog does not.
        result = self._server.execute(
            f"SELECT {', '.join(columns)} FROM {relation} LIMIT 0"
        ).pgresult
        assert result is not None
        given = [list(map(of, range(len(names)))) for of in (result.ftype, result.fmod)]
        kinds = self._server.execute(_TYPES, given).fetchall()
        read = [_read_as(column, *kind) for column, kind in zip(columns, kinds, strict=True)]
        listed = ", ".join(
            f"{value} AS {one}" for (value, _), one in zip(read, columns, strict=True)
        )
        types = [self.backend.compiler.type_mapper.from_string(kind) for _, kind in read]
        texts = [column for column, kind in zip(columns, types, strict=True) if kind.is_string()]
        self._has_odd_lower |= not self._lowers_plainly(relation, texts)
        schema = dict(zip(names, types, strict=True))
        return self.backend.sql(f"SELECT {listed} FROM {relation}", schema=schema)

    def _lowers_plainly(self, relation: str, columns: list[str]) -> bool:
        """Turkish takes the dot from a small I, and Lithuanian adds one under an accent. Other
        collations are left alone, so that an index on `lower()` is used."""
        is_unicode = self._server.info.parameter_status("server_encoding") == "UTF8"
        letters = "IÌ" if is_unicode else "I"
        lowered = ", ".join(f"lower(coalesce({column}::text, '{letters}'))" for column in columns)
        probe = f"SELECT {lowered} FROM (SELECT) AS conan_stream LEFT JOIN {relation} ON false"
        return set(self._server.execute(probe).fetchone() or ()) <= {"i", "iì", "iÌ"}


def _read_as(column: str, name: str, category: str, kind: str) -> tuple[str, str]:
    """The SQL that reads a column of this type, and the type that it gives."""
    if _AS_THEY_ARE.fullmatch(name):
        return column, kind
    if name == "money":
        return f"{column}::numeric", "numeric"
    if category == "A":  # it may have any number of dimensions
        return f"ARRAY(SELECT unnest({column}::text[]))", "text[]"
    return f"{column}::text", "text"
