import random

import numpy as np
import pytest

from conan_stream.model.time import HOUR
from conan_stream.rtfn.state import ids_of
from conan_stream.rtfn.window import SlidingWindow
from tests.support.samples import essence, pay, window_of
from tests.support.windows import batch_of, contents


def expected_contents(rows, span):
    """The contract's rule, from nothing."""
    rows = [row for row in rows if not row[0]] + list({row for row in rows if row[0]})
    times = sorted((row[4] for row in rows), reverse=True)
    if len(times) < 10:
        return sorted(rows)
    return sorted(row for row in rows if row[4] >= min(times[0], times[9] + HOUR) - span)


@pytest.mark.parametrize("seed", range(60))
def test_the_sliding_window_equals_one_built_from_nothing(seed):
    rng = random.Random(seed)
    step, disorder = rng.choice([1, HOUR // 20, HOUR]), rng.choice([0, 3, 100])
    span = step * rng.choice([2, 30, 300])
    window, rows = SlidingWindow(span), []
    for _ in range(25):
        batch = []
        for _ in range(rng.choice([1, 5, 60])):
            if rows and rng.random() < 0.15:
                batch.append(rng.choice(rows[-40:] + batch))
                continue
            now = len(rows) // 3
            payer, payee = rng.sample(["hub", "höb", *(f"a{now // 9 + n}" for n in range(4))], 2)
            time = (now + rng.randint(-disorder, disorder)) * step
            batch.append((rng.choice(["", "x" * rng.randint(1, 40)]), payer, payee, 1, time))
        assert sum(window.add(batch_of(batch))) == len(batch)
        rows += batch
        assert contents(window) == expected_contents(rows, span)


def test_a_query_on_a_slid_window_equals_one_on_what_is_left():
    rng = random.Random(1)
    payments = [
        pay(*rng.sample(range(30), 2), rng.randint(1, 99), n // 4 + rng.randint(0, 20), f"p{n}")
        for n in range(3000)
    ]
    window, query = window_of([], span="100s"), {"sources": range(5), "sinks": range(5, 10)}
    for end in range(500, 3001, 500):
        window.add(payments[end - 500 : end])
        horizon = max(p["time"] for p in payments[:end]) - 100
        fresh = window_of([p for p in payments[:end] if p["time"] >= horizon])
        assert essence(window.ask(**query)) == essence(fresh.ask(**query))


def test_expired_payments_and_accounts_give_their_memory_back():
    window, sizes = SlidingWindow(span=2000), []
    for turn in range(40):
        times = range(turn * 1000, (turn + 1) * 1000)
        window.add(batch_of([(f"{t:09}", f"{t // 500:09}", f"{t:010}", 1, t) for t in times]))
        sizes.append(window.state.bytes_used)
    assert len(window) == 2001
    assert sizes[-1] == sizes[10]


def test_a_pinned_reader_still_finds_what_has_expired():
    window = SlidingWindow(span=10)
    window.add(batch_of([("first", "alice", "bob", 7, 0)]))
    with window.pinned():
        for turn in range(1, 4):
            window.add(batch_of([(f"p{n}", "c", "d", 1, turn * 100 + n) for n in range(10)]))
        state = window.state
        assert len(window) == 10
        assert ids_of(state, np.array([0])).strings() == ["first"]
        assert state.texts.view(state.accounts["name"][:1]).strings() == ["alice"]
    window.add(batch_of([("last", "c", "d", 1, 309)]))
    assert window.state.count("accounts") == 2


def test_only_a_payment_equal_in_all_five_fields_is_a_redelivery():
    first = pay("a", 7, "1.00", 1, "x")
    others = [first | change for change in ({"id": "y"}, {"to": "007"}, {"amount": 2}, {"time": 2})]
    window = window_of([first])
    assert window.add([first | {"to": "7", "amount": 1}]) == {"kept": 0, "duplicate": 1}
    assert window.add([*others, first | {"id": None}, first | {"id": None}]) == {"kept": 6}


def test_one_misdated_payment_does_not_move_the_window_but_a_real_gap_does():
    day = 86_400
    window = window_of([pay("a", "b", 1, n) for n in range(20)], span="1d")
    window.add([pay("a", "b", 1, 90 * day)])
    assert len(window) == 21
    window.add([pay("a", "b", 1, 90 * day + n) for n in range(9)])
    assert len(window) == 10
    assert window.add([pay("a", "b", 1, 5)]) == {"kept": 0, "too_old": 1}


def test_a_full_window_drops_its_oldest_payments():
    window = SlidingWindow(max_payments=5)
    window.add(batch_of([("", "a", "b", 1, time) for time in range(8)]))
    assert [row[4] for row in contents(window)] == [3, 4, 5, 6, 7]
    assert (window.floor, window.dropped_to_fit) == (3, 3)
