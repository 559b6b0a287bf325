"""Small files in which a ring was once hidden, or a stranger framed."""

import csv
import random

import pytest

from tests.support.rings import DAY, START, accounts_of, scan
from tests.support.samples import ROOT, pay, window_of

MULES = [f"m{n}" for n in range(8)]
THE_RING = {"a", "b", *MULES}
A_TO_B = {"sources": ["a"], "sinks": ["b"]}


def rows(name):
    with (ROOT / f"tests/inputs/rings/{name}.csv").open() as file:
        return [row | {"time": int(row["time"])} for row in csv.DictReader(file)]


def passing(payments, **question):
    alert = window_of(payments).ask(**question or A_TO_B, screen=True)
    assert alert.status == "found"
    return [lead for lead in alert.leads if lead.score > 4]


def test_eight_new_mules_are_a_clear_ring():
    [lead] = passing(rows("ring"))
    assert (lead.sources, lead.sinks, lead.intermediaries) == (["a"], ["b"], MULES)
    assert (lead.flow, lead.score >= 8) == ("80000.00", True)


@pytest.mark.parametrize("name", ["cent-hides", "cent-frames"])
def test_a_cent_neither_hides_a_ring_nor_puts_strangers_in_it(name):
    [lead] = passing(rows(name), sources=["a", "c"], sinks=["b", "y"])
    assert accounts_of(lead) == THE_RING


@pytest.mark.parametrize("amount", ["0.01", "1.01"])
@pytest.mark.parametrize("others_send", [False, True])
def test_dust_that_makes_an_end_a_hub_hides_nothing(amount, others_send):
    payments = rows("dust-on-an-end")
    for p in payments[16:]:
        p |= {"amount": amount} | ({"from": p["to"], "to": "a"} if others_send else {})
    assert window_of(payments).ask(**A_TO_B, screen=True).set_aside == ["a"]
    assert list(map(accounts_of, passing(payments))) == [THE_RING]


def test_a_direct_payment_does_not_hide_the_mules_that_it_passes():
    [lead] = passing(rows("bypass"))
    assert {f"m{n}" for n in range(50)} <= {*lead.intermediaries}
    assert (lead.sources, lead.sinks, lead.flow) == (["a"], ["b"], "500000.00")


def test_listed_mules_are_still_mules():
    [lead] = passing(rows("listed-mules"), suspects=["a", "b", "e", *MULES])
    assert {*MULES} <= {*lead.intermediaries}


def test_a_round_trip_is_found_with_a_list_and_without():
    [lead] = passing(rows("round-trip"), suspects=["a", "b"])
    assert (lead.sources, lead.sinks, lead.flow) == (["a"], ["a"], "200000.00")
    window = window_of(rows("round-trip"))
    [query] = scan(window)
    alert = window.ask(**query)
    assert (alert.status, accounts_of(alert.leads[0])) == ("found", accounts_of(lead))


def test_other_ids_give_the_same_leads():
    suspects = ["a", "b", "u0", "u1", "u4", "u7", "u8", "u9"]
    alerts = (window_of(rows(f"ids-{n}")).ask(suspects=suspects, screen=True) for n in (1, 2))
    one, other = ([(a.score, a.flow, accounts_of(a)) for a in alert.leads] for alert in alerts)
    assert one == other != []


def decoy(ring):
    return [*ring, pay("a", "d", 80_000, START), pay("d", "b", 80_000, START + 600)]


def slow_mules(ring):
    return [p | {"time": p["time"] + 5 * DAY * (p["to"] == "b")} for p in ring]


def own_round_trips(ring):
    there = [pay(mule, f"friend-{mule}", 10_000, START + DAY) for mule in MULES]
    return ring + there + [pay(p["to"], p["from"], 10_000, START + 2 * DAY) for p in there]


def busy_ends(ring):
    rng = random.Random(0)
    ends = (rng.sample([end, f"{end}{n}"], 2) for end in "ab" for n in range(80))
    return ring + [
        pay(*pair, rng.randint(5000, 90_000), START + rng.randrange(9 * DAY)) for pair in ends
    ]


@pytest.mark.parametrize("varied", [decoy, slow_mules, own_round_trips, busy_ends])
def test_what_a_launderer_may_add_clears_nothing(varied):
    assert accounts_of(passing(varied(rows("ring")))[0]) >= THE_RING
