"""Large hubs, queries that are too large, and tables that are slow, dead or not as described."""

import socket
import threading
import time
import traceback
from concurrent.futures import ThreadPoolExecutor

import duckdb
import ibis
import numpy as np
import pyarrow
import pyarrow.parquet
import pytest

from conan_stream import CapacityError, History, InputError, QueryError
from conan_stream.history import fetcher
from conan_stream.history.engines import Connection
from ops.kafka.local_kafka import free_port
from tests.support import spark
from tests.support.histories import finding, payment, table_of, window_alert
from tests.support.postgres import sql
from tests.support.stack import eventually

CHAIN = [payment("a", "mule", 90, 1), payment("mule", "b", 80, 2)]


def with_crowd(size, counterparties):
    """`a` pays `busy`, which has that many other payments."""
    payers = ["a", *(f"c{n % counterparties}" for n in range(size))]
    times = np.arange(size + 1) + 1_700_000_000
    return pyarrow.table(
        {"from": payers, "to": ["busy"] * (size + 1), "amount": [7] * (size + 1), "time": times}
    )


@pytest.fixture
def fetches(monkeypatch):
    """How many rows each statement has brought."""
    sizes, fetch = [], Connection.fetch

    def counting(self, expression):
        rows = fetch(self, expression)
        sizes.append(len(rows))
        return rows

    monkeypatch.setattr(Connection, "fetch", counting)
    return sizes


def test_a_hub_stays_in_the_table_and_is_remembered(places, fetches):
    history = places.history("lake", with_crowd(40_000, 5000))
    alert = history.ask(sources=["a"])
    assert ([stop.account for stop in alert.stopped_at], alert.stats.rows_fetched) == (["busy"], 1)
    assert max(fetches) < 300
    fetches.clear()
    assert finding(history.ask(sources=["a"])) == finding(alert)
    assert fetches == [1]
    # In a timespan that holds little of the proof, it is no hub.
    assert history.ask(sources=["a"], end=1_700_000_050).stopped_at == []


def test_a_hub_is_forgotten_when_the_lake_changes(places):
    folder = places.lake(with_crowd(400, 400))["source"]
    history = History(folder)
    assert history.ask(sources=["a"]).stopped_at
    for name in ("0.parquet", "1.parquet"):
        pyarrow.parquet.write_table(with_crowd(3, 3), folder / name)
    assert not history.ask(sources=["a"]).stopped_at


def test_a_busy_account_with_few_counterparties_is_fetched_whole(places):
    alert = places.history("lake", with_crowd(20_000, 9)).ask(sources=["a"])
    assert (alert.flow, alert.stopped_at, alert.stats.rows_fetched) == ("7.00", [], 20_001)


@pytest.mark.parametrize(
    ("size", "counterparties", "query"),
    [
        (500, 9, {"sources": ["a"]}),
        (40_000, 9, {"sources": ["a"]}),
        (500, 500, {"sinks": ["busy"]}),
    ],
)
def test_too_large_a_query_names_its_accounts(places, size, counterparties, query):
    history = History(**places.lake(with_crowd(size, counterparties)), max_rows=100)
    with pytest.raises(CapacityError, match=r"than the 100 rows.*so far: 'busy' \(") as raised:
        history.ask(**query)
    assert raised.value.code == "history_too_large"
    assert history.ask(sources=["a"], hubs=["busy"]).stopped_at[0].amount == "7.00"


@pytest.mark.parametrize("place", ["lake", "postgres"])
def test_many_rows_are_counted_before_they_are_fetched(places, place, fetches, monkeypatch):
    monkeypatch.setattr(fetcher, "_FIRST_SCAN", 20)
    monkeypatch.setattr(fetcher, "_LARGE_SCAN", 20)
    stored = getattr(places, place)(with_crowd(500, 9))
    with pytest.raises(CapacityError, match=r"'busy' \(501\)"):
        History(**stored, max_rows=400).ask(sources=["a"])
    assert max(fetches[1:]) < 20
    assert History(**stored, max_rows=501).ask(sources=["a"]).stats.rows_fetched == 501


def times_out(history, seconds=1):
    began = time.monotonic()
    with pytest.raises(CapacityError) as raised:
        history.ask(sources=["a"], sinks=["b"], deadline=f"{seconds}s")
    assert time.monotonic() - began < seconds + 10  # the table would take minutes
    assert raised.value.code == "deadline"


def has_no_call():
    return not any(thread.name.startswith("history-") for thread in threading.enumerate())


def test_postgres_is_cancelled_at_the_deadline(places, postgres_url):
    name = places.postgres(table_of(CHAIN))["table"]
    sql(postgres_url, f"create view slow as select {name}.* from {name}, pg_sleep(300)")
    times_out(History(postgres_url, "slow"))
    busy = "select count(*) from pg_stat_activity where wait_event = 'PgSleep'"
    eventually(lambda: sql(postgres_url, busy) == [["0"]] and has_no_call(), 10)


def test_duckdb_is_cancelled_at_the_deadline(places):
    path = places.duckdb(table_of(CHAIN))["source"]
    with duckdb.connect(path.removeprefix("duckdb://")) as database:
        endless = "select max(hash(range)) from range(1000000000000)"
        database.execute(f"create view slow as from payments where amount < ({endless})")
    times_out(History(path, "slow"))
    eventually(has_no_call, 10)


@pytest.mark.heavy
def test_spark_is_cancelled_at_the_deadline(places, spark_url):
    assert (
        places.history("spark", table_of(CHAIN)).ask(sources=["a"], deadline="2m").flow == "90.00"
    )
    assert spark.session().sparkContext.defaultParallelism == spark.WORKERS
    columns = "'a' as `from`, 'b' as to, 1 as amount, id as time"
    spark.session().sql(
        f"create temp view slow as select {columns} from range(1000000000000) where rand() < 1e-15"
    )
    tracker = spark.session().sparkContext.statusTracker()
    with ThreadPoolExecutor(1) as pool:
        asking = pool.submit(times_out, History(spark_url, "slow"), 3)
        eventually(tracker.getActiveJobsIds, 10)
        asking.result()
    eventually(lambda: not tracker.getActiveJobsIds() and has_no_call(), 20)


def test_a_server_that_never_answers_is_left_behind():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        times_out(History(f"postgres://me@127.0.0.1:{silent.getsockname()[1]}/db", "payments"))


@pytest.mark.parametrize(
    "url",
    [
        "postgres://me:hunter2secret@127.0.0.1:{port}/db",
        "postgres://me:hunter2%40secret@127.0.0.1:{port}/db",
        "postgres://me@127.0.0.1:{port}/db?password=hunter2secret",
        "postgres://127.0.0.1:hunter2/secret@127.0.0.1:{port}/db",  # taken for a port
        "postgress://me:hunter2secret@127.0.0.1:{port}/db",
        "postgres:/me:hunter2secret@127.0.0.1:{port}/db",
        "host=127.0.0.1 password=hunter2secret",
    ],
)
def test_no_error_shows_a_password(url):
    with pytest.raises((CapacityError, InputError)) as raised:
        History(url.format(port=free_port()), "payments").ask(sources=["a"])
    assert "hunter2" not in "".join(traceback.format_exception(raised.value))


@pytest.mark.parametrize("place", ["duckdb", "postgres"])
def test_a_table_that_is_not_as_described(places, place):
    url, name = getattr(places, place)(table_of(CHAIN)).values()
    with pytest.raises(InputError, match="give the `table`"):
        History(url)
    with pytest.raises(InputError, match="no table called 'paymnts'"):
        History(url, "paymnts").ask(sources=["a"])
    with pytest.raises(InputError, match=r"no column is called 'payer'.*'amount'"):
        History(url, name, fields={"from": "payer"}).ask(sources=["a"])
    with pytest.raises(QueryError, match="in both"):
        History(url, name).ask(sources=["a"], sinks=["a"])


def test_a_path_that_holds_no_payments(tmp_path):
    (tmp_path / "notes.txt").write_text("not Parquet")
    for path in (tmp_path / "absent", f"duckdb://{tmp_path}/absent.duckdb"):
        with pytest.raises(InputError, match=r"there is no .*file at"):
            History(path, "payments").ask(sources=["a"])
    with pytest.raises(CapacityError, match=r"notes\.txt"):
        History(tmp_path).ask(sources=["a"])
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_an_empty_table_has_no_flow(places):
    alert = places.history("postgres", table_of(CHAIN)[:0]).ask(sources=["a"], sinks=["b"])
    assert (alert.status, alert.unknown_accounts) == ("no_flow", ["a", "b"])


def test_a_glob_and_folders_that_stand_for_columns(tmp_path):
    for state, row in zip(("ok", "void"), CHAIN, strict=True):
        (folder := tmp_path / "it's [a] lake" / f"state={state}").mkdir(parents=True)
        pyarrow.parquet.write_table(table_of([row]), folder / "part.parquet")
    assert History(f"{tmp_path}/*/*/*.parquet").ask(sources=["a"], sinks=["b"]).flow == "80.00"
    alert = History(folder.parent, filter={"state": "ok"}).ask(sources=["a"], sinks=["b"])
    assert (alert.flow, alert.unknown_accounts) == ("0.00", ["b"])


def test_a_table_of_ibis_is_shared_between_threads(places):
    table = ibis.connect(places.duckdb(table_of(CHAIN))["source"]).table("payments")
    for source in (table.rename(sender="from"), ibis.memtable(table_of(CHAIN))):
        history, query = History(source), {"sources": ["a"], "sinks": ["b"]}
        with ThreadPoolExecutor(3) as pool:
            alerts = [pool.submit(history.ask, **query) for _ in range(3)]
        assert [finding(one.result()) for one in alerts] == [
            finding(window_alert(CHAIN, query))
        ] * 3
