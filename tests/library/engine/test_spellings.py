import io
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from conan_stream import Window
from conan_stream.model.batch import Texts
from conan_stream.model.spelling import loosely
from conan_stream.rtfn.snapshot import Capture, read_snapshot, write_snapshot
from conan_stream.rtfn.texts import loose_hashes
from tests.support.samples import ROOT, pay, random_ledger, window_of
from tests.support.stack import codes

A_TO_X = {"sources": ["a"], "sinks": ["x"]}


@pytest.mark.parametrize(
    "spellings",
    [
        ("0xAbC1", "0xabc1"),
        ("0x00000abc1", "ABC1"),
        ("DE89 3704", "DE893704"),
        ("m", "m\xa0"),
        ("\ufeffm", "m\u200b"),
        ("m\u202f1", "m\t1"),
        ("0042", "42"),
        ("Émile", "émile"),
        ("ЭРЛИФТ", "эрлифт"),
        ("\uff21\uff11", "A1"),
        ("'0042", "42"),
    ],
)
@pytest.mark.parametrize("question", [A_TO_X, {"suspects": ["a", "x"]}])
def test_a_route_that_breaks_at_two_spellings_is_no_all_clear(spellings, question):
    alert = window_of([pay("a", spellings[0], 10, 1), pay(spellings[1], "x", 10, 2)]).ask(
        **question
    )
    assert (alert.status, codes(alert)) == ("inconclusive", ["two_spellings"])
    assert all(repr(name) in alert.warnings[0].message for name in spellings)


def test_twins_off_the_routes_or_out_of_order_leave_an_all_clear():
    broken = [pay("a", "M", 10, 1), pay("m", "x", 10, 2)]
    for payments, rules in (
        ([pay("a", "M", 10, 2), pay("m", "x", 10, 1)], {}),
        ([pay("a", "M", 10, 1), pay("m", "q", 10, 2), pay("p", "x", 10, 3)], {}),
        ([pay("a", "[", 10, 1), pay("{", "x", 10, 2)], {}),  # only their hashes are equal
        (broken, {"exclude": ["m"]}),
    ):
        alert = window_of(payments).ask(**A_TO_X, **rules)
        assert (alert.status, codes(alert)) == ("no_flow", [])


def test_twins_beside_a_flow_or_at_the_end_of_a_trace_are_named(monkeypatch):
    window = window_of([pay("a", "M", 10, 1), pay("M", "x", 3, 2), pay("m", "x", 7, 2)])
    for question in (A_TO_X, {"sources": ["a"]}, {"sinks": ["x"]}):
        alert = window.ask(**question)
        assert (alert.status, codes(alert)) == ("found", ["two_spellings"])
    monkeypatch.setattr("conan_stream.engine.checks.spellings.NEAR", 0)
    assert codes(window.ask(**A_TO_X)) == ["two_spellings"]
    assert window.ask(**A_TO_X, min_density=2).status == "inconclusive"
    assert window.ask(**A_TO_X, min_density=2, exclude=["m"]).status == "below_threshold"


def test_a_trace_that_finds_nothing_knows_of_the_twin_of_its_start():
    alert = window_of([pay("A", "x", 5, 1), pay("z", "a", 5, 1)]).ask(sources=["a"])
    assert (alert.status, codes(alert)) == ("inconclusive", ["two_spellings"])


def test_a_restored_window_knows_of_its_twins():
    file, restored = io.BytesIO(), Window()
    window = window_of([pay("a", "M", 10, 1), pay("m", "x", 10, 2)])
    write_snapshot(file, Capture.of(window._window), None)
    read_snapshot(file).restore(restored._window)
    assert codes(restored.ask(**A_TO_X)) == ["two_spellings"]


def test_whatever_folding_the_case_would_change_is_warned_of():
    differing = 0
    for seed in range(300):
        payments, query = random_ledger(seed, most_payments=20)
        rng = random.Random(seed)
        for payment in payments:
            for end in ("from", "to"):
                if payment[end] not in query["sources"] + query["sinks"] + query.get("exclude", []):
                    payment[end] = rng.choice([str.lower, str.upper])(payment[end])
        apart, joined = (window_of(payments, fold_case=fold).ask(**query) for fold in (False, True))
        if apart.density != joined.density:
            differing += 1
            assert "two_spellings" in codes(apart), seed
        assert (apart.status == "no_flow") == (joined.status == "no_flow"), seed
    assert differing > 15


def test_a_binary_address_is_found_with_or_without_its_prefix():
    a, x = "a1" * 20, "c3" * 20
    alert = window_of([pay(a, "0x" + x, 10, 1)]).ask(sources=["0x" + a], sinks=[x])
    assert (alert.flow, alert.query["sources"], codes(alert)) == ("10.00", [a], [])


@pytest.mark.parametrize("name", ["checksum-case.csv", "nbsp.csv", "spaces.jsonl"])
def test_exports_with_two_spellings_get_the_flow_or_show_both(name):
    window = Window()
    window.read(ROOT / "tests/inputs" / name)
    alert = window.ask(**A_TO_X)
    assert (alert.flow, codes(alert)) in (("10.00", []), ("0.00", ["two_spellings"]))
    assert alert.status != "no_flow"


@given(
    st.text(st.sampled_from("0xX' aA\xa0\u200b\uff10\uff38ЯяÉ😀") | st.characters(codec="utf-8"))
)
def test_names_that_are_spelt_alike_are_found_side_by_side(name):
    first, second = loose_hashes(Texts.of([name, loosely(name)]))
    assert first == second
