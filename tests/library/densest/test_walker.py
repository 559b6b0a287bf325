"""A frozen window reads the same however ingest goes on between a walk's steps."""

import random
import threading

import numpy as np
import pytest

from conan_stream.densest.network import reach, walker
from conan_stream.engine.ledger import Ledger
from conan_stream.model.query_message import query_of
from conan_stream.rtfn.fair_lock import FairLock
from conan_stream.rtfn.window import SlidingWindow
from tests.support.windows import batch_of, contents

ANY_TIME = query_of({"sources": ["s"]}, "q")


@pytest.mark.parametrize("seed", range(20))
def test_payments_that_come_and_go_during_a_walk_are_not_seen(seed, monkeypatch):
    rng, window, now = random.Random(seed), SlidingWindow(60), [0]
    names = [f"a{n}" for n in range(25)]

    def ingest():
        now[0] += 5
        pairs = (rng.sample(names[: rng.choice([4, 25])], 2) for _ in range(12))
        window.add(batch_of([("", *pair, 1, now[0] - rng.randint(0, 40)) for pair in pairs]))

    for _ in range(30):
        ingest()
    with window.pinned():
        horizon, ledger = window.horizon, Ledger(window, ANY_TIME, None)
        named = ledger.look_up(rng.sample(names, 6))[0]
        rules = walker.RouteRules(hub_limit=rng.choice([0, 9]), named=named)
        quiet = ledger.between(rules, named[:3], named[3:])
        spread = walker.Walker.spread

        def interrupted(*arguments):
            for slots in spread(*arguments):
                ingest()
                yield slots

        monkeypatch.setattr(walker, "STEP_WORK", 3)
        monkeypatch.setattr(walker.Walker, "spread", interrupted)
        busy = ledger.between(rules, named[:3], named[3:])
    assert sorted(busy.slots) == sorted(quiet.slots)
    assert sorted(busy.hubs) == sorted(quiet.hubs)
    ingest()
    assert min(row[4] for row in contents(window)) >= window.horizon > horizon


def test_what_has_expired_is_not_seen_although_another_reader_keeps_it():
    window = SlidingWindow(10)
    window.add(batch_of([("", "m", other, 1, 0) for other in "pqr"] + [("", "s", "m", 1, 9)]))
    with window.pinned():
        window.add(batch_of([("", "m", "t", 1, 15)] * 10))
        ledger = Ledger(window, ANY_TIME, None)
        numbers = ledger.look_up(["s", "p"])[0]
        found = ledger.reached(walker.RouteRules(hub_limit=2), numbers[:1], reach.FORWARD)
    assert (numbers[1], len(found.slots), len(found.hubs)) == (-1, 11, 0)
    assert np.unique(found.slots).size == 11


def test_a_thread_that_waits_for_the_lock_gets_it_before_its_holder_does_again():
    lock, turns = FairLock(), []

    def ingest():
        with lock:
            turns.append("ingest")

    waiter = threading.Thread(target=ingest)
    with lock, lock:
        waiter.start()
        while not lock._next_in_line.locked():
            pass
    with lock:
        turns.append("walker")
    waiter.join()
    assert turns == ["ingest", "walker"]


def test_steps_that_only_read_share_the_lock_but_none_begins_ahead_of_waiting_ingest():
    lock, turns = FairLock(), []

    def take(how, name):
        with how:
            turns.append(name)

    first, ingest, late = (
        threading.Thread(target=take, args=pair)
        for pair in ((lock.shared(), "beside"), (lock, "ingest"), (lock.shared(), "late"))
    )
    with lock.shared():
        first.start()
        first.join()
        ingest.start()
        while not lock._next_in_line.locked():
            pass
        late.start()
        late.join(0.05)
        turns.append("ended")
    ingest.join()
    late.join()
    assert turns == ["beside", "ended", "ingest", "late"]


@pytest.mark.parametrize("step_work", [3, walker.STEP_WORK])
@pytest.mark.parametrize(("most_from_one", "found"), [(39, None), (40, 42)])
def test_a_walk_is_given_up_at_an_account_with_too_many_payouts_to_come(
    most_from_one, found, step_work, monkeypatch
):
    monkeypatch.setattr(walker, "STEP_WORK", step_work)
    window, rows = SlidingWindow(), [("", "s", "hub", 1, 30), ("", "s", "hub", 1, 10)]
    rows += [("", *ends, 1, n) for n in range(50) for ends in (("hub", f"a{n}"), (f"b{n}", "hub"))]
    window.add(batch_of(rows))
    ledger = Ledger(window, ANY_TIME, None)
    source = ledger.look_up(["s"])[0]
    with ledger.walking(walker.RouteRules()) as walk:
        how = walker.Pass(walker.FORWARD, 0, False, True, most_from_one=most_from_one)
        slots = walk.collect_at_most(1000, source, how)
    assert (slots if slots is None else len(slots)) == found
