"""Logs that change on the broker's disk. All are damaged in one stop, since a restart is slow."""

import json
from types import SimpleNamespace
from uuid import uuid4

import pytest

from tests.support.samples import pay, several
from tests.support.stack import Stack, cli, codes, eventually, start_kafka

S_TO_T = {"sources": ["s"], "sinks": ["t"]}
WATCH = {**S_TO_T, "watch": {"every": "100ms"}}


def log_file(broker, stack, role):
    [path] = (broker.folder / f"data/{stack.topics[role]}-0").glob("*.log")
    return path


@pytest.fixture(scope="module")
def damaged(kernels, tmp_path_factory):
    folders = [tmp_path_factory.mktemp("damaged") for _ in range(6)]
    with start_kafka(folders.pop()) as broker:
        stacks = [Stack(broker.address, folder, partitions=1) for folder in folders]
        with stacks[0], stacks[1], stacks[2], stacks[3], stacks[4]:
            stopped, running, watches, flipped, flipped_last = stacks
            cuts = {}
            for stack in (stopped, running):
                stack.send("payments", [pay("s", "t", 1, 1)])
                path = log_file(broker, stack, "payments")
                cuts[path] = path.stat().st_size
                stack.send("payments", several(3, "s", "t", 20, 2))
                stack.start()
                assert stack.ask(**S_TO_T).flow == "61.00"
            stopped.daemons[0].stop()

            watches.start()
            for number in range(5):
                watches.ask(id=f"old-{number}", **WATCH)
            eventually(lambda: watches.committed() == 5)
            cuts[log_file(broker, watches, "watches")] = 0

            for stack in (flipped, flipped_last):
                for amount in (100, 200, 4)[: 3 if stack is flipped else 2]:
                    stack.send(
                        "payments", [pay("s", "t", amount, 1, f"{uuid4()}") for _ in range(5)]
                    )

            flipped.create("queries", 1)
            for query_id in ("lost-" + "x" * 200, "kept"):
                flipped.send("queries", [{"id": query_id, **S_TO_T}])

            broker.stop()
            path = log_file(broker, flipped, "queries")
            path.write_bytes(path.read_bytes().replace(b"lost-", b"most-"))
            for path, size in cuts.items():
                path.write_bytes(path.read_bytes()[:size])
                for index in path.parent.glob("*"):
                    if index.suffix in (".index", ".timeindex", ".snapshot"):
                        index.unlink()
            for stack in (flipped, flipped_last):
                path = log_file(broker, stack, "payments")
                path.write_bytes(path.read_bytes().replace(b'"amount": 200', b'"amount": 600', 1))
            broker.start()
            for stack in stacks:
                stack.producer = stack.new_producer()
            yield SimpleNamespace(
                stopped=stopped,
                running=running,
                watches=watches,
                flipped=flipped,
                last=flipped_last,
            )


@pytest.mark.parametrize("which", ["stopped", "running"])
@pytest.mark.heavy
def test_the_payments_are_cut_back_and_grow_again(damaged, which):
    stack = getattr(damaged, which)
    stack.send("payments", several(5, "s", "t", 300, 3))
    if which == "stopped":
        stack.start()
    alert = stack.ask(**S_TO_T)
    assert (alert.flow, alert.window.complete, codes(alert)) == ("1561.00", False, ["gap"])
    assert "cut back to 1" in alert.warnings[0].message


def test_the_watches_are_cut_back(damaged):
    stack = damaged.watches
    stack.ask(id="new", **WATCH)
    stack.send("payments", [pay("s", "t", 1, 1)])
    assert [stack.alert(name, 1).event for name in ("new", "old-0")] == ["raised", "raised"]

    def listed():
        lines = cli("watches", "--config", stack.daemons[0].config, "--json").stdout.splitlines()
        return [json.loads(line)["id"] for line in lines]

    eventually(lambda: len(listed()) == 6)


@pytest.mark.heavy
def test_a_bit_flips(damaged):
    daemon = damaged.flipped.start()
    alert = damaged.flipped.alert("kept")
    lost = damaged.flipped.alert(f"{damaged.flipped.topics['queries']}-0-0")
    assert (lost.error.code, len(damaged.flipped.read("alerts"))) == ("damaged_message", 2)
    assert (alert.flow, codes(alert)) == ("520.00", ["gap"])
    checked = cli("check", "--config", daemon.config)
    assert (checked.returncode, "checksum" in checked.stdout) == (1, True)


@pytest.mark.heavy
def test_a_bit_flips_in_the_last_batch(damaged):
    damaged.last.start()
    alert = damaged.last.ask(**S_TO_T)
    assert (alert.flow, alert.window.complete) == ("500.00", False)
