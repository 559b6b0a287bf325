import json
import random
import time
from base64 import b64decode

import pytest

from conan_stream.watch.trail_record import TrailRecord
from tests.support.samples import pay
from tests.support.stack import codes, delivery, either_delivery, eventually

pytestmark = pytest.mark.heavy
FOLLOWED = {"id": "w", "sources": ["s"], "watch": {"every": "100ms", "follow": True}}


def stored_trails(stack):
    values = {message.key(): message.value() for message in stack.read("watches")}.values()
    records = (json.loads(value) for value in values if value)
    return [TrailRecord.unpacked(b64decode(r["trail"])) for r in records if r.get("trail")]


def move_clock(stack, *times):
    for now in times:
        stack.send("payments", [pay("x", "y", 1 + n, now) for n in range(10)])
        eventually(lambda now=now: [t.read_to for t in stored_trails(stack)] == [now * 10**6])


def ends(alert):
    return {end.account: end.amount for end in alert.sinks}


@either_delivery
def test_a_trail_survives_a_kill_a_rebuild_and_a_move_and_goes_with_its_watch(kafka, mode):
    def start(name):
        """Each has no snapshot, so it builds its window from the topic."""
        state = {"directory": str(kafka.folder / name)}
        return kafka.start(window={"span": "1h"}, state=state, **delivery(mode))

    first = start("first")
    kafka.send("payments", [pay("s", "a", 9, 1)])
    kafka.send("queries", [FOLLOWED], partition=3)
    assert ends(kafka.alert("w")) == {"a": "9.00"}
    kafka.send("payments", [pay("a", "b", 4, 2), pay("wages", "a", 50, 3)])
    assert ends(kafka.alert("w", 1)) == {"a": "5.00", "b": "4.00"}
    move_clock(kafka, 2000, 4000, 6000)
    first.kill()

    kafka.send("payments", [pay("b", "c", 4, 6001)])
    second = start("second")
    assert ends(kafka.alert("w", 2)) == {"a": "5.00", "c": "4.00"}
    move_clock(kafka, 8000, 10_000)
    start("third")
    assert second.stop() == 0
    kafka.send("payments", [pay("c", "d", 4, 10_001)])
    moved = kafka.alert("w", 3)
    assert (ends(moved), codes(moved)) == ({"a": "5.00", "d": "4.00"}, [])
    assert (moved.changes.added, moved.changes.removed) == (["d"], ["c"])
    assert max(len(path.payments) for path in moved.paths) == 4

    kafka.send("queries", [{"id": "w", "cancel": True}], partition=1)
    assert kafka.alert("w", 4).event == "cancelled"
    eventually(lambda: stored_trails(kafka) == [])


def test_a_trail_that_the_topic_refuses_is_given_up_and_the_watch_goes_on(kafka):
    kafka.create("watches", 1, **{"cleanup.policy": "compact", "max.message.bytes": "4000"})
    kafka.start()
    kafka.send("payments", [pay("s", "a", 9, 1)])
    until = int(time.time()) + 8
    kafka.send("queries", [FOLLOWED | {"watch": FOLLOWED["watch"] | {"until": until}}])
    assert kafka.alert("w").event == "raised"
    eventually(lambda: stored_trails(kafka))
    rng = random.Random(0)
    kafka.send("payments", [pay("b", "a", 1, 2, rng.randbytes(32).hex()) for _ in range(300)])
    assert codes(kafka.alert("w", 1)) == ["trail_too_large"]
    assert kafka.alert("w", 2).event == "expired"
    eventually(lambda: stored_trails(kafka) == [])
