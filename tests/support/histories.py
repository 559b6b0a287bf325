"""Invented payments in a table of each engine, and the window that a history must agree with."""

import itertools
import json
import random
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import deltalake
import duckdb
import psycopg
import pyarrow
import pyarrow.parquet
from psycopg import sql
from pyiceberg.catalog.sql import SqlCatalog

from conan_stream import History, Window
from conan_stream.history.prepare import new_part
from conan_stream.intake.format import FileFormat, PaymentFormat
from conan_stream.intake.sources.files import read_slices

DAY_ONE = datetime(2025, 3, 1, tzinfo=UTC)
LIMIT = 6  # counterparties, so that a small table has hubs
# Each would break a statement that was pasted together, or means something to one engine.
AWKWARD = [
    "o'brien",
    'say "hi"',
    "x'); drop table payments; --",
    "back\\slash\\",
    "100%s_",
    "${env:HOME}",
    "$1 ?",
    "two\nlines",
    "Zoë",
    "名前",
]
RING = ["origin-1", "origin-2", "end-1", "end-2"]
ZONE, INT96 = "America/New_York", "as Spark writes times"
BRANCHES = ["north", "it's 100%: a/b", None]
_POSTGRES_TYPES = {
    "string": "text",
    "int64": "bigint",
    "int32": "integer",
    "double": "float8",
    "bool": "boolean",
    "binary": "bytea",
    "date32[day]": "date",
    "timestamp[us]": "timestamp",
    "timestamp[us, tz=UTC]": "timestamptz",
}


def at(hours):
    return DAY_ONE + timedelta(hours=hours)


def payment(payer, payee, amount, hours, id=None):
    return {"id": id, "from": payer, "to": payee, "amount": Decimal(amount), "time": at(hours)}


def table_of(rows):
    table = pyarrow.Table.from_pylist(rows)
    kinds = {"id": pyarrow.string(), "amount": pyarrow.decimal128(18, 2)}
    for place, field in enumerate(table.schema):
        if pyarrow.types.is_null(field.type) or pyarrow.types.is_decimal(field.type):
            table = table.set_column(place, field.name, table[place].cast(kinds[field.name]))
    return table


def invented(seed):
    """A sparse network around three hubs, with ties in time, repeats, and rows that are skipped."""
    rng = random.Random(seed)
    accounts, hubs = AWKWARD + [f"n{n}" for n in range(110)], ["hub-1", "hub-2", "hub-3"]
    rows = []
    for number in range(300):
        ends = [rng.choice(hubs if rng.random() < 0.15 else accounts) for _ in range(2)]
        amount = Decimal(rng.randrange(1, 10**6) * (rng.random() > 0.05)) / 100
        rows.append(
            payment(*ends, amount, rng.randrange(200), f"t{number}" if number % 2 else None)
        )
    for mule in range(4):  # a ring, which also has some ordinary business
        rows.append(payment(RING[mule % 2], f"mule-{mule}", 90_000, 100 + mule))
        rows.append(payment(f"mule-{mule}", RING[2 + mule // 2], 89_000, 101 + mule))
        rows.append(payment(rng.choice(accounts), f"mule-{mule}", 500, rng.randrange(200)))
    rows += rng.sample(rows, 30)  # those with an id count once, and the others twice
    rng.shuffle(rows)
    return rows


def queries(seed, rows, count):
    """Each kind in turn, with rules drawn at random."""
    rng = random.Random(seed)
    names = sorted({row[end] for row in rows for end in ("from", "to")} - {*RING, "hub-1"})
    kinds = [("sources", "sinks"), ("sources",), ("suspects",), ("sinks",)]
    for number in range(count):
        sides, drawn = kinds[number % 4], iter(rng.sample([*names, "nobody"], 20))
        query = {side: list(itertools.islice(drawn, 3 if number % 2 else 8)) for side in sides}
        if number % 2 == 0 and (number // 2 + number // 4 + seed) % 2:
            query["screen"] = True
            query[sides[0]] += ["hub-1", *RING[:2]]
            query[sides[-1]] += RING[2:]
        query["max_counterparties"] = rng.choice([LIMIT, LIMIT, LIMIT, 4, 20, 0])
        options = {
            "start": at(rng.randrange(80)),
            "end": at(rng.randrange(120, 200)),
            "exclude": [next(drawn), next(drawn)],
            "hubs": [next(drawn)],
            "skip_direct": True,
            "ignore_time": True,
            "min_density": "500",
        }
        yield query | {key: value for key, value in options.items() if rng.random() < 0.3}


def window_alert(rows, query, **options):
    """From just the rows of the timespan. They may be a list of records, or records beside a table
    that spells them otherwise."""
    records, table = rows if isinstance(rows, tuple) else (rows, table_of(rows))
    start, end = query.get("start", at(-(10**5))), query.get("end", at(10**5))
    window = Window(**options)
    window.add(table.filter([start <= row["time"] <= end for row in records]))
    return window.ask(**{"max_counterparties": 100} | query)


def finding(alert):
    """All of it but what describes the work, or the payments that were at hand."""
    fields = json.loads(alert.to_json())
    for name in ("alert_id", "query_id", "created_at", "stats"):
        del fields[name]
    del fields["query"]["id"]
    return fields | {"window": fields["window"]["complete"]}


def without_rates(alert):
    """A history estimates the window's rates from the rows that it has fetched."""
    estimated = dict.fromkeys(("score", "evidence", "rarity", "crowding"))
    fields = finding(alert)
    return fields | {"score": None, "leads": [lead | estimated for lead in fields["leads"]]}


def prepare(path, into, **options):
    form = PaymentFormat(**options)
    with new_part(into, form) as part:
        read_slices(path, form, FileFormat(), False, None, part.add)
        return part.finish(print)


def write(path, table, int96=False):
    path.parent.mkdir(parents=True, exist_ok=True)
    options = {"use_deprecated_int96_timestamps": int96, "store_schema": not int96}
    pyarrow.parquet.write_table(table, path, row_group_size=50, **options)
    return path


def mistaken(table):
    """Some payments again, with an id by which they are to be deleted."""
    some = table[::3]
    return some.set_column(0, "id", [["mistake"] * len(some)])


def iceberg_table(folder, rows):
    folder.mkdir()
    catalog = SqlCatalog("test", uri=f"sqlite:///{folder}/catalog.db", warehouse=f"file://{folder}")
    catalog.create_namespace("bank")
    stored = catalog.create_table("bank.payments", rows.schema)
    stored.append(rows)
    return folder / "bank/payments", stored


def hinted(folder, stored):
    (folder / "metadata/version-hint.text").write_text(stored.metadata_location.rpartition("/")[2])
    return folder


class Places:
    """Each method stores a table, and gives the arguments of a `History` of it."""

    def __init__(self, folder, request):
        self._folder, self._request = folder, request
        self._names = (f"t{id(self)}_{number}" for number in itertools.count())

    def history(self, place, table, **options):
        if place == "prepared":
            into = self._folder / next(self._names)
            prepare(self.lake(table)["source"], into, **options)
            return History(into)
        return History(**getattr(self, place)(table), **options)

    def lake(self, table):
        folder, half = self._folder / next(self._names), len(table) // 2
        folder.mkdir()
        for number, part in enumerate((table[:half], table[half:])):
            pyarrow.parquet.write_table(part, folder / f"{number}.parquet", row_group_size=50)
        return {"source": folder}

    def two_lakes(self, table):
        by_payee = self.lake(table.select(table.column_names[::-1]))["source"]
        return self.lake(table) | {"by_payee": by_payee}

    def delta(self, table):
        """Its folder also holds payments that were deleted, and files that were compacted."""
        folder, half = self._folder / next(self._names), len(table) // 2
        table = table.append_column("branch", [[BRANCHES[n % 3] for n in range(len(table))]])
        for part in (table[:half], mistaken(table), table[half:]):
            deltalake.write_deltalake(folder, part, mode="append", partition_by=["branch"])
        deltalake.DeltaTable(folder).delete("id = 'mistake'")
        deltalake.DeltaTable(folder).optimize.compact()
        return {"source": folder}

    def iceberg(self, table):
        """Likewise. Half of its rows were written while payer and payee had each other's name."""
        half, swap = len(table) // 2, {"from": "to", "to": "from"}
        older = pyarrow.concat_tables([table[:half], mistaken(table)]).rename_columns(swap)
        folder, stored = iceberg_table(self._folder / next(self._names), older)
        for old, new in (("from", "other"), ("to", "from"), ("other", "to")):
            stored.update_schema().rename_column(old, new).commit()
        stored.append(table[half:])
        stored.delete("id = 'mistake'")
        return {"source": hinted(folder, stored)}

    def uneven_lake(self, rows, seed):
        """Each file spells its payments in its own way. Times with no zone are New York's."""
        rng, folder, zone = random.Random(seed), self._folder / next(self._names), ZoneInfo(ZONE)
        times = [
            lambda row: row["time"],
            lambda row: row["time"].astimezone(ZoneInfo("Asia/Tokyo")),
            lambda row: row["time"].astimezone(zone).replace(tzinfo=None),
            lambda row: row["time"].astimezone(zone).isoformat(),
            lambda row: int(row["time"].timestamp()) * 1000,
            INT96,
        ]
        numbered = [row for row in rows if (row["from"] + row["to"]).isdecimal()]
        named = [row for row in rows if row not in numbered]
        parts = [(numbered[n::2], kind) for n, kind in enumerate((int, float))]
        parts += [(named[n::4], str) for n in range(4)]
        for (part, account), time in zip(parts, rng.sample(times, 6), strict=True):
            payer, payee = rng.choice([("from", "to"), ("debtor", "creditor"), ("src", "dst")])
            amount = rng.choice([Decimal, str, float])
            columns = {
                "id": pyarrow.array([row["id"] for row in part], pyarrow.string()),
                payer: [account(row["from"]) for row in part],
                payee: [account(row["to"]) for row in part],
                "amount": [amount(row["amount"]) for row in part],
                "time": [row["time"] if time is INT96 else time(row) for row in part],
            }
            table = pyarrow.table(dict(rng.sample(list(columns.items()), 5)))
            inner = folder / rng.choice(["", "batch=7", "time=2001-01-01", "year=2025/amount=1"])
            write(inner / f"{next(self._names)}.parquet", table, int96=time is INT96)
        return {"source": folder}

    def duckdb(self, table):
        path = self._folder / f"{next(self._names)}.duckdb"
        with duckdb.connect(path) as database:
            database.from_arrow(table).create("payments")
        return {"source": f"duckdb://{path}", "table": "payments"}

    def postgres(self, table):
        url, name = self._request.getfixturevalue("postgres_url"), next(self._names)
        columns = [
            sql.Identifier(field.name)
            + sql.SQL(" " + _POSTGRES_TYPES.get(str(field.type), "numeric"))
            for field in table.schema
        ]
        with psycopg.connect(url) as database:
            named = sql.Identifier(name)
            database.execute(
                sql.SQL("create table {} ({})").format(named, sql.SQL(",").join(columns))
            )
            with database.cursor().copy(sql.SQL("copy {} from stdin").format(named)) as copy:
                for row in table.to_pylist():
                    copy.write_row(list(row.values()))
        return {"source": url, "table": name}

    def spark(self, table):
        url = self._request.getfixturevalue("spark_url")
        return {"source": url, "table": str(self.lake(table)["source"])}


def changed(rows, **columns):
    """Each function makes a column from a record. None drops the column."""
    spelt = [row | {name: make and make(row) for name, make in columns.items()} for row in rows]
    table = pyarrow.Table.from_pylist(spelt)
    return table.drop_columns(["id", *(name for name, make in columns.items() if not make)])


def agrees(places, place, rows, table, query, **options):
    alert = places.history(place, table, **options).ask(**query, deadline="2m")
    assert finding(alert) == finding(window_alert((rows, table), query, **options))
    return alert
