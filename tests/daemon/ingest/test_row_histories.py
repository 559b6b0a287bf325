"""One row's events, written by hand: snapshots, changes of key, and values that are not there."""

import itertools
import json

import pytest

from conan_daemon.cli.check import run_check
from conan_daemon.config.file import load_config
from conan_stream import Window
from tests.support.changes import Follower
from tests.support.stack import codes
from tests.support.topics import Sent

UNAVAILABLE = "__debezium_unavailable_value"
REPEATED, UNMATCHED = ["maybe_repeated"], ["reversals_unmatched"]
FORM = {"envelope": "debezium", "decimals": 0, "filter": {"state": "ok"}}
either_mode = pytest.mark.parametrize("reversals", [False, True])


def row(amount, **columns):
    return {"id": 1, "from": "a", "to": "b", "amount": amount, "time": 7, "state": "ok"} | columns


def without(name, columns):
    return {key: value for key, value in columns.items() if key != name}


def event(op, before=None, after=None, key="id", headers=(), **more):
    value = {"op": op, "before": before, "after": after, **more}
    return sent(value, key and {key: (after or before)[key]}, headers)


def sent(value, key, headers=()):
    value, key = (part and json.dumps(part).encode() for part in (value, key))
    return Sent(value, [(name, json.dumps(held).encode()) for name, held in headers], key)


def c(after, **options):
    return event("c", None, after, **options)


def r(after, **options):
    return event("r", None, after, **options)


def flat(op, columns, key="id"):
    return sent(columns | {"__op": op}, key and {key: columns[key]})


def outcome(topics, events, **form):
    """The amounts that stand, the warnings and the dead letters, however the events are batched."""
    messages, found = topics.delivered(events), []
    for at_once in (1, None):
        follower = Follower(topics.decoder(has_registry=False, **FORM | form)).read(
            messages, at_once
        )
        amounts = sorted(payment[3] for payment in follower.payments)
        found.append((amounts, follower.warnings, len(follower.dead_letters)))
    assert found[0] == found[1]
    return found[0]


@either_mode
@pytest.mark.parametrize("present", [row(100), row(90), row(90, to="c", time=8)])
def test_a_keyed_read_is_the_rows_present_state(topics, reversals, present):
    corrected = [c(row(100)), event("u", row(100), present), r(present)]
    for events in (corrected, corrected[::2], [r(row(100)), r(present), r(present)]):
        assert outcome(topics, events, reversals=reversals) == ([present["amount"]], [], 0)


def test_a_flattened_read_is_too_even_with_no_envelope(topics):
    events = [flat("c", row(5, id=2)), flat("c", row(100)), flat("u", row(90)), flat("r", row(90))]
    assert outcome(topics, events, envelope="none", filter={}) == ([5, 90], [], 0)


@pytest.mark.parametrize("present", [row(100, state="void"), row(0), row(100, to="a")])
def test_a_read_that_is_no_payment_takes_back_only_with_reversals(topics, present):
    events = [c(row(100)), r(present)]
    assert outcome(topics, events, reversals=True) == ([], [], 0)
    assert outcome(topics, events) == ([100], UNMATCHED, 0)


@either_mode
@pytest.mark.parametrize("amount", [100, 90])
def test_a_read_with_no_id_warns_if_it_is_like_a_payment(topics, reversals, amount):
    first, again, other = (
        row(n, id=None, pk=1, time=t) for n, t in ((100, 7), (amount, 7), (5, 8))
    )
    both = sorted([amount, 100]), REPEATED, 0
    assert outcome(topics, [c(first, key="pk"), r(again, key="pk")], reversals=reversals) == both
    assert outcome(topics, [r(first, key="pk"), r(other, key="pk")]) == ([5, 100], [], 0)
    cancelled = [c(first, key="pk"), r(first | {"state": "void"}, key="pk")]
    assert outcome(topics, cancelled, reversals=reversals) == ([100], UNMATCHED, 0)


@either_mode
@pytest.mark.parametrize("key", ["pk", None])
def test_a_read_erases_no_other_row_that_has_its_id(topics, reversals, key):
    legs = [r(row(100, pk=1), key=key), r(row(1, pk=2, to="fee"), key=key)]
    assert outcome(topics, legs, reversals=reversals) == ([1, 100], REPEATED, 0)


def test_events_with_no_key_as_in_a_file():
    events = [{"op": "c", "after": row(100)}, {"op": "r", "after": row(90)}]
    for reversals, expected in ((True, ("90", [])), (False, ("190", REPEATED))):
        window = Window(**FORM, reversals=reversals)
        window.add(events)
        alert = window.ask(sources=["a"], sinks=["b"])
        assert (alert.flow, codes(alert)) == expected


def test_a_second_snapshot_that_lacks_a_row_warns_unless_it_is_incremental(topics):
    inserts = [c(row(n, id=n)) for n in (1, 2, 3)]
    reads = [r(row(n, id=n)) for n in (1, 2, 3)]
    for times in (1, 2):
        assert outcome(topics, inserts + reads * times, reversals=True) == ([1, 2, 3], [], 0)
        assert outcome(topics, inserts + reads[:2] * times, reversals=True)[1] == UNMATCHED
    beside = r(row(1), source={"snapshot": "incremental"})
    assert outcome(topics, [*inserts, beside], reversals=True) == ([1, 2, 3], [], 0)


def test_no_order_of_partitions_hides_a_row_that_a_snapshot_lacks(topics):
    """Row 3 is deleted unseen, before the last snapshot."""
    first, second, gone = (row(5, id=n) for n in (1, 2, 3))
    for reads in (1, 2):
        one = [c(first), *[r(first)] * reads]
        other = [c(gone), c(second), *[r(gone)] * (reads - 1), *[r(second)] * reads]
        for events in interleavings(one, other):
            messages = topics.delivered(events)
            for at_once in (1, 3, None):
                decode = topics.decoder(has_registry=False, **FORM, reversals=True)
                assert Follower(decode).read(messages, at_once).warnings == UNMATCHED


def change_of_key(key, old, new, keyed=True):
    """The old key's events, and the new key's."""
    to, of = [("__debezium.newkey", {key: new[key]})], [("__debezium.oldkey", {key: old[key]})]
    leaving = [event("d", old, key=keyed and key, headers=to), sent(None, {key: old[key]}, to)]
    return leaving[: 2 if keyed else 1], [c(new, key=keyed and key, headers=of)]


def interleavings(left, right):
    for places in itertools.combinations(range(len(left + right)), len(left)):
        sides = iter(right), iter(left)
        yield [next(sides[n in places]) for n in range(len(left + right))]


@either_mode
@pytest.mark.parametrize("filter", [{}, {"state": "ok"}])
@pytest.mark.parametrize(("key", "keyed"), [("id", True), ("pk", True), ("id", None), ("pk", None)])
def test_a_change_of_key_is_one_update_in_any_order(topics, reversals, filter, key, keyed):
    old = row(100, pk=1)
    leaving, coming = change_of_key(key, old, old | {key: 2}, keyed)
    inserted = c(old, key=keyed and key)
    orders = [[inserted, *events] for events in interleavings(leaving, coming)]
    if keyed:  # also before the insert, and delivered twice
        orders += [[*coming, inserted, *leaving], [inserted] + leaving * 2 + coming * 2]
    for events in orders:
        amounts, warnings, _ = outcome(topics, events, reversals=reversals, filter=filter)
        assert (amounts, warnings) == ([100], [])


def test_an_old_keys_events_leave_the_new_keys_payment_alone(topics):
    paid, void = row(100, pk=1), row(100, pk=1, state="void")
    leaving, coming = change_of_key("pk", void, void | {"pk": 2})
    old = [c(paid, key="pk"), event("u", paid, void, key="pk"), leaving[0]]
    new = [*coming, event("u", void | {"pk": 2}, paid | {"pk": 2}, key="pk")]
    for events in interleavings(old, new):
        assert outcome(topics, events, reversals=True) == ([100], [], 0)
    deleted = event("d", paid | {"pk": 2}, key="pk")
    assert outcome(topics, [*new, *old, deleted], reversals=True) == ([], [], 0)


@pytest.mark.heavy
def test_the_daemon_remembers_half_a_change_of_key_across_a_restart(embedded):
    def send(events):
        for value, headers, key in events:
            embedded.send("payments", [value], key=key, headers=headers, partition=0)

    leaving, coming = change_of_key("pk", row(100, pk=1), row(100, pk=2))
    for events in ([c(row(100, pk=1), key="pk"), *coming], leaving):
        daemon = embedded.start(payments=FORM | {"reversals": True})
        send(events)
        assert embedded.ask(sources=["a"], sinks=["b"]).flow == "100"
        assert daemon.stop() == 0
    assert "snapshot_loaded" in daemon.log


@pytest.mark.parametrize("envelope", ["none", "debezium"])
def test_an_update_with_no_old_row_is_a_payment_only_if_the_row_has_none(topics, envelope):
    def flattened(key, *events):
        return outcome(topics, [flat(*pair, key) for pair in events], envelope=envelope)

    assert flattened("id", ("c", row(100)), ("u", row(90))) == ([100], [], 0)
    assert flattened("id", ("c", row(100, state="new")), ("u", row(90))) == ([90], [], 0)
    assert flattened(None, ("c", row(100)), ("u", row(100))) == ([100], [], 0)
    assert flattened(None, ("c", row(100)), ("u", row(90))) == ([90, 100], REPEATED, 0)


@pytest.mark.parametrize(
    ("messages", "is_named"),
    [
        ([row(1) | {"__op": "c"}], True),
        ([row(1) | {"__op": "c", "__deleted": "false"}], False),
        ([row(1) | {"__op": "c"}, None], False),
        ([{"op": "c", "after": row(1)}], False),
    ],
)
def test_check_names_the_setting_that_keeps_deletes(embedded, capsys, messages, is_named):
    embedded.send("payments", messages)
    run_check(load_config(embedded.config(payments=FORM | {"reversals": True})))
    assert ("delete.tombstone.handling.mode=rewrite" in capsys.readouterr().out) == is_named


def test_a_row_that_enters_the_filter_twice_is_one_payment(topics):
    void = row(100, state="void")
    events = [c(row(100)), event("u", row(100), void), event("u", void, row(90))]
    assert outcome(topics, events) == ([100], [], 0)


@pytest.mark.parametrize("column", ["to", "state"])
def test_an_unavailable_value_is_the_old_one_or_a_dead_letter(topics, column):
    unchanged, inserted = row(90, **{column: UNAVAILABLE}), c(row(100))
    known = [inserted, event("u", row(100), unchanged)]
    follower = Follower(topics.decoder(**FORM, reversals=True)).read(topics.delivered(known))
    assert [payment[1:4] for payment in follower.payments] == [("a", "b", 90)]
    for update in (event("u", None, unchanged), flat("u", unchanged)):
        assert outcome(topics, [inserted, update], reversals=True) == ([100], UNMATCHED, 1)
        assert outcome(topics, [inserted, update]) == ([100], [], 1)
    assert outcome(topics, [sent(unchanged, None)], envelope="none") == ([], [], 1)


def test_a_cancellation_needs_no_account(topics):
    cancelled = event("u", None, row(100, to=UNAVAILABLE, state="void"))
    deleted = event("d", row(100, to=UNAVAILABLE))
    for last in (cancelled, deleted):
        assert outcome(topics, [c(row(100)), last], reversals=True) == ([], [], 0)


@pytest.mark.parametrize("before", [row(100), None])
def test_an_update_that_lacks_the_filters_column_cancels_nothing(topics, before):
    def after(columns):
        return outcome(topics, [c(row(100)), event("u", before, columns)], reversals=True)

    assert after(without("state", row(100))) == ([100], UNMATCHED, 1)
    assert after(row(100, state=None)) == ([], [], 0)


def test_an_old_row_that_lacks_the_filters_column_is_found_by_its_id(topics):
    events = [c(row(100)), event("u", without("state", row(100)), row(90))]
    assert outcome(topics, events, reversals=True) == ([90], [], 0)
