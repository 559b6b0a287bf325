import io
import random
from contextlib import ExitStack

import pytest

from conan_stream.engine.answer import answer, answer_on
from conan_stream.engine.ledger import Ledger
from conan_stream.engine.settings import EngineSettings
from conan_stream.model.query_message import query_of
from conan_stream.rtfn.snapshot import Capture, read_snapshot, write_snapshot
from conan_stream.rtfn.window import SlidingWindow
from tests.support.samples import essence
from tests.support.stack import codes
from tests.support.windows import apply_events, batch_of, by_id, contents

SETTINGS = EngineSettings(decimals=0)


def table_history(rng, length):
    """Events on a table, each with the rows that stand after it."""
    table, has_ids = {}, rng.random() < 0.7
    for now in range(length):
        key = rng.choice(list(table)) if table and rng.random() < 0.45 else now
        before = table.pop(key, None)
        if before is None or rng.random() < 0.5:
            ends = rng.sample(["hub", "hub2", *(f"a{now // 30 + n}" for n in range(4))], 2)
            id = f"{key}-" * (1 + key % 9) * has_ids
            table[key] = (id, *ends, rng.randint(1, 2), (now - rng.choice([0, 0, 40])) // 3)
        if before and has_ids and rng.random() < 0.5:
            before = by_id(before[0])
        yield (before, table.get(key)), list(table.values())


def window_with(rows):
    window = SlidingWindow()
    apply_events(window, [(None, row) for row in rows])
    return window


def findings(window, query, ledger=None):
    found = essence(answer_on(ledger or Ledger(window, query, None), query, SETTINGS, ""))
    del found["window"]["end"]  # a reversed payment has still moved the clock
    return found


@pytest.mark.parametrize("seed", range(30))
def test_the_window_holds_the_rows_that_stand_however_the_events_are_batched(seed):
    rng = random.Random(seed)
    history, span = list(table_history(rng, 300)), rng.choice([None, 15, 60])
    window, at_once, done = SlidingWindow(span), SlidingWindow(span), 0
    while done < len(history):
        part = history[done : done + rng.choice([1, 4, 40])]
        apply_events(window, [event for event, _ in part])
        done += len(part)
        assert contents(window) == sorted(row for row in part[-1][1] if row[4] >= window.horizon)
    apply_events(at_once, [event for event, _ in history])
    file, restored = io.BytesIO(), SlidingWindow(span)
    write_snapshot(file, Capture.of(window), None)
    read_snapshot(file).restore(restored)
    for other in (at_once, restored):
        assert (contents(other), other.extent) == (contents(window), window.extent)


@pytest.mark.parametrize("seed", range(15))
def test_a_reader_sees_the_window_as_it_was_when_it_began(seed):
    rng = random.Random(seed)
    window, ledgers = SlidingWindow(), []
    query = query_of({"sources": ["a0", "a1"], "sinks": ["a3", "hub"], "max_counterparties": 5}, "")
    with ExitStack() as pins:
        for event, rows in table_history(rng, 80):
            apply_events(window, [event])
            if rows and rng.random() < 0.15:
                pins.enter_context(window.pinned())
                ledgers.append((Ledger(window, query, None), rows))
        for ledger, rows_then in ledgers:
            assert findings(window, query, ledger) == findings(window_with(rows_then), query)
    apply_events(window, [])
    assert contents(window) == sorted(rows)


def test_events_that_are_delivered_again_come_to_the_same():
    first, second = ("7", "a", "x", 5, 1), ("7", "a", "x", 6, 1)
    events, window = [(None, first), (first, second)], SlidingWindow()
    for _ in range(2):
        apply_events(window, events)
    assert contents(window) == [second]
    apply_events(window, [(None, second), (second, None)])
    assert contents(window) == []


def test_a_reversal_that_matches_nothing_is_counted_and_a_doubtful_one_is_in_the_alert():
    rows = [("7", "a", "x", 5, 1), ("7", "a", "y", 5, 1), ("", "a", "x", 1, 1)]
    window, query = SlidingWindow(100), query_of({"sources": ["a"], "sinks": ["x"]}, "")
    window.add(batch_of(rows))
    added = apply_events(window, [(by_id("8"), None), (("7", "a", "x", 6, 1), None)])
    assert (added.reversed, added.unmatched_reversal) == (0, 2)
    assert codes(answer(window, query, SETTINGS, "")) == ["maybe_repeated"]  # two rows have one id
    assert apply_events(window, [(by_id("7"), None), (by_id(""), None)]).unmatched_reversal == 2
    warning, shared_id = answer(window, query, SETTINGS, "").warnings
    assert (warning.code, warning.message[:8]) == ("reversals_unmatched", "2 change")
    assert shared_id.code == "maybe_repeated"
    assert contents(window) == sorted(rows)
    window.add(batch_of([(f"p{n}", "a", "x", 1, 500) for n in range(10)]))
    assert codes(answer(window, query, SETTINGS, "")) == []
