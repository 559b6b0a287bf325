"""Databases as they are really kept: written to, guarded, and set up in their owners' ways."""

import itertools
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlparse

import duckdb
import psycopg
import pyarrow.parquet
import pytest

from conan_stream import History
from conan_stream.history.engines import Connection
from conan_stream.history.fetcher import Fetcher
from conan_stream.history.table import HistoryTable
from ops.kafka.local_kafka import free_port
from tests.support import spark
from tests.support.histories import at, changed, payment, table_of
from tests.support.postgres import postgres, sql
from tests.support.stack import eventually

SIDES = {"sources": ["a"], "sinks": ["b"], "deadline": "3m"}
CHAIN = [payment("a", "m", 90, 1.1), payment("m", "n", 85, 2.1), payment("n", "b", 80, 3.1)]
_names = (f"bank{number}" for number in itertools.count())


@pytest.fixture
def bank(postgres_url):
    """A database with CHAIN in `payments`. It has a user of its own name, who has no grant."""
    name = next(_names)
    sql(postgres_url, f"create database {name}; create user {name}")
    url = f"{postgres_url.rpartition('/')[0]}/{name}"
    fill(url)
    return url


def fill(url):
    rows = ", ".join(f"('{r['from']}', '{r['to']}', {r['amount']}, '{r['time']}')" for r in CHAIN)
    columns = "payer text, payee text, amount numeric, time timestamptz"
    sql(url, f"create table payments ({columns}); insert into payments values {rows}")


def as_reader(url, statements):
    name = url.rpartition("/")[2]
    sql(url, statements.replace("READER", name))
    return url.replace("postgres@", f"{name}@")


def after_a_round(monkeypatch, change):
    """The change is made once, between the next query's first two rounds."""
    fetch, pending = Fetcher.fetch, [change]

    def interrupted(*arguments):
        fetched = fetch(*arguments)
        while pending:
            pending.pop()()
        return fetched

    monkeypatch.setattr(Fetcher, "fetch", interrupted)


@pytest.fixture(params=["postgres", "duckdb"])
def written_to(request, places):
    """Stores rows, and gives their history and a way to run a statement on `TABLE`."""

    def store(rows):
        url, name = getattr(places, request.param)(table_of(rows)).values()
        if request.param == "postgres":
            writer = psycopg.connect(url, autocommit=True)
        else:
            writer = duckdb.connect(url.removeprefix("duckdb://"))
        request.addfinalizer(writer.close)
        return History(url, name), lambda text: writer.execute(text.replace("TABLE", name))

    return store


def test_the_rounds_see_one_snapshot(written_to, monkeypatch):
    history, run = written_to(CHAIN)
    renamed = (
        """update TABLE set "from" = replace("from", 'm', 'x'), "to" = replace("to", 'm', 'x')"""
    )
    after_a_round(monkeypatch, lambda: run(renamed))
    for mule in ("m", "x"):
        alert = history.ask(**SIDES)
        assert (alert.flow, f'"{mule}"' in alert.to_json().decode()) == ("80.00", True)


def test_a_hub_of_an_earlier_snapshot_stops_no_money(written_to):
    history, run = written_to(CHAIN + [payment(f"c{n}", "m", 50, 1.1) for n in range(9)])
    assert history.ask(**SIDES, max_counterparties=4).flow == "0.00"
    run("""delete from TABLE where "from" like 'c%'""")
    assert history.ask(**SIDES, max_counterparties=4).flow == "80.00"


def test_a_table_that_is_being_reloaded_is_not_found_empty(bank, monkeypatch):
    learn, waiting = HistoryTable._learn, "select count(*) from pg_locks where not granted"
    with psycopg.connect(bank) as writer, ThreadPoolExecutor(1) as pool:

        def reloading(*arguments):
            writer.execute("create temp table copy as table payments; truncate payments")
            writer.execute("insert into payments table copy")
            return learn(*arguments)

        monkeypatch.setattr(HistoryTable, "_learn", reloading)
        asking = pool.submit(History(bank, "payments").ask, **SIDES)
        eventually(lambda: sql(bank, waiting) == [["1"]])
        writer.commit()
        assert asking.result().flow == "80.00"


def test_the_snapshot_is_read_only(bank):
    sql(
        bank,
        """create materialized view kept as table payments;
        create view v as select * from kept where current_setting('transaction_read_only')::bool""",
    )
    assert History(bank, "v").ask(**SIDES).flow == "80.00"
    assert History(bank, "kept").ask(**SIDES).flow == "80.00"


@pytest.mark.parametrize("table", ["payments", "seen"])
def test_row_level_security_forbids_an_all_clear(bank, table):
    url = as_reader(
        bank,
        """alter table payments enable row level security;
        create policy branch on payments using (payer <> 'm');
        create view seen as table payments; alter view seen owner to READER;
        grant select on payments to READER""",
    )
    alert = History(url, table).ask(**SIDES)
    assert alert.status == "inconclusive"
    assert "row-level security" in alert.warnings[0].message
    as_reader(bank, "alter user READER bypassrls")
    alert = History(url, table).ask(**SIDES)
    assert (alert.flow, alert.warnings) == ("80.00", [])


@pytest.mark.parametrize("language", ["tr", "lt", "en"])
def test_folding_does_not_depend_on_the_collation(bank, language):
    for column in ("payer", "payee"):
        named = f"replace(replace({column}, 'n', 'ÌZ'), 'm', 'IE29')"
        collated = f'text collate "{language}-x-icu"'
        sql(bank, f"alter table payments alter {column} type {collated} using {named}")
    assert History(bank, "payments", fold_case=True).ask(**SIDES).flow == "80.00"


def test_unused_columns_of_any_type_are_harmless(bank):
    values = [
        "timestamptz default 'infinity'",
        "timestamp default '0044-03-15 BC'",
        "date default '-infinity'",
        "time default '24:00'",
        "timetz default '10:00+02'",
        "interval default '1 month'",
        "uuid[] default array[gen_random_uuid()]",
        "int[] default '{{1,2},{3,4}}'",
        "numeric[] default '{NaN}'",
        "json default '{}'",
        "point default '(1,2)'",
        "tsrange default 'empty'",
        "bit(3) default '101'",
        "xml default '<a/>'",
        "bpchar default 'x'",
    ]
    added = ", ".join(f'add "x ""{n}%" {value}' for n, value in enumerate(values))
    sql(bank, f"alter table payments {added}")
    alert = History(bank, "payments").ask(**SIDES)
    assert (alert.flow, alert.warnings) == ("80.00", [])


def test_an_infinite_time_is_a_refused_row(bank):
    sql(bank, "update payments set time = 'infinity' where payer = 'm'")
    alert = History(bank, "payments").ask(**SIDES)
    assert (alert.status, alert.window.left_out) == ("inconclusive", {"refused": 1})


@pytest.mark.parametrize(
    ("column", "doubts"), [("passport", 0), ("status", 1), ("currency", 1), ("deleted_at", 1)]
)
def test_a_column_with_no_grant_is_a_doubt_only_if_it_may_matter(bank, column, doubts):
    grant = "grant select (payer, payee, amount, time) on payments to READER"
    url = as_reader(bank, f"alter table payments add {column} text; {grant}")
    alert = History(url, "payments").ask(**SIDES)
    assert alert.flow == "80.00"
    assert [f"'{column}'" in one.message for one in alert.warnings] == [True] * doubts


@pytest.mark.parametrize("place", ["postgres", "duckdb"])
@pytest.mark.parametrize("status", ["status", "zustand"])
def test_a_memo_is_not_fetched_and_a_status_is(places, place, status, monkeypatch):
    rows = [payment(f"p{n}", f"q{n}", 5, 1.1) for n in range(300)] + CHAIN
    rows.append(payment("m", "z", 5, 2.1))
    table = changed(
        rows,
        memo=lambda row: f"rent of {row['from']}",
        **{status: lambda row: "failed" if row["to"] == "n" else "completed"},
    )
    sent, fetch = [], Connection.fetch
    monkeypatch.setattr(Connection, "fetch", lambda *all: sent.append(fetch(*all)) or sent[-1])
    alert = places.history(place, table).ask(**SIDES)
    assert any(status in one.message and "failed" in one.message for one in alert.warnings)
    _sample, *rounds = sent
    assert {memo for part in rounds for memo in part["memo"].to_pylist()} == {None}


@pytest.mark.parametrize(
    ("change", "options"),
    [
        ("alter amount type money", {}),
        ("alter amount type cash", {}),
        ("alter payer type account, alter payee type char(9), alter time type moment", {}),
        ("add state state default 'ok'", {"filter": {"state": ["ok", "no such label"]}}),
        ("alter payer type text[] using array[payer]", {"fields": {"from": "payer.0"}}),
    ],
)
def test_the_types_of_postgres(bank, change, options):
    sql(
        bank,
        f"""create type state as enum ('ok', 'void'); create domain cash as money;
        create domain account as varchar(9); create domain moment as timestamptz;
        update payments set amount = amount + 1000.01; alter table payments {change}""",
    )
    assert History(bank, "payments", **options).ask(**SIDES, start=at(1)).flow == "1080.01"


@pytest.mark.parametrize(
    "setting",
    [
        "DateStyle = 'German'",
        "DateStyle = 'SQL, DMY'",
        "TimeZone = 'Asia/Tokyo'",
        "extra_float_digits = -14",
        "standard_conforming_strings = off",
        "client_encoding = 'LATIN1'",
    ],
)
def test_the_servers_settings_change_no_answer(bank, setting):
    sql(
        bank,
        r"""update payments set payer = '名\n' where payer = 'm';
        update payments set payee = '名\n' where payee = 'm';
        alter table payments alter amount type float8 using amount + 0.25""",
    )
    url = as_reader(bank, f"grant select on payments to READER; alter user READER set {setting}")
    assert History(url, "payments").ask(**SIDES, start=at(1), end=at(4)).flow == "80.25"


@pytest.mark.parametrize(
    ("suffix", "table"),
    [
        ("?options=-csearch_path%3Dpublic,old", "payments"),
        ("", "old.payments"),
        ("/old", "payments"),
        ("?schema=old&sslmode=disable", "payments"),
        ("?sslmode=disable&schema=old", "payments"),
    ],
)
def test_a_table_in_another_schema(bank, suffix, table):
    sql(bank, "create schema old; alter table payments set schema old")
    assert History(bank + suffix, table).ask(**SIDES).flow == "80.00"


def test_the_urls_of_libpq():
    with postgres() as url, socket.create_server(("127.0.0.1", 0)) as silent:
        fill(url)
        sql(url, """create user "me@bank" superuser password 'a+b/c?'""")
        [[rules]] = sql(url, "show hba_file")
        with open(rules, "w") as file:
            file.write("host all postgres 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 md5\n")
        sql(url, "select pg_reload_conf()")
        port, user = urlparse(url).port, "me%40bank:a+b%2Fc%3F"
        for spelt in (
            f"postgres://{user}@127.0.0.1:{port}/postgres",
            f"postgres://{user}@[::1]:{free_port()},127.0.0.1:{port}/%70ostgres",
            f"postgres://{user}@127.0.0.1:{silent.getsockname()[1]},127.0.0.1:{port}/postgres"
            "?connect_timeout=2&target_session_attrs=any",
            f"postgresql:///postgres?host=127.0.0.1&port={port}&user=me%40bank&password=a+b/c%3F",
        ):
            assert History(spelt, "payments").ask(**SIDES).flow == "80.00"


@pytest.mark.heavy
def test_sparks_session_keeps_the_urls_zone(places, spark_url):
    url = f"{spark_url}&spark.sql.session.timeZone=America/New_York"
    assert (
        History(url, places.spark(table_of(CHAIN))["table"]).ask(**SIDES, end=at(4)).flow == "80.00"
    )
    columns = "'a' as payer, 'b' as payee, 7 as amount, timestamp('2025-03-01 05:10:10') as time"
    spark.session().sql(f"create temp view local as select {columns}")
    assert History(url, "local").ask(**SIDES, start=at(10), end=at(11)).flow == "7.00"
    # New York's clocks skip from 2:00 to 3:00 on that day, and these times are in UTC.
    rows = [payment("a", "b", 7, 8 * 24 + 3.1)]
    path = places.spark(changed(rows, time=lambda row: row["time"].replace(tzinfo=None)))["table"]
    assert History(url, path).ask(**SIDES, start=at(8 * 24 + 2.5)).flow == "7.00"


@pytest.mark.heavy
def test_a_query_of_spark_keeps_the_files_that_it_began_with(places, monkeypatch):
    stored = places.spark(table_of(CHAIN[:2]))
    history, flows = History(**stored), []

    def add_and_ask():
        pyarrow.parquet.write_table(table_of(CHAIN[2:]), f"{stored['table']}/2.parquet")
        flows.append(history.ask(sources=["n"], deadline="3m").flow)

    after_a_round(monkeypatch, add_and_ask)
    assert (history.ask(**SIDES).flow, flows) == ("0.00", ["80.00"])


@pytest.mark.heavy
def test_spark_connect(places, tmp_path):
    folder = places.lake(table_of(CHAIN))["source"]
    ask = f"print(History(*sys.argv[1:]).ask(**{SIDES}).flow)"
    program = f"import sys; from conan_stream import History; {ask}"
    with spark.spark_connect(tmp_path) as url:
        done = subprocess.run([sys.executable, "-c", program, url, folder], capture_output=True)
    assert done.stdout.split() == [b"80.00"], done.stderr.decode()
