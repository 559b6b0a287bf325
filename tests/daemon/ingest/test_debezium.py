"""The window against a real table, through what a real Debezium sent: recorded, and live."""

import json
import lzma
import random
from collections import Counter, defaultdict

import pytest

from conan_stream.model.money import format_amounts
from conan_stream.model.reversals import UNREAD
from ops.kafka.local_connect import LocalConnect
from tests.support.bank import IDENTITIES, RECORDED, SHAPES, WORKER, Bank
from tests.support.changes import Follower
from tests.support.postgres import postgres
from tests.support.stack import Stack, start_kafka
from tests.support.topics import Sent, example

FORM = example("debezium.toml")
SNAPSHOTS = ("first snapshot", "second snapshot")
TROUBLE = ("long value", "missed delete")


def rows_in(payments, id="id"):
    return sorted(
        (key if id == "id" else reference, payer, payee, int(amount), int(time))
        for key, reference, payer, payee, amount, time in payments
    )


def shuffled(partitioned, rng):
    """Each partition's messages keep their order. Some partitions lag far behind."""
    queues = defaultdict(list)
    for partition, message in reversed(partitioned):
        queues[partition].append(message)
    speeds = {partition: rng.choice([1, 1, 100]) for partition in queues}
    while waiting := [partition for partition, queue in queues.items() if queue]:
        yield queues[rng.choices(waiting, [speeds[p] for p in waiting])[0]].pop()


def follow(topics, topic, partitioned, stages, seed, id="id", **form):
    """For each stage, the table's payments and the window. An odd seed reads the topic again from
    its start each time, as a rebuild does."""
    rng, follower, done = random.Random(seed), None, 0
    for name, stage in stages.items():
        if follower is None or seed % 2:
            tables = FORM | form | {"fields": FORM["fields"] | {"id": id}}
            follower, done = Follower(topics.decoder(has_registry=False, **tables)), 0
        messages = list(shuffled(partitioned[done : stage["read"][topic]], rng))
        follower.read(messages, rng.choice([7, 50, 1000]))
        done += len(messages)
        yield name, rows_in(stage["payments"][topic.rpartition(".")[2]], id), follower


def check_with_the_key_as_id(topics, topic, partitioned, stages, seed):
    has_rescanned = False
    for name, table, follower in follow(topics, topic, partitioned, stages, seed, reversals=True):
        has_rescanned |= name == "second snapshot"
        reasons = {reason for _, reason, _ in follower.window.change_doubts.entries}
        if name == "missed delete":
            assert (follower.payments != table, UNREAD in reasons) == (True, True)
        elif name == "long value" and "default" in topic:
            [letter] = follower.dead_letters
            assert "`creditor`" in letter
            assert reasons - {UNREAD}
        else:
            assert (follower.payments, follower.dead_letters) == (table, []), name
            assert reasons <= ({UNREAD} if has_rescanned else set()), name


def check_with_another_id(topics, topic, partitioned, stages, seed):
    """Only whole old rows can then say what to take back."""
    is_exact = topic.startswith("whole.public.full")
    options = {"id": "reference", "reversals": True}
    for name, table, follower in follow(topics, topic, partitioned, stages, seed, **options):
        is_exact &= name != "second snapshot"
        assert follower.payments == table or (follower.warnings and not is_exact), name


def check_without_reversals(topics, topic, partitioned, stages, seed):
    for name, table, follower in follow(topics, topic, partitioned, stages, seed):
        ids = Counter(payment[0] for payment in follower.payments)
        assert name not in SNAPSHOTS or set(table) <= set(follower.payments), name
        assert name not in SNAPSHOTS or all(ids[row[0]] == 1 for row in table), name
        assert name in TROUBLE or {row[0] for row in table} <= ids.keys(), name


CHECKS = check_with_the_key_as_id, check_with_another_id, check_without_reversals


@pytest.fixture(scope="module")
def recorded(topics):
    def encoded(text):
        return text and text.encode()

    recording = json.loads(lzma.decompress(RECORDED.read_bytes()))
    for events in recording["topics"].values():
        sent = [
            Sent(encoded(value), [(name, encoded(text)) for name, text in headers], encoded(key))
            for _, key, value, headers in events
        ]
        events[:] = zip([event[0] for event in events], topics.delivered(sent), strict=True)
    return recording


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize("identity", IDENTITIES)
@pytest.mark.parametrize("shape", SHAPES)
def test_recorded_events(topics, recorded, shape, identity, check):
    topic = f"{shape}.public.{identity}_0"
    for seed in range(4):
        check(topics, topic, recorded["topics"][topic], recorded["stages"], seed)


@pytest.mark.heavy
def test_live_events(topics, apache_kafka, kernels, tmp_path):
    """Two daemons follow two of the topics as well, with the example's config."""
    brokers, followed = apache_kafka.address, ["whole.public.full_1", "flattened.public.default_2"]
    with (
        postgres(wal_level="logical") as database,
        start_kafka(
            tmp_path / "connect", LocalConnect, brokers=brokers, settings=WORKER
        ) as connect,
        Stack(brokers, tmp_path, partitions=0) as first,
        Stack(brokers, tmp_path, partitions=0) as second,
    ):
        bank, stacks = Bank(database, brokers, connect, range(1, 5)), (first, second)
        for stack, topic in zip(stacks, followed, strict=True):
            stack.topics["payments"] = topic
            state = {"directory": str(tmp_path / topic)}
            stack.start(payments=FORM | {"reversals": True}, state=state)
        for name in bank.run():
            for stack, topic in zip(stacks, followed, strict=True):
                table = rows_in(bank.stages[name]["payments"][topic.rpartition(".")[2]])
                check_alert(stack, table, may_differ=name in TROUBLE)
    for topic, messages in bank.messages.items():
        partitioned = [(message.partition(), message) for message in messages]
        if not topic.endswith("marks"):
            for check in CHECKS:
                check(topics, topic, partitioned, bank.stages, seed=0)
            check_with_the_key_as_id(topics, topic, partitioned, bank.stages, seed=1)


def check_alert(stack, table, may_differ):
    """Every payment goes straight from a source to a sink, so the flow of them all is their sum."""
    sides = {
        "sources": sorted({row[1] for row in table}),
        "sinks": sorted({row[2] for row in table}),
    }
    alert = stack.ask(**sides, k=sum(map(len, sides.values())))
    found = alert.flow, alert.window.payments
    is_equal = found == (format_amounts([sum(row[3] for row in table)], 4)[0], len(table))
    assert is_equal or (may_differ and "reversals_unmatched" in [w.code for w in alert.warnings])
