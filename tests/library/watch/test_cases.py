"""Cases and dismissals, through the backtest, which runs the daemon's own matching."""

import json

import pytest

from conan_stream.engine.settings import EngineSettings
from conan_stream.model.query import Dismiss
from conan_stream.model.query_message import BadQuery, read_query
from conan_stream.model.summary import finding
from conan_stream.model.time import HOUR
from conan_stream.rings.scan_settings import ScanSettings
from conan_stream.watch.backtest import Backtest, Scanning
from tests.support.samples import pay, window_of

DAY = 86_400
START = 1_000_000


def ring(day, source="s", sink="t", amount=100, mules=8, name=None):
    """Its mules are new on each day, unless they are named."""
    name, start = name or f"{source}-{sink}-{day}-", START + round(day * DAY)
    return [
        payment
        for n in range(mules)
        for payment in (
            pay(source, f"{name}{n}", amount, start + n),
            pay(f"{name}{n}", sink, amount, start + 60 + n),
        )
    ]


def backtest(payments, *messages, span=2 * DAY, **scan):
    tick = pay("first", "payment", 1, START - 3000)  # so that no scan falls amid a ring's payments
    store = window_of([tick, *payments], time_unit="s")._store
    test = Backtest(store.payments(), [], store.for_replay(span * 10**6, 10**6), EngineSettings())
    settings = ScanSettings(**{"measure": "relay", **scan})
    read = [read_query(json.dumps(message).encode(), "q") for message in messages]
    return list(test.run([Scanning(settings, HOUR), *read])), test.book


def story(alerts):
    """Each case is a letter, in the order of its first alert."""
    ids = list(dict.fromkeys(alert.query_id for alert in alerts))
    return [
        f"{chr(65 + ids.index(a.query_id))} {a.case.event if a.case else a.status}" for a in alerts
    ]


def with_the_first_dismissed(payments, *messages, until=None, **scan):
    [first], _ = backtest(payments[0], **scan)
    dismissal = {"id": first.query_id, "dismiss": {"reason": "payroll", "until": until}}
    return backtest([p for part in payments for p in part], dismissal, *messages, **scan)[0]


def test_a_ring_keeps_its_id_while_its_payments_expire_and_its_mules_change():
    alerts, book = backtest([p for day in (0, 3, 6, 40, 100) for p in ring(day)])
    [alert] = alerts
    assert (alert.status, alert.event, alert.case.event) == ("found", "answered", "opened")
    assert alert.case.id == alert.query_id == alert.leads[0].case
    assert (alert.sequence, alert.changes, list(book.cases)) == (1, None, [alert.query_id])


def test_a_case_is_forgotten_once_it_has_been_quiet_for_long_enough():
    alerts, book = backtest(ring(0) + ring(11, "x", "y") + ring(12), remember="10d")
    assert story(alerts) == ["A opened", "B opened", "C opened"]
    assert set(book.cases) == {alert.query_id for alert in alerts[1:]}


def test_it_is_announced_again_only_when_it_has_really_grown():
    alerts, _ = backtest(ring(0) + ring(0.2, mules=2) + ring(0.4, mules=6, name="late"))
    assert story(alerts) == ["A opened", "A grew"]
    first, grown = alerts
    assert (grown.sequence, grown.flow, grown.case.opened_at) == (2, "1600.00", first.created_at)
    assert (grown.changes.flow_before, grown.changes.score_before) == ("800.00", first.score)
    assert grown.changes.added == [*(f"late{n}" for n in range(6)), "s-t-0.2-0", "s-t-0.2-1"]


def test_new_ends_that_use_a_known_cases_mules_are_announced():
    alerts, _ = backtest(ring(0, mules=30, name="m") + ring(5, "x", "y", name="m"))
    assert story(alerts) == ["A opened", "A grew"]
    assert (alerts[1].changes.added, alerts[1].leads[0].sources) == (["x", "y"], ["x"])


def test_two_cases_whose_rings_join_become_the_older_one():
    joining = ring(0.5, "s", "y", mules=4)
    alerts, book = backtest(ring(0) + ring(0.2, "x", "y") + joining)
    assert story(alerts) == ["A opened", "B opened", "A grew"]
    assert (alerts[2].case.merged, list(book.cases)) == ([alerts[1].query_id], [alerts[0].query_id])
    with pytest.raises(ValueError, match=f"merged into .{alerts[0].query_id}"):
        book.dismiss(Dismiss(alerts[1].query_id, "late"), 0)


def test_a_ring_that_looks_like_two_old_cases_is_of_the_later_one():
    both_old = ring(0) + ring(5, "x", "y", mules=20)
    alerts, book = backtest(
        both_old + ring(9) + ring(9, "x", "y", mules=12) + ring(9, "x", "t", mules=3)
    )
    assert story(alerts) == ["A opened", "B opened"]
    assert "s" in book.cases[alerts[1].query_id].accounts


def test_known_rings_crowd_out_no_new_one_and_the_next_scan_sends_what_was_held_back():
    known = [p for n in range(5) for p in ring(0, f"s{n}", f"t{n}", mules=20)]
    grown = [p for n in range(2) for p in ring(1, f"s{n}", f"t{n}", mules=20)]
    alerts, _ = backtest(known + grown + ring(1, "weak", "new"), blocks=2)
    assert [alert.case.event for alert in alerts] == ["opened"] * 6 + ["grew"] * 2
    times = [alert.created_at for alert in alerts]
    assert [times.count(time) for time in dict.fromkeys(times)] == [2, 2, 1, 2, 1]
    assert alerts[5].leads[0].sources == ["weak"]


def test_rings_that_share_only_hubs_are_separate_cases():
    def chain(day, name):
        route = ["in", *(f"{name}{n}" for n in range(7)), "out"]
        return [pay(route[n], route[n + 1], 100, START + day * DAY + n) for n in range(8)]

    crowd = [pay(f"c{n}", hub, 50, START - 9) for n in range(120) for hub in ("in", "out")]
    alerts, book = backtest(crowd + chain(0, "a") + chain(1, "b"))
    assert story(alerts) == ["A opened", "B opened"]
    assert all(case.accounts["in"].is_hub for case in book.cases.values())


def test_a_dismissed_case_is_silent_while_it_does_what_it_did():
    alerts = with_the_first_dismissed([ring(0), ring(30, amount=150), ring(60), ring(120)])
    assert story(alerts) == ["A opened", "A closed"]
    assert finding(alerts[1]) == "The case is dismissed: payroll"


@pytest.mark.parametrize(
    "later",
    [
        ring(30, amount=1000),
        ring(30, mules=30),
        ring(30) + ring(30, sink="thief", mules=2),
        ring(30) + ring(30, source="thief", mules=2),
        ring(30, "thief", "fence", name="s-t-0-", mules=8) + ring(30, name="s-t-0-"),
        [p for step in range(1, 4) for p in ring(10 * step, amount=100 * 15**step // 10**step)],
        ring(30, amount=190) + ring(30, amount=50, name="apart"),
    ],
    ids=["larger", "wider", "new sink", "new source", "its mules", "by steps", "cut up"],
)
def test_a_dismissal_is_no_hiding_place(later):
    alerts = with_the_first_dismissed([ring(0), later])
    assert story(alerts)[:3] == ["A opened", "A closed", "A reopened"]
    assert alerts[2].status == "found" and alerts[2].sequence == 3
    assert all(lead.dismissed is None for lead in alerts[2].leads)


def test_a_small_ring_cannot_hide_in_a_wide_one():
    def sweep(day):
        return [p for n in range(80) for p in ring(day, f"s{n}", mules=1, name=f"m{n}-")]

    wide = ring(0) + sweep(0)
    alerts = with_the_first_dismissed([wide, ring(9) + sweep(9) + ring(9, "thief", mules=4)])
    assert story(alerts) == ["A opened", "A closed", "A reopened"]


@pytest.mark.parametrize("amount", [1, 100])
def test_a_small_payment_attaches_no_other_ring(amount):
    at = START + DAY
    bridges = [pay("s", "x", amount, at - 9), pay("s", "x-y-1-0", amount, at - 5)]
    bridges += [pay("y", "t", amount, at + 99), pay("x-y-1-1", "t", amount, at + 99)]
    alerts = with_the_first_dismissed([ring(0), ring(1, "x", "y", 10_000) + bridges])
    assert story(alerts) == ["A opened", "A closed", "B opened"]
    assert alerts[2].status == "found"


def test_a_case_reopens_when_its_dismissal_runs_out():
    alerts = with_the_first_dismissed([ring(0), ring(5), ring(20)], until=START + 10 * DAY)
    assert story(alerts) == ["A opened", "A closed", "A reopened"]
    assert alerts[2].created_at > "1970-02"


def test_a_dismissed_lead_is_listed_and_does_not_make_a_list_found():
    lists = {"sources": ["s", "x"], "sinks": ["t", "y"], "screen": True}
    alone, beside = lists | {"id": "alone", "end": START + 9000}, lists | {"id": "beside"}
    alerts = with_the_first_dismissed([ring(0), ring(1, "x", "y", mules=6)], alone, beside)
    alone, beside = (alert for alert in alerts if alert.query_id in ("alone", "beside"))
    assert (alone.status, beside.status) == ("below_threshold", "found")
    assert [(lead.case, lead.dismissed) for lead in alone.leads] == [(alerts[0].case.id, "payroll")]
    assert [lead.dismissed for lead in beside.leads] == ["payroll", None]
    assert all("lead_dismissed" in [w.code for w in a.warnings] for a in (alone, beside))


def test_a_lead_that_goes_beyond_the_dismissal_counts_before_the_next_scan():
    listed = {"id": "list", "sources": ["s"], "sinks": ["t"], "screen": True}
    alerts = with_the_first_dismissed([ring(0), ring(1, amount=250)], listed)
    assert story(alerts) == ["A opened", "A closed", "B found", "A reopened"]
    assert [(lead.case, lead.dismissed) for lead in alerts[2].leads] == [(alerts[0].case.id, None)]


def test_a_watch_clears_with_a_dismissal_and_is_raised_when_that_ends():
    watch = {"id": "w", "sources": ["s"], "sinks": ["t"], "screen": True, "watch": {"every": "7m"}}
    elsewhere = [pay("p", "q", 1, START + hour * 3600) for hour in range(1, 30)]
    alerts = with_the_first_dismissed([ring(0), elsewhere], watch, until=START + DAY)
    events = [(alert.event, alert.status) for alert in alerts if alert.query_id == "w"]
    assert events[-3:] == [("raised", "found"), ("cleared", "below_threshold"), ("raised", "found")]


def test_only_a_case_can_be_dismissed():
    alerts, _ = backtest(ring(0), {"id": "nobody", "dismiss": {"reason": "payroll"}})
    assert (alerts[1].status, alerts[1].error.code) == ("rejected", "unknown_case")


@pytest.mark.parametrize(
    "message",
    [
        {"id": "c", "dismiss": True},
        {"id": "c", "dismiss": {}},
        {"id": "c", "dismiss": {"reason": " "}},
        {"id": "c", "dismiss": {"reason": "r", "until": "soon"}},
        {"id": "c", "dismiss": {"reason": "r", "untill": "2030-01-01"}},
        {"id": "c", "dismiss": False, "sources": ["a"]},
        {"id": "c", "dismiss": False, "cancel": True},
        {"dismiss": False},
    ],
)
def test_a_bad_dismissal_is_rejected(message):
    assert isinstance(read_query(json.dumps(message).encode(), "q"), BadQuery)
