import random
import zlib

import pytest

from conan_daemon.terminal.tables import print_alert
from conan_stream.engine.settings import EngineSettings
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.store import Store
from conan_stream.model.alert import Changes, Notice
from conan_stream.model.coverage import Coverage
from conan_stream.model.query_message import query_of
from conan_stream.model.summary import what_changed
from conan_stream.model.time import HOUR
from conan_stream.rtfn.window import SlidingWindow
from conan_stream.watch import trail_record
from conan_stream.watch.backtest import Backtest
from conan_stream.watch.changes import ChangeTracker
from conan_stream.watch.events import Published
from conan_stream.watch.following import Follower
from conan_stream.watch.standing import StandingQuery, WatchContext
from tests.support import oracle
from tests.support.samples import pay
from tests.support.trails import kept
from tests.support.windows import apply_events, batch_of

DAY = 24 * HOUR
SETTINGS = EngineSettings(decimals=0, reversals=True)


def codes(alert):
    return [warning.code for warning in alert.warnings]


def ends(alert):
    return {end.account: int(end.amount) for end in alert.sinks}


class Monitor:
    """One watch on `s`. Payments are (payer, payee, amount, time), and strangers move the clock."""

    def __init__(self, span=10, follow=True, **fields):
        self.query = query_of({"sources": ["s"], "watch": {"follow": follow}} | fields, "w")
        self.span, self.published, self.follower, self.gaps = span, Published(), Follower(), ()
        self.rebuild([])

    def rebuild(self, payments):
        """As a new process would, from nothing but the stored record and these payments."""
        self.window = SlidingWindow(self.span)
        self.add(*payments)
        context = WatchContext(self.window, ChangeTracker(self.window), SETTINGS)
        self.changes, self.follower = context.changes, Follower(self.follower.packed)
        self.changes.track()
        self.standing = StandingQuery(context, self.query, self.follower)

    def add(self, *payments):
        if payments:
            self.window.add(batch_of([("", *payment) for payment in payments]))

    def reverse(self, payment):
        apply_events(self.window, [(("", *payment), None)])

    def look(self, now, *payments):
        self.add(*payments, *strangers(now))
        self.changes.propagate()
        alert = self.standing.look(self.published, str, lambda _: Coverage(gaps=self.gaps))
        self.published = self.published.after(alert) if alert else self.published
        return alert

    def wait(self, start, end):
        return [alert for now in range(start, end + 1) if (alert := self.look(now))]


def strangers(now):
    return [("x", "y", 1, now)] * 10


class Reference:
    """Keeps every payment, and works the trace out from the manual's rules."""

    def __init__(self, origin, limit, excluded):
        self.origin, self.limit, self.excluded = origin, limit, excluded
        self.since, self.hubs = {}, set()

    def own(self, payments, account):
        since = self.since[account]
        return [p for p in payments if account in (p["from"], p["to"]) and p["time"] >= since]

    def count(self, payments, account):
        others = {p[end] for p in self.own(payments, account) for end in ("from", "to")}
        if len(others - {account}) > self.limit:
            self.hubs.add(account)

    def look(self, rows, window_start):
        payments = [pay(*row) for row in rows if row[3] >= self.origin]
        allowed = [p for p in payments if not self.excluded & {p["from"], p["to"]}]
        for account in self.since:
            self.count(payments, account)
        arrivals, trail = {"s": self.origin}, []
        while True:
            before = trail
            trail = [
                p
                for p in allowed
                if p["from"] not in self.hubs and arrivals.get(p["from"], 1e9) <= p["time"]
            ]
            if trail == before:
                break
            for p in trail:
                arrivals[p["to"]] = min(p["time"], arrivals.get(p["to"], 1e9))
                if p["to"] != "s" and p["to"] not in self.since:
                    self.since[p["to"]] = window_start
                    self.count(payments, p["to"])
        trail = [p for p in trail if p["to"] != "s"]
        self.sent, self.room = sum(p["amount"] for p in trail if p["from"] == "s"), {}
        for account in {p["to"] for p in trail}:
            own = self.own(allowed, account)
            last = max(p["time"] for p in trail if p["to"] == account)
            lowest = min(kept(own, account, p["time"]) for p in own if p["time"] >= last) // 100
            if room := self.sent if account in self.hubs else lowest:
                self.room[account] = room
        deposits = [pay(end, "deposit", room, 10**6) for end, room in self.room.items()]
        self.flow = oracle.max_flow(trail + deposits, ["s"], ["deposit"]) // 100
        self.stops = self.hubs & set(self.room)


@pytest.mark.parametrize("seed", range(25))
def test_a_followed_trace_equals_a_reference_that_keeps_every_payment(seed):
    rng = random.Random(seed)
    names, limit = ["s", *map(str, range(rng.choice([8, 25])))], rng.choice([4, 7, 100])
    excluded = {"0"} if seed % 3 == 0 else set()
    monitor = Monitor(max_counterparties=limit, exclude=sorted(excluded))
    rows, reference, last = [], Reference(20 - 10, limit, excluded), None
    for now in range(5, 70):
        for _ in range(rng.randint(0, 3)):
            late = rng.choice([0, 0, 0, rng.randint(0, 5)])
            rows.append((*rng.sample(names, 2), rng.randint(1, 30), now - late))
            monitor.add(rows[-1])
        if rng.random() < 0.2 and (recent := [row for row in rows if row[3] > now - 6]):
            monitor.reverse(row := rng.choice(recent))
            rows.remove(row)
        if now > 20 and rng.random() < 0.1:
            monitor.rebuild(rows + strangers(now))
        if now < 20 or (now % 3 and now > 20 and rng.random() < 0.3):
            monitor.add(*strangers(now))
            continue
        last = monitor.look(now) or last
        reference.look(rows, now - 10)
        assert int(last.flow) == reference.flow, now
        if reference.flow:
            assert int(last.sent) == reference.sent
            assert {*ends(last), *last.padding} - {"s"} == set(reference.room), now
            assert all(amount <= reference.room[end] for end, amount in ends(last).items())
            assert {stop.account for stop in last.stopped_at} == reference.stops
        assert last.window.complete and "aged_out" not in codes(last)
    assert monitor.published.count > 1


def backtest(payments, follow):
    clock = [row for hour in range(0, 14 * 24, 6) for row in strangers(hour * HOUR)]
    query = query_of({"sources": ["s"], "watch": {"every": "1h", "follow": follow}}, "w")
    history = batch_of([("", *row) for row in payments + clock])
    return list(Backtest(history, [], Store(PaymentFormat(), 7 * DAY), SETTINGS).run([query]))


def test_a_theft_that_is_cashed_out_on_day_11():
    theft = [("s", "m", 900, 0), ("m", "exchange", 900, 11 * DAY)]
    theft += [(f"c{n}", "exchange", 5, 10 * DAY) for n in range(101)]
    raised, cleared = backtest(theft, follow=False)
    assert (cleared.event, codes(cleared), codes(raised)) == ("cleared", ["aged_out"], [])
    raised, cashed = backtest(theft, follow=True)
    assert (ends(raised), ends(cashed), codes(cashed)) == ({"m": 900}, {"exchange": 900}, [])
    assert [stop.account for stop in cashed.stopped_at] == ["exchange"]
    assert (cashed.event, cashed.changes) == ("changed", Changes(["exchange"], ["m"], "900", 0))
    assert (cashed.created_at, len(cashed.paths[0].payments)) == ("1970-01-12T00:00:00Z", 2)


def test_an_exchange_whose_counterparties_go_109_100_101():
    rows = [("s", "exchange", 700, 2 * DAY), ("new", "exchange", 1, 10 * DAY - 30 * HOUR)]
    rows += [(f"early{n}", "exchange", 1, DAY) for n in range(9)]
    rows += [(f"in{n}", "exchange", 1, 2 * DAY) for n in range(29)]
    rows += [("exchange", f"out{n}", 10, 2 * DAY) for n in range(70)]
    _, hub, spread, back, gone = backtest(rows, follow=False)
    assert [len(alert.sinks) for alert in (hub, spread, back, gone)] == [1, 71, 1, 0]
    assert ["aged_out" in codes(alert) for alert in (back, gone)] == [False, True]
    _, hub = backtest(rows, follow=True)
    assert ends(hub) == {"exchange": 700}


def test_it_speaks_when_money_moves_between_its_ends_or_an_end_becomes_a_hub():
    monitor = Monitor(max_counterparties=3)
    assert monitor.look(0, ("s", "a", 500, 0), ("s", "b", 500, 0)).event == "raised"
    assert monitor.wait(1, 30) == []
    assert ends(monitor.look(31, ("a", "b", 1, 31))) == {"a": 499, "b": 501}
    assert monitor.look(32, ("c", "b", 7, 32)) is None
    assert monitor.look(33, ("d", "b", 7, 33)).stopped_at[0].account == "b"
    solves = monitor.standing.solves
    assert (monitor.look(34, ("b", "e", 400, 34)), monitor.wait(35, 60)) == (None, [])
    assert monitor.standing.solves == solves


def test_a_reversal_clears_it_but_a_window_that_is_being_rebuilt_does_not():
    monitor, theft = Monitor(), ("s", "a", 5, 0)
    monitor.look(0, theft)
    monitor.rebuild([])
    monitor.gaps = (Notice("not_caught_up", ""),)
    assert [alert for alert in [monitor.look(0)] if alert and ends(alert) != {"a": 5}] == []
    monitor.gaps = ()
    monitor.look(1, theft)
    monitor.reverse(theft)
    cleared = monitor.look(2)
    assert (cleared.event, codes(cleared)) == ("cleared", [])


def while_stopped(monitor):
    monitor.rebuild(strangers(31))
    return monitor.look(31)


def late_and_expired_between_looks(monitor):
    monitor.add(("a", "b", 5, 11))
    return monitor.look(22)


def reversed_and_expired_between_looks(monitor):
    monitor.reverse(("s", "a", 5, 15))
    return monitor.look(26)


def lost_by_the_window(monitor):
    monitor.gaps = (Notice("payments_lost", ""),)
    return monitor.look(21)


def record_of_a_later_release(monitor):
    text = zlib.decompress(monitor.follower.packed).replace(b'"version":1', b'"version":2')
    monitor.follower.packed = zlib.compress(text)
    monitor.rebuild([("s", "a", 5, 15)])
    return monitor.look(21)


@pytest.mark.parametrize(
    "miss",
    [
        while_stopped,
        late_and_expired_between_looks,
        reversed_and_expired_between_looks,
        lost_by_the_window,
        record_of_a_later_release,
    ],
)
def test_it_warns_once_if_payments_may_have_been_missed(miss):
    monitor = Monitor()
    assert codes(monitor.look(20, ("s", "a", 5, 15))) == []
    alert = miss(monitor)
    assert (alert.event, ends(alert)) == ("changed", {"a": 5})
    assert "trail_incomplete" in codes(alert)
    monitor.gaps = ()
    assert monitor.wait(31, 50) == []


def test_after_a_miss_it_never_clears():
    monitor = Monitor()
    monitor.look(0)
    assert codes(monitor.look(30, ("s", "a", 5, 30))) == ["trail_incomplete"]
    monitor.reverse(("s", "a", 5, 30))
    assert [alert.status for alert in monitor.wait(31, 50)] == ["inconclusive"]


@pytest.mark.parametrize("limit", [("MOST_PAYMENTS", 30), ("MOST_BYTES", 300)])
def test_past_its_limit_it_warns_keeps_nothing_and_never_clears(limit, monkeypatch):
    monkeypatch.setattr(trail_record, *limit)
    monitor = Monitor()
    assert codes(monitor.look(0, ("s", "a", 5, 0))) == []
    alert = monitor.look(1, *[("b", "a", 7**n % 9973, 1) for n in range(60)])
    assert (alert.event, ends(alert), codes(alert)) == ("changed", {"a": 5}, ["trail_too_large"])
    monitor.rebuild([("s", "a", 5, 0)])
    assert (monitor.wait(2, 30), monitor.published.raised) == ([], True)
    assert len(monitor.follower.packed) < 200
    assert ends(monitor.look(31, ("s", "c", 9, 31))) == {"c": 9}


def test_an_end_has_aged_out_only_if_its_money_did_not_move():
    monitor = Monitor(follow=False)
    monitor.look(5, ("s", "a", 5, 0), ("s", "b", 5, 1), ("s", "b", 5, 5), ("s", "c", 5, 5))
    aged = monitor.look(11, ("s", "d", 5, 11))
    assert (aged.changes, codes(aged)) == (Changes(["d"], ["a"], "20", 0), ["aged_out"])
    moved = monitor.look(12, ("b", "e", 10, 12))
    assert (moved.changes.removed, codes(moved)) == (["b"], [])
    monitor.reverse(("s", "d", 5, 11))
    assert codes(monitor.look(13)) == []
    monitor.rebuild([])
    assert codes(monitor.look(30)) == ["aged_out"]


def test_an_end_that_ceases_to_be_a_hub_has_aged_out():
    monitor = Monitor(follow=False, max_counterparties=2)
    assert ends(monitor.look(5, ("old", "h", 1, 0), ("s", "h", 5, 4), ("h", "t", 9, 5))) == {"h": 5}
    alert = monitor.look(11)
    assert (ends(alert), codes(alert)) == ({"t": 5}, ["aged_out"])


def test_a_watch_with_two_sides_ages_out_too_and_its_changes_are_shown(capsys):
    monitor = Monitor(follow=False, sinks=["t", "u\x1b"], k=3)
    monitor.look(0, ("s", "t", 5, 0))
    changed = monitor.look(1, ("s", "u\x1b", 5000, 1))
    assert what_changed(changed) == "Since the last alert: added u\x1b; the flow was 5."
    print_alert(changed)
    assert "added u\\x1b; the flow was 5." in capsys.readouterr().out
    cleared = monitor.look(12)
    assert (cleared.event, cleared.changes, codes(cleared)) == ("cleared", None, ["aged_out"])
