"""A table and a sliding window that overlap answer as one window of the whole timespan."""

import pytest

from conan_stream import Window
from conan_stream.asking import query_from
from conan_stream.engine.settings import EngineSettings
from conan_stream.history.archive import Archive
from conan_stream.history.recent import Recent, reaches_back
from conan_stream.history.settings import HistorySettings
from conan_stream.intake.format import FileFormat, PaymentFormat
from conan_stream.jit.time_budget import TimeBudget
from conan_stream.model.time import EARLIEST
from tests.support.histories import (
    at,
    invented,
    payment,
    queries,
    table_of,
    window_alert,
    without_rates,
)
from tests.support.stack import codes


def query_of(fields):
    return query_from(fields, None, PaymentFormat().zone)


def sliding(rows, span=None):
    window = Window(span)
    window.add(sorted(rows, key=lambda row: row["time"]))
    return window


def ask(places, old, window, fields, meanwhile=lambda _: None, whole_from=EARLIEST):
    settings = HistorySettings(url=str(places.lake(table_of(old))["source"]))
    archive, query = (
        Archive(settings, PaymentFormat(), FileFormat(), 0.01, "config"),
        query_of(fields),
    )
    with window._window.pinned():
        recent = Recent(window._window, query, None, whole_from)
        return archive.answer(
            query, EngineSettings(), "id", TimeBudget.from_now(60), recent, meanwhile
        )


@pytest.mark.parametrize("seed", range(2))
def test_invented_payments(places, seed):
    rows = invented(f"seam-{seed}")
    # The table overlaps the window, and has none of its ids.
    old = [row for row in rows if row["time"] < at(150)]
    old = [
        row | {"id": row["id"] and f"old-{row['id']}" if row["time"] >= at(119) else row["id"]}
        for row in old
    ]
    window = sliding(rows, "80h")
    for query in queries(seed, rows, 4):
        query.setdefault("start", at(0))
        alert = ask(places, old, window, query)
        whole = window_alert(rows, query)
        assert without_rates(alert) == without_rates(whole), query
        assert alert.score == pytest.approx(whole.score, rel=0.1), query


@pytest.mark.parametrize("seed", range(2))
def test_late_payments_count_once_whether_or_not_the_table_has_them(places, seed):
    rows = invented(f"seam-{seed}")
    early = [row for row in rows if row["time"] < at(120)]
    late = [row for row in early if int(row["amount"]) % 3 == 0]
    unloaded = [row for row in late if row["time"] < at(60)]
    assert 0 < len(unloaded) < len(late) < len(early)
    window = sliding(late + [row for row in rows if row["time"] >= at(120)])
    old = [row for row in rows if row["time"] < at(150) and row not in unloaded]
    for query in queries(seed, rows, 4):
        query.setdefault("start", at(0))
        alert = ask(places, old, window, query, whole_from=int(at(120).timestamp()) * 10**6)
        assert without_rates(alert) == without_rates(window_alert(rows, query)), query


def test_a_topic_that_begins_among_equal_payments(places):
    rows = [
        payment("a", "mule", 50, 1),
        *[payment("mule", "b", 10, 2)] * 3,
        payment("mule", "b", 1, 3),
    ]
    alert = ask(
        places, rows[:4], sliding(rows[2:]), {"sources": ["a"], "sinks": ["b"], "start": at(0)}
    )
    assert (alert.flow, alert.window.complete) == ("31.00", True)


def test_a_hub_by_both_halves_together(places):
    rows = [payment("a", "shop", 9, 1), payment("c", "shop", 1, 2), payment("x", "y", 1, 3)]
    rows += [payment("shop", "b", 9, 4), payment("d", "shop", 1, 5)]
    query = {"sources": ["a"], "sinks": ["b"], "start": at(0), "max_counterparties": 3}
    alert = ask(places, rows[:3], sliding(rows[2:]), query)
    assert (alert.status, [stop.account for stop in alert.stopped_at]) == ("no_flow", ["shop"])


def test_payments_that_expire_or_arrive_during_the_rounds_change_nothing(places):
    rows = [payment("a", "m1", 9, 1), payment("m1", "m2", 9, 10), payment("m2", "b", 8, 11)]
    window = sliding(rows[1:], "5h")
    later = [payment("m2", "b", 1, 100 + n) for n in range(12)]
    query = {"sources": ["a"], "sinks": ["b"], "start": at(0)}
    assert ask(places, rows[:2], window, query, lambda _: window.add(later)).flow == "8.00"
    assert window.ask(sources=["m1"]).unknown_accounts == ["m1"]


def test_a_table_that_is_behind_gives_no_all_clear(places):
    old, window = [payment("a", "mule", 9, 1)], sliding([payment("x", "b", 1, 50)])
    old.append(payment("misdated", "y", 1, 10**6))
    query = {"sources": ["a"], "sinks": ["b"], "start": at(0)}
    alert = ask(places, old, window, query)
    assert (alert.status, alert.window.complete) == ("inconclusive", False)
    assert codes(alert) == ["history_behind"]
    assert ask(places, old, window, query | {"end": at(1)}).status == "no_flow"
    assert ask(places, [*old, payment("x", "b", 1, 50)], window, query).status == "no_flow"


def test_only_a_timespan_that_says_so_reaches_back():
    window = sliding([payment("a", "b", 1, 5), payment("a", "b", 1, 9)])._window
    spans = [{}, {"start": at(5)}, {"end": at(6)}, {"start": at(4)}, {"end": at(4)}]
    reaching = [
        reaches_back(window, query_of({"sources": ["a"]} | span), EARLIEST) for span in spans
    ]
    assert reaching == [False, False, False, True, True]
