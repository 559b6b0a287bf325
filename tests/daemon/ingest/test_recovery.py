"""Restarts, snapshots, and topics that change under the daemon."""

import signal
import time

import pytest
from confluent_kafka.admin import NewPartitions

from tests.support.samples import pay, several
from tests.support.stack import Stack, codes, eventually, start_kafka

S_TO_T = {"sources": ["s"], "sinks": ["t"]}
DAY = 86_400


def make_anew(stack, partitions):
    topic = stack.topics["payments"]
    stack.admin.delete_topics([topic])[topic].result()
    eventually(lambda: not stack.partitions("payments"))
    stack.create("payments", partitions)
    stack.producer = stack.new_producer()


def check_the_gap_passes(stack, flow):
    alert = stack.ask(**S_TO_T)
    assert (alert.flow, alert.window.complete, codes(alert)) == (flow, False, ["gap"])
    assert stack.ask(sources=["t"], sinks=["s"]).status == "inconclusive"
    stack.send("payments", [pay("s", "t", 1, 30 * DAY + n) for n in range(10)], partition=0)
    alert = stack.ask(**S_TO_T)
    assert (alert.flow, alert.window.complete, codes(alert)) == ("10.00", True, [])


def test_a_restart_reads_on_from_its_snapshot(kafka):
    kafka.send("payments", [pay("s", "m", 5, 1), pay("s", "m", 2, 1, "twice"), b"bad"], partition=0)
    first = kafka.start()
    eventually(lambda: kafka.read("dead_letters"))
    assert first.stop() == 0
    kafka.delete_records(3)  # now only the snapshot has them
    kafka.send("payments", [pay("s", "m", 2, 1, "twice"), pay("m", "t", 99, 2)], partition=0)
    kafka.start()
    alert = kafka.ask(**S_TO_T)
    assert (alert.flow, alert.window.complete) == ("7.00", True)
    assert len(kafka.read("dead_letters")) == 1


@pytest.mark.parametrize(
    ("damage", "tables", "reason"),
    [
        (lambda whole: whole[:-9] + b"x" + whole[-8:], {}, "checksum"),
        (bytes, {"payments": {"unit": "2"}}, "another [payments]"),
    ],
)
@pytest.mark.heavy
def test_a_snapshot_that_cannot_be_trusted_is_set_aside(kafka, damage, tables, reason):
    kafka.send("payments", [pay("s", "t", 5, 1)])
    kafka.start().stop()
    path = kafka.folder / "state/window.snapshot"
    path.write_bytes(damage(path.read_bytes()))
    daemon = kafka.start(**tables)
    assert reason in daemon.log
    assert path.with_suffix(".set-aside").exists()
    assert kafka.ask(**S_TO_T).flow == ("10.00" if tables else "5.00")


@pytest.mark.heavy
def test_the_saved_offset_is_already_deleted(kafka):
    kafka.send("payments", [pay("s", "t", 1, 1)], partition=0)
    kafka.start().stop()
    kafka.send("payments", [pay("s", "t", 20, 2), pay("s", "t", 300, 3)], partition=0)
    kafka.delete_records(2)
    kafka.start().stop()  # the gap is in the snapshot too
    kafka.start()
    check_the_gap_passes(kafka, "301.00")


@pytest.mark.parametrize("while_running", [False, True])
@pytest.mark.heavy
def test_the_topic_is_made_anew(kafka, while_running):
    kafka.send("payments", several(2, "s", "t", 1, 1), partition=0)
    daemon = kafka.start()
    if not while_running:
        daemon.stop()
    make_anew(kafka, partitions=2)
    # Stopped, it finds the new topic already longer than its saved offset.
    kafka.send("payments", several(1 if while_running else 3, "s", "t", 10, 2), partition=0)
    if not while_running:
        kafka.start()
    check_the_gap_passes(kafka, "12.00" if while_running else "32.00")


@pytest.mark.parametrize("honest_timestamps", [True, False])
@pytest.mark.heavy_but_first
def test_a_rebuild_skips_only_what_is_surely_older_than_the_window(kafka, honest_timestamps):
    now, topic = int(time.time()), kafka.topics["payments"]
    for days_ago in (5, 0):
        moment = now - days_ago * DAY
        written = moment if honest_timestamps else now - 6 * DAY
        kafka.send("payments", [pay("s", "t", 1, moment)] * 6000, timestamp=written * 1000)
    daemon = kafka.start(window={"span": "1d"})
    alert = kafka.ask(**S_TO_T)
    assert (alert.flow, alert.window.complete) == ("6000.00", True)
    assert sum(alert.window.offsets[topic].values()) == 12_000
    assert f"rebuild skipped={6000 if honest_timestamps else 0}" in daemon.log


def test_partitions_added_later_are_read(kafka):
    kafka.start()
    [grown] = kafka.admin.create_partitions([NewPartitions(kafka.topics["payments"], 6)]).values()
    grown.result()
    eventually(lambda: len(kafka.partitions("payments")) == 6)
    kafka.producer = kafka.new_producer()
    kafka.send("payments", [pay("s", "t", 4, 1)], partition=5)
    assert kafka.ask(**S_TO_T).flow == "4.00"


@pytest.mark.heavy
def test_one_of_two_instances_is_killed_and_dead_letters_are_not_multiplied(kafka):
    daemons = [kafka.start() for _ in range(2)]

    def ask_everywhere(turn):
        for partition in range(6):
            kafka.send("queries", [{"id": f"{turn}/{partition}", **S_TO_T}], partition=partition)
        return {kafka.alert(f"{turn}/{partition}").flow for partition in range(6)}

    def answered(daemon):
        return daemon.metric("conan_queries_total", status="found")

    kafka.send("payments", [pay("s", "t", 4, 1), b"first"])
    eventually(lambda: ask_everywhere(time.time()) and all(map(answered, daemons)))
    eventually(lambda: kafka.read("dead_letters"))
    eventually(lambda: kafka.committed("payments", ".dead-letters") == 2)
    leader, other = sorted(daemons, key=lambda daemon: 'partitions="[0' not in _assignment(daemon))
    leader.kill()
    kafka.send("payments", [b"second"])
    assert ask_everywhere("after") == {"4.00"}
    eventually(lambda: len(kafka.read("dead_letters")) >= 2)
    other.stop()
    assert sorted(letter.value() for letter in kafka.read("dead_letters")) == [b"first", b"second"]


def _assignment(daemon):
    return daemon.log.rpartition(" assignment ")[2].partition("\n")[0]


@pytest.mark.heavy
def test_the_broker_stops_and_starts_again(kernels, tmp_path):
    with start_kafka(tmp_path / "kafka") as broker, Stack(broker.address, tmp_path) as stack:
        daemon = stack.start()
        stack.send("payments", [pay("s", "m", 4, 1)])
        assert stack.ask(**S_TO_T).status == "no_flow"
        broker.stop()
        eventually(lambda: not daemon.is_ready())
        assert daemon.get("/healthz")[0] == 200
        broker.start()
        eventually(daemon.is_ready)
        stack.send("payments", [pay("m", "t", 4, 2)])
        alert = stack.ask(**S_TO_T)
        assert (alert.flow, alert.window.complete) == ("4.00", True)


@pytest.mark.heavy
def test_an_instance_that_was_frozen_out_of_its_group_carries_on(kafka):
    daemon = kafka.start(kafka={"max.poll.interval.ms": 3000})
    kafka.ask(**S_TO_T)
    daemon.process.send_signal(signal.SIGSTOP)
    time.sleep(4.5)
    daemon.process.send_signal(signal.SIGCONT)
    assert kafka.ask(**S_TO_T).status == "no_flow"
    topic = kafka.topics["queries"]
    kafka.admin.delete_topics([topic])[topic].result()
    eventually(lambda: "query_read_failed" in daemon.log)
    assert daemon.stop() == 0
