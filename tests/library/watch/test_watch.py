import random

import pytest

from conan_stream.engine.settings import EngineSettings
from conan_stream.model.query_message import query_of
from conan_stream.model.time import SECOND
from conan_stream.rtfn.window import SlidingWindow
from conan_stream.watch.changes import ChangeTracker
from conan_stream.watch.events import Published
from conan_stream.watch.standing import StandingQuery, WatchContext
from tests.support.samples import essence
from tests.support.windows import apply_events, batch_of

EXACT = EngineSettings(decimals=0, change_share=0, clear_margin=0)


class Watcher:
    def __init__(self, span=None, settings=None, **query):
        window = SlidingWindow(span)
        self.context = WatchContext(
            window, ChangeTracker(window), settings or EngineSettings(decimals=0)
        )
        self.context.changes.track()
        self.standing, self.published = (
            StandingQuery(self.context, query_of(query, "w")),
            Published(),
        )

    def after(self, *payments):
        if payments:
            self.context.window.add(batch_of([("", *payment) for payment in payments]))
        self.context.changes.propagate()
        if alert := self.standing.look(self.published, str):
            self.published = self.published.after(alert)
        return alert and alert.event

    def after_reversing(self, payment):
        apply_events(self.context.window, [(("", *payment), None)])
        return self.after()

    def expire_before(self, time):
        """Move the clock with payments between strangers."""
        return self.after(*[("x", "y", 1, time + self.context.window.span)] * 10)


def any_question(rng, named):
    return rng.choice([{"suspects": named}, {"sources": named[:2], "sinks": named[2:]}])


def ruled_question(rng, named):
    sides = rng.choice(
        [*[any_question(rng, named)] * 2, {"sources": named[:2]}, {"sinks": named[:1]}]
    )
    return sides | {"max_counterparties": rng.randint(2, 6), "skip_direct": rng.random() < 0.3}


def scored_question(rng, named):
    rules = rng.choice([{"screen": True, "max_counterparties": 4}, {"screen": True}, {}])
    return any_question(rng, named) | rules | {"min_score": "0.4"}


@pytest.mark.parametrize("question", [any_question, ruled_question, scored_question])
@pytest.mark.heavy_but_first
def test_skipping_never_hides_a_change(question):
    looks = solves = spoken = 0
    for seed in range(12 if question is scored_question else 30):
        rng = random.Random(seed)
        window, accounts = SlidingWindow(rng.choice([20, 200]) * SECOND), rng.choice([12, 60])
        context, watches = WatchContext(window, ChangeTracker(window), EXACT), []
        context.changes.track()
        for _ in range(4):
            named = rng.sample(range(accounts), 5)
            fields = question(rng, named)
            extra = [{}, {}, {"ignore_time": True}, {"start": 10, "end": 50}, {"exclude": [0, 1]}]
            query = query_of(fields | rng.choice(extra), "w")
            watches.append([StandingQuery(context, query), Published()])
        for now in range(80):
            late = rng.choice([0, 0, 0, 30])
            pairs = (map(str, rng.sample(range(accounts), 2)) for _ in range(rng.randint(1, 3)))
            times = (SECOND * (now - rng.randint(0, late)) for _ in range(3))
            window.add(batch_of([("", *pair, rng.randint(1, 9), next(times)) for pair in pairs]))
            if rng.random() < 0.02:
                context.changes.track(False)
                window.add(
                    batch_of([("", *map(str, rng.sample(range(accounts), 2)), 5, now * SECOND)])
                )
                context.changes.track()
            context.changes.propagate()
            for watch in rng.sample(watches, 3):
                standing, published = watch
                alert, fresh = (
                    standing.look(published, str),
                    StandingQuery(context, standing.query).look(published, str),
                )
                assert (alert and essence(alert)) == (fresh and essence(fresh)), (seed, now)
                watch[1] = published.after(alert) if alert else published
                looks, spoken = looks + 1, spoken + bool(alert)
        solves += sum(standing.solves for standing, _ in watches)
    if question is scored_question:  # any payment near its routes or its rings bears on the answer
        assert 80 < spoken <= solves < 0.9 * looks
    else:
        assert 500 < spoken <= solves < looks / 2


@pytest.mark.parametrize("question", [any_question, ruled_question])
def test_skipping_never_hides_a_reversal(question):
    spoken = 0
    for seed in range(40):
        rng = random.Random(seed)
        watcher = Watcher(settings=EXACT, **question(rng, rng.sample(range(10), 5)))
        rows = [(*map(str, rng.sample(range(10), 2)), rng.randint(1, 9), n) for n in range(25)]
        watcher.after(*rows)
        for row in rng.sample(rows, len(rows)):
            published = watcher.published
            event = watcher.after_reversing(row)
            fresh = StandingQuery(watcher.context, watcher.standing.query).look(published, str)
            assert event == (fresh and fresh.event), seed
            spoken += bool(event)
        assert not watcher.published.raised
    assert spoken > 80


def test_a_watch_speaks_when_a_payment_in_its_evidence_is_reversed():
    settings = EngineSettings(decimals=0, reversals=True)
    watcher = Watcher(settings=settings, sources=["s"], sinks=["t"], min_density=50)
    small, unused = [("s", "t", 1, time) for time in range(3)], ("s", "q", 5, 1)
    assert watcher.after(("s", "t", 98, 1), unused, *small) == "raised"
    assert [watcher.after_reversing(unused), watcher.after(("s", "t", 1, 9))] == [None, None]
    assert watcher.after_reversing(("s", "t", 1, 9)) is None  # it was never shown
    assert watcher.after_reversing(small[0]) == "changed"
    watcher.standing = StandingQuery(watcher.context, watcher.standing.query)
    assert watcher.after() is None
    watcher.standing = StandingQuery(watcher.context, watcher.standing.query)
    assert watcher.after_reversing(small[1]) == "cleared"  # though within the margin


def test_a_watch_is_not_cleared_while_two_spellings_may_hide_a_route():
    watcher = Watcher(span=100, sources=["s"], sinks=["t"])
    assert watcher.after(("s", "t", 5, 1), ("s", "M", 5, 5), ("m", "t", 5, 6)) == "raised"
    assert [watcher.expire_before(2), watcher.expire_before(6)] == [None, "cleared"]


def test_a_watch_notices_a_hub_come_and_go_through_payments_off_its_routes():
    watcher = Watcher(span=100, sources=["s"], sinks=["t"], max_counterparties=3)
    assert watcher.after(("s", "m", 5, 50), ("m", "t", 5, 51), ("p", "m", 1, 60)) == "raised"
    assert [watcher.after(), watcher.after(("m", "q", 1, 10))] == [None, "cleared"]
    assert [watcher.expire_before(10), watcher.expire_before(11)] == [None, "raised"]


def test_a_watch_under_the_hub_rule_is_not_walked_again_for_strangers(monkeypatch):
    watcher = Watcher(sources=["s"], max_counterparties=2)
    assert watcher.after(("s", "hub", 5, 1), ("p", "hub", 1, 1), ("q", "hub", 1, 1)) == "raised"
    monkeypatch.setattr("conan_stream.watch.standing.plan_for", None)
    assert watcher.after(("hub", "p", 1, 2), ("r", "hub", 1, 2)) is None


def test_it_speaks_only_of_changes():
    watcher = Watcher(span=100, sources=["s", "r"], sinks=["t"])
    assert [watcher.after(), watcher.after(("s", "m", 100, 1))] == ["answered", None]
    assert [watcher.after(("m", "t", 100, 2)), watcher.after()] == ["raised", None]
    assert watcher.after(("s", "t", 6, 3)) is None
    assert watcher.after(("s", "t", 6, 3)) == "changed"  # 12% since it last spoke
    assert watcher.after(("r", "t", 113, 4)) == "changed"
    assert [watcher.expire_before(5), watcher.after(), watcher.published.count] == [
        "cleared",
        None,
        5,
    ]


def test_an_equally_dense_group_is_no_change():
    watcher = Watcher(sources=["a", "b"], sinks=["t"], k=2)
    assert watcher.after(("b", "m", 9, 1), ("m", "t", 9, 3)) == "raised"
    fresh = Watcher(sources=["a", "b"], sinks=["t"], k=2)
    fresh.after(("b", "m", 9, 1), ("m", "t", 9, 3), ("a", "m", 10, 2))
    assert fresh.published.sources == ["a"]
    assert (watcher.after(("a", "m", 10, 2)), watcher.published.sources) == (None, ["b"])


def test_a_density_that_hovers_at_the_threshold_does_not_flap():
    watcher = Watcher(span=1000, sources=["s"], sinks=["t"], min_density=50)
    assert watcher.after(("s", "t", 97, 900)) == "answered"
    events = []
    for turn in range(4):
        events += [
            watcher.after(("s", "t", 5, 100 * turn + 50)),
            watcher.expire_before(100 * turn + 51),
        ]
    assert events == ["raised", *[None] * 7]
    assert watcher.after(("s", "t", 80, 950)) == "changed"
    assert watcher.expire_before(901) == "cleared"


def test_it_is_never_cleared_on_an_incomplete_window():
    watcher = Watcher(span=100, sources=["s"], sinks=["t"], start=0)
    assert [watcher.after(("s", "t", 5, 1)), watcher.expire_before(2)] == ["raised", None]
    assert watcher.published.raised


@pytest.mark.parametrize(("payments", "event"), [((), "cleared"), ([("s", "t", 5, 1)], "raised")])
def test_after_a_crash_in_mid_alert_it_speaks_again_with_the_same_id(payments, event):
    watcher = Watcher(sources=["s"], sinks=["t"])
    watcher.published = Published(count=1, status="no_flow", in_doubt=True)
    assert (watcher.after(*payments), watcher.published.count, watcher.published.in_doubt) == (
        event,
        2,
        False,
    )


def test_a_watch_says_once_that_it_fails_and_again_when_it_has_recovered():
    watcher = Watcher(span=100, sources=["s"], sinks=["t"])
    assert watcher.after() == "answered"
    assert [watcher.after(("s", "t", 2**62, 1)), watcher.after()] == ["changed", None]
    assert watcher.published.status == "failed"
    assert (watcher.expire_before(2), watcher.published.status) == ("cleared", "no_flow")


def test_a_failure_is_not_the_last_word_of_a_watch_that_works_again():
    watcher = Watcher(sources=["s"], sinks=["t"], min_density=50)
    watcher.published = Published(count=2, status="failed", raised=True)
    assert watcher.after(("s", "t", 97, 1)) == "cleared"


def test_an_alert_that_is_in_doubt_is_not_the_last_word_of_a_watch_that_fails():
    watcher = Watcher(sources=["s"], sinks=["t"])
    watcher.published = Published(count=2, status="failed", in_doubt=True)
    assert watcher.after(("s", "t", 2**62, 1)) == "changed"


def test_other_news_after_a_crash_has_another_id():
    def id_after(amount):
        watcher = Watcher(sources=["s"], sinks=["t"])
        watcher.context.window.add(batch_of([("", "s", "t", amount, 1)]))
        return watcher.standing.look(Published(count=1, in_doubt=True), str).alert_id

    assert id_after(5) == id_after(5) != id_after(6)


def mule(number, time=0):
    return ("s", f"m{number}", 100, time), (f"m{number}", "t", 100, time)


def test_a_screening_watch_raises_and_clears_on_the_score_with_a_margin():
    watcher = Watcher(sources=["s", "p"], sinks=["t", "q"], screen=True)
    assert watcher.after(*mule(0), *mule(1), *mule(2), *mule(3)) == "answered"  # just 4
    assert watcher.after(*mule(4)) == "raised"
    trade = ("p", "firm", 900, 1), ("firm", "q", 900, 2), ("firm", "z", 10**5, 3)
    assert watcher.after(*trade) is None
    assert watcher.after_reversing(mule(4)[1]) is None
    assert watcher.standing.score == 4  # within the margin
    assert watcher.after_reversing(mule(3)[1]) == "cleared"
    assert watcher.after(mule(3)[1]) is None
    assert watcher.after(*mule(5, 6)) == "raised"
    assert watcher.after(*mule(6, 7)) == "changed"


@pytest.mark.parametrize("payer", ["s", "m0", "t"])
def test_no_cent_clears_a_screening_watch(payer):
    watcher = Watcher(sources=["s", "c"], sinks=["t", "y"], screen=True)
    ring = [(*hop[:2], 10**6, hop[3]) for n in range(8) for hop in mule(n, 10)]
    assert watcher.after(*ring, ("c", "z", 10**8, 20), ("z", "y", 10**8, 21)) == "raised"
    assert watcher.after((payer, "n", 1, 1), ("n", "y", 1, 30)) is None
    assert watcher.after(*((payer, f"d{n}", 1, 40) for n in range(120))) is None
    assert (watcher.published.status, watcher.standing.score) == ("found", 8)


def test_a_screening_watch_notices_that_strangers_have_made_its_sums_rare():
    watcher = Watcher(sources=["s"], sinks=["t"], screen=True)
    assert watcher.after(*mule(0), *mule(1), *mule(2)) == "answered"
    assert watcher.after(*((f"p{n}", f"q{n}", 40, n) for n in range(1100))) == "raised"


def test_a_screening_watch_sees_a_mules_other_payments_expire():
    watcher = Watcher(span=100, suspects=["s", "t"], screen=True)
    others = [(f"employer{k}", f"m{n}", 100, 0) for n in range(5) for k in range(9)]
    assert watcher.after(*others, *(hop for n in range(5) for hop in mule(n, 50))) == "answered"
    assert watcher.expire_before(20) == "raised"


def test_a_second_lead_that_hovers_at_the_threshold_is_announced_once():
    watcher = Watcher(sources=["s", "S2"], sinks=["t", "T2"], screen=True)
    second = [hop for n in range(5) for hop in (("S2", f"n{n}", 100, 0), (f"n{n}", "T2", 100, 0))]
    assert watcher.after(*(hop for n in range(9) for hop in mule(n))) == "raised"
    assert watcher.after(*second) == "changed"
    assert [watcher.after_reversing(second[0]), watcher.after(second[0])] == [None, None]
    assert [watcher.after_reversing(second[n]) for n in (0, 2)] == [None, "changed"]


def test_a_watch_takes_back_an_all_clear_that_the_payments_put_in_doubt():
    watcher = Watcher(suspects=["a", "b"])
    assert watcher.after(("x", "y", 1, 0)) == "answered"
    assert watcher.after(("a", "b", 9000, 1), ("b", "a", 9000, 2)) == "changed"
    assert watcher.published.status == "inconclusive"
    assert watcher.after(("a", "b", 9000, 3), ("b", "a", 9000, 4)) is None


def test_a_watched_trace_tells_of_a_new_end_however_small():
    watcher = Watcher(sources=["s"])
    assert watcher.after(("s", "a", 1000, 0)) == "raised"
    assert watcher.after(("s", "b", 40, 1)) == "changed"
