import csv
import gzip
import json
import random
import subprocess
from collections import Counter

import pytest
from msgspec.structs import replace

from tests.support import oracle
from tests.support.samples import CASES, essence, pay, public_data
from tests.support.stack import PROGRAM, alerts_of, cli, eventually


def own_accounts(case):
    """The case with its accounts renamed, so that all cases can share one window."""

    def rename(name):
        return f"{case['name']}/{name}"

    payments = [p | {"from": rename(p["from"]), "to": rename(p["to"])} for p in case["payments"]]
    lists = case["query"].keys() & {"sources", "sinks", "exclude"}
    return payments, case["query"] | {key: list(map(rename, case["query"][key])) for key in lists}


@pytest.mark.heavy_but_first
def test_queries_posted_before_the_first_start_are_answered_and_committed(either):
    either.create("queries")
    for case in CASES:
        payments, query = own_accounts(case)
        either.send("payments", payments)
        either.send("queries", [query])
    daemon = either.start()
    for case in CASES:
        alert = either.alert(case["name"])
        assert {key: getattr(alert, key) for key in case["expect"]} == case["expect"]
        oracle.check_group(alert, *own_accounts(case))
        assert alert.window.complete
        offsets = alert.window.offsets[either.topics["payments"]]
        assert sum(offsets.values()) == sum(len(case["payments"]) for case in CASES)
    for message in either.read("alerts"):
        assert message.headers() == [("status", json.loads(message.value())["status"].encode())]
    assert daemon.metric("conan_payments_total", outcome="self_payment") == 1
    assert json.loads(daemon.get("/healthz")[1])["status"] == "ok"
    assert daemon.stop() == 0
    assert either.committed() == len(CASES)


@pytest.mark.heavy_but_first
def test_a_query_sees_every_payment_that_was_in_the_topic(either):
    either.start()
    for turn in range(1, 9):
        either.send("payments", [pay("s", "t", 1, turn)] * 5000, partition=turn % 2)
        assert either.ask(sources=["s"], sinks=["t"]).flow == f"{turn * 5000}.00"


@pytest.mark.heavy_but_first
def test_bad_payments_become_dead_letters_and_stop_nothing(either):
    daemon = either.start()
    bad = {
        b'{"from": "\xff", "to": "t", "amount": 1, "time": 1}': "UTF-8",
        b'"abc"': "Expected `object`",
        b'{"from": "s", "to": "t", "amount": NaN, "time": 1}': "not JSON",
        b"[" * 100_000: "nested",
        json.dumps(pay("s", "t", "abc", 1)).encode(): "not a number",
        json.dumps(pay("s", "t", -5, 1)).encode(): "negative",
        json.dumps(pay("s", "t", 2**256 - 1, 1)).encode(): "too large",
        json.dumps(pay("s", "m", 1, "2099-01-01T00:00:00Z")).encode(): "future",
    }
    messages = [pay("s", "m", 5, 1), *bad, None, pay("m", "t", 5, 2)]
    either.send("payments", messages, partition=1, key=b"the key")
    alert = either.ask(sources=["s"], sinks=["t"])
    assert alert.flow == "5.00"
    assert alert.window.offsets[either.topics["payments"]]["1"] == len(messages)
    eventually(lambda: len(either.read("dead_letters")) >= len(bad))
    assert [letter.value() for letter in either.read("dead_letters")] == list(bad)
    for offset, letter in enumerate(either.read("dead_letters"), 1):
        headers = {name: value.decode() for name, value in letter.headers()}
        assert bad[letter.value()] in headers.pop("reason")
        assert headers == {
            "topic": either.topics["payments"],
            "partition": "1",
            "offset": str(offset),
        }
        assert letter.key() == b"the key"
    assert daemon.metric("conan_payments_total", outcome="tombstone") == 1


def test_bad_queries_are_rejected_and_stop_nothing(kafka):
    kafka.start()
    kafka.send("queries", [b"{", None, b"[" * 100_000], partition=2)
    for offset in range(3):
        alert = kafka.alert(f"{kafka.topics['queries']}-2-{offset}")
        assert (alert.status, alert.error.code) == ("rejected", "invalid_json")
    alert = kafka.ask(source=["s"], sinks=["t"], labels={"case": 7})
    assert (alert.status, alert.labels) == ("rejected", {"case": 7})
    assert "`sources`" in alert.error.message
    assert kafka.ask(sources=["s"], sinks=["t"]).status == "no_flow"
    eventually(lambda: kafka.committed() == 5)


def test_ask_and_tail(embedded):
    config = embedded.start().config
    embedded.send("payments", [pay("s", "t", 3, 1)])
    asked = cli("ask", "--config", config, "--sources", "s", "--sinks", "t", "--json")
    assert (asked.returncode, alerts_of(asked)[0].flow) == (0, "3.00")
    command = [*PROGRAM, "tail", "--config", config, "--from-start", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as tail:
        assert tail.stdout.readline() == asked.stdout
        tail.terminate()
    assert tail.returncode == 0
    assert cli("ask", "--config", config, "--sources", "s", "--sinks", "s").returncode == 1


@pytest.mark.parametrize(
    ("name", "columns", "flags"),
    [
        ("amlsim/transactions.csv", ("sourceNodeId", "targetNodeId", "value", "time"), []),
        (
            "ethereum-2017/transactions.csv.gz",
            ("from_address", "to_address", "value", "block_timestamp"),
            ["--unit", "1e-18", "--field", "id=hash"],
        ),
    ],
)
@pytest.mark.heavy
def test_public_data_gives_the_same_answers_through_kafka_as_from_the_file(
    kafka, name, columns, flags
):
    path, rng = public_data(name), random.Random(0)
    with (gzip.open if name.endswith(".gz") else open)(path, "rt") as file:
        rows = list(csv.DictReader(file))
    activity = Counter(row[column] for row in rows for column in columns[:2] if row[column])
    busiest = [account for account, _ in activity.most_common(60)]
    queries = []
    for number in range(6):
        named = rng.sample(busiest, 24)
        lists = {"suspects": named} if number % 2 else {"sources": named[:12], "sinks": named[12:]}
        queries.append(json.dumps({"id": f"q{number}", **lists}))
    (kafka.folder / "queries.jsonl").write_text("\n".join(queries))
    config = [
        "--config",
        kafka.start(payments={"decimals": 6}, window={"max_left_out": 0.1}).config,
    ]
    for role, column in zip(("from", "to", "amount", "time"), columns, strict=True):
        flags = [*flags, "--field", f"{role}={column}"]
    assert cli("replay", path, *config, *flags).returncode == 0
    asking = ["--queries", kafka.folder / "queries.jsonl", "--json", *config]
    live, offline = alerts_of(cli("ask", *asking)), alerts_of(cli("query", path, *flags, *asking))
    assert [alert.status for alert in live] == ["found"] * 6
    assert None not in [alert.flow_without_hubs for alert in live]
    # `replay` publishes only what it can read.
    offline = [replace(a, window=replace(a.window, left_out={})) for a in offline]
    assert list(map(essence, live)) == list(map(essence, offline))
