"""The three laws of docs/leads.md, for clear rings alone and among ordinary traffic."""

import random

import pytest
from msgspec import to_builtins

from tests.support.rings import DAY, SHAPES, START, SUM, accounts_of, planted, route, scan, traffic
from tests.support.samples import pay, window_of

SEEDS = range(2)
CLEAR = 8  # twice the threshold

pytestmark = [
    pytest.mark.parametrize("crowd", [0, 3000]),
    pytest.mark.parametrize("shape", SHAPES),
]


def trials(shape, crowd):
    """Each has a clear ring, all the window's payments, and the ring's lead."""
    for seed in SEEDS:
        rng = random.Random(f"{shape} {seed}")
        ring = planted(shape, rng)
        payments = ring.payments + ring.other_business + traffic(rng, crowd)
        lead = window_of(payments).ask(**ring.question).leads[0]
        assert lead.score >= CLEAR, seed
        assert (lead.crowding > 0.9) == bool(crowd)
        yield rng, ring, payments, lead


def longer(question, accounts, rng):
    lists = {key: list(question[key]) for key in question if key != "screen"}
    for account in accounts:
        lists[rng.choice(sorted(lists))].append(account)
    return question | lists


def with_names(lead, name_of):
    """Which of several equal flows the paths show, and which equal mules are explained, may go by
    the names."""
    fields = to_builtins(lead)
    del fields["paths"], fields["mules"]
    for role in ("sources", "sinks", "intermediaries", "other_ends"):
        fields[role] = sorted(map(name_of, fields[role]))
    return sorted(fields.items())


def test_leads_depend_on_no_id_or_name_and_on_no_order(shape, crowd):
    for rng, ring, payments, _ in trials(shape, crowd):
        question = longer(ring.question, [f"u{n}" for n in range(40)], rng)
        lists = {key: question[key] for key in question if key != "screen"}
        window = window_of(payments)
        old = {p[end] for p in payments for end in ("from", "to")}.union(*lists.values())
        new = dict(zip(sorted(old), (f"x{n}" for n in rng.sample(range(9999), 2000)), strict=False))
        shuffled, other = rng.sample(payments, len(payments)), window_of([])
        for start in range(0, len(shuffled), 500):
            other.add(
                p | {"from": new[p["from"]], "to": new[p["to"]], "id": f"{rng.random()}"}
                for p in shuffled[start : start + 500]
            )
            other.ask(suspects=["x1", "x2"], screen=True)  # so that its sample is kept up
        renamed = {key: [new[name] for name in reversed(lists[key])] for key in lists}
        expected = [with_names(lead, new.get) for lead in window.ask(**question).leads]
        leads = other.ask(**question | renamed).leads
        assert sorted(with_names(lead, str) for lead in leads) == sorted(expected)
        strengths = [
            [query["labels"]["strength"] for query in scan(one, blocks=100)]
            for one in (window, other)
        ]
        assert strengths[0] == strengths[1] != []


def test_listing_more_accounts_never_clears_a_ring(shape, crowd):
    for rng, ring, payments, _ in trials(shape, crowd):
        window, mules = window_of(payments), sorted(ring.accounts - {"a", "b"})
        strangers = ["exchange", *(f"u{n}" for n in range(60))]
        for more in (mules, rng.sample(mules, 1), rng.sample(mules, 4) + strangers, strangers):
            question = longer(ring.question, more, rng)
            assert shows(window.ask(**question), ring), more
            assert shows(window.ask(suspects=["a", "b", *more], screen=True), ring), more


def shows(alert, ring):
    passing = [accounts_of(lead) for lead in alert.leads if lead.score > 4]
    return alert.status == "found" and any(len(named & ring.accounts) > 4 for named in passing)


def test_no_decoy_or_shortcut_clears_a_ring(shape, crowd):
    for rng, ring, payments, _ in trials(shape, crowd):
        sink, one = "a" if shape == "circle" else "b", rng.choice(ring.payments)
        first, last = sorted(rng.sample(ring.payments, 2), key=lambda p: p["time"])
        additions = {
            "direct": [pay("a", "b", SUM, one["time"])],
            "past some mules": [first | {"to": last["to"], "time": first["time"] + 1}],
            "through a hub": route(rng, ["a", "exchange", sink], one["amount"]),
            "to many others": [
                p for n in range(12) for p in route(rng, ["a", f"d{n}", f"e{n}"], one["amount"])
            ],
            "from many others": [
                p for n in range(12) for p in route(rng, [f"e{n}", f"d{n}", sink], one["amount"])
            ],
        }
        for amount in (one["amount"], SUM, 100 * SUM):
            additions[f"decoy of {amount}"] = route(rng, ["a", "decoy", sink], amount)
        for name, added in additions.items():
            assert shows(window_of(payments + added).ask(**ring.question), ring), name


def test_dust_never_clears_a_ring_or_adds_an_account(shape, crowd):
    for rng, ring, payments, lead in trials(shape, crowd):
        budget = int(float(lead.flow) / 100) - 1
        mule, other = rng.sample(sorted(ring.accounts - {"a", "b"}), 2)
        moment = next(p["time"] for p in ring.payments if p["to"] == mule)

        def from_many(accounts, amount, rng=rng):
            return [
                pay(*rng.sample([account, f"d{n}"], 2), amount, START + rng.randrange(20 * DAY))
                for account in accounts
                for n in range(120)
            ]

        additions = {
            "a cent beside it": [pay("a", "n", "0.01", START), pay("n", "b", "0.01", START + 1)],
            "a route beside it": route(rng, ["a", "n", "b"], budget // 2),
            "a route to a stranger": route(rng, ["a", "n", "y"], budget // 2),
            "into a mule": [pay("c", mule, budget, moment)],
            "out of a mule": [pay(mule, "y", budget, moment + 1)],
            "through a mule": route(rng, ["c", mule, "y"], budget // 2, moment),
            "between mules": route(rng, [mule, "n", other], budget // 2, moment),
            "the ends are hubs": from_many("ab", budget // 240),
            "a mule is a hub": from_many([mule], budget // 120),
            "all are hubs": from_many(sorted(ring.accounts), "0.01"),
        }
        question = {
            key: value
            if key == "screen"
            else [*value, *{"sources": "c", "sinks": "y"}.get(key, "cy")]
            for key, value in ring.question.items()
        }
        for name, dust in additions.items():
            assert sum(float(p["amount"]) for p in dust) < float(lead.flow) / 100
            alert = window_of(payments + dust).ask(**question)
            assert shows(alert, ring), name
            assert accounts_of(alert.leads[0]) <= accounts_of(lead) | ring.accounts, name
