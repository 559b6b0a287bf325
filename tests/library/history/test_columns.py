"""However a table spells its payments, the engine finds the rows that the intake would keep."""

import unicodedata
from datetime import timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest

from tests.support.histories import agrees, at, changed, finding, payment, window_alert

BERLIN = ZoneInfo("Europe/Berlin")
QUERY = {"max_counterparties": 3, "start": at(10), "end": at(40)}


def story(names="123456789"):
    """The money passes a mule and stops at a hub. The mule is a hub outside the timespan."""
    source, mule, hub, end, beyond, *others = names
    rows = [
        payment(source, mule, 900, 10),
        payment(mule, hub, 500, 20),
        payment(mule, end, 300, 40),
    ]
    rows += [payment(hub, beyond, 400, 30), *(payment(other, hub, 5, 15) for other in others)]
    rows += [payment(mule, other, 1, hours) for other in others for hours in (9.5, 40.5)]
    return rows


def accounts(spell):
    return {"from": lambda row: spell(row["from"]), "to": lambda row: spell(row["to"])}


def address(name):
    return bytes([200, int(name), 0, 39] * 5)


def local(row):
    return row["time"].astimezone(BERLIN).replace(tzinfo=None)


LAYOUTS = {
    "integers": (accounts(int), {}, "1"),
    "floats": (accounts(float), {}, "1"),
    "a number pays a text": ({"from": lambda row: int(row["from"])}, {}, "1"),
    "bytes": (accounts(address), {}, "0x" + address("1").hex()),
    "a bank and a number": (
        {"bank": lambda row: "Bank", "other_bank": lambda row: "BANK", **accounts(int)},
        {"fields": {"from": ["bank", "from"], "to": ["other_bank", "to"]}, "fold_case": True},
        "bank:1",
    ),
    "local times": ({"time": local}, {"timezone": "Europe/Berlin"}, "1"),
    "local text": ({"time": lambda row: str(local(row))}, {"timezone": "Europe/Berlin"}, "1"),
    "written dates": ({"time": lambda row: f"{row['time']:%d %b %Y %H:%M}"}, {}, "1"),
    "milliseconds": ({"time": lambda row: int(row["time"].timestamp()) * 1000}, {}, "1"),
    "compact dates": ({"time": lambda row: int(f"{row['time']:%Y%m%d%H%M%S}")}, {}, "1"),
    "a day and a clock": (
        {"day": lambda r: r["time"].date(), "clock": lambda r: f"{r['time']:%H:%M}", "time": None},
        {"fields": {"time": ["day", "clock"]}},
        "1",
    ),
    "signs": (
        {"from": lambda r: r["to"], "to": lambda r: r["from"], "amount": lambda r: -r["amount"]},
        {"negative": "reverse"},
        "1",
    ),
    "fine decimals": (
        {"amount": lambda row: row["amount"] / 10_000 + Decimal("1e-18")},
        {"decimals": 18},
        "1",
    ),
}
EACH = pytest.mark.parametrize("place", ["lake", "postgres"])


@pytest.mark.parametrize(
    ("place", "layout"),
    [(place, layout) for place in ("lake", "postgres") for layout in LAYOUTS]
    + [
        pytest.param("spark", layout, marks=pytest.mark.heavy)
        for layout in ("a bank and a number", "local times", "bytes", "fine decimals")
    ],
)
def test_layouts(places, place, layout):
    columns, options, source = LAYOUTS[layout]
    rows = story()
    query = QUERY | {"sources": [source]}
    alert = agrees(places, place, rows, changed(rows, **columns), query, **options)
    assert (len(alert.stopped_at), len(alert.sinks), alert.stats.rows_fetched) == (1, 3, 3)


@pytest.mark.parametrize(
    "place", ["lake", "prepared", "postgres", pytest.param("spark", marks=pytest.mark.heavy)]
)
def test_folding_and_accents_are_the_intakes(places, place):
    rows = story(["İpek", "ΟΔΟΣ Zoë", "Hub", "Straße", "ж", "Ä", "B", "C", "D"])
    rows[1]["from"] = unicodedata.normalize("NFD", "οδος ZOË")
    # Three more spellings of its counterparties do not make the mule a hub.
    rows += [payment(rows[0]["to"], name, 1, 30) for name in ("STRAßE", "HUB", "hub")]
    alert = agrees(
        places, place, rows, changed(rows), QUERY | {"sources": ["İPEK"]}, fold_case=True
    )
    assert [(stop.account, stop.amount) for stop in alert.stopped_at] == [("hub", "502.00")]


@EACH
@pytest.mark.parametrize(
    ("skipped", "options"),
    [
        ({"state": "void"}, {"filter": {"state": ["ok", ""]}}),
        ({"settled": False}, {"filter": {"settled": True}}),
        ({"amount": Decimal(0)}, {}),
        ({"amount": Decimal("0.99")}, {"min_amount": "1"}),
        ({"isError": 1}, {}),  # only the intake knows this layout
    ],
)
def test_rows_that_are_skipped_make_no_hub(places, place, skipped, options):
    usual = {"state": None, "settled": True, "isError": 0}
    usual = {name: usual[name] for name in skipped.keys() & usual.keys()}
    rows = [row | usual for row in story()]
    rows += [payment("2", f"0-{n}", 1, 25) | usual | skipped for n in range(40)]
    # The hub's first counterparties in order of name are all of skipped rows.
    rows += [payment("3", f"0-{n}", 1, 25) | usual | skipped for n in range(40)]
    table, query = changed(rows), QUERY | {"sources": ["1"]}
    alert = places.history(place, table, **options).ask(**query)
    expected = window_alert((rows, table), query, **options)
    assert finding(alert) | {"warnings": []} == finding(expected) | {"warnings": []}
    assert [one.code for one in alert.warnings] == [one.code for one in expected.warnings]
    assert [stop.account for stop in alert.stopped_at] == ["3"]


def test_paths_into_structs(places):
    rows = story()
    columns = {"debtor": lambda row: {"ids": [row["from"]]}, "from": None}
    query, fields = QUERY | {"sources": ["1"]}, {"from": "debtor.ids.0"}
    assert (
        agrees(places, "lake", rows, changed(rows, **columns), query, fields=fields).flow
        == "900.00"
    )


@EACH
def test_the_ends_of_a_timespan_are_exact(places, place):
    tick = timedelta(microseconds=1)
    times = at(10) - tick, at(10), at(40), at(40) + tick
    rows = [payment("a", "b", 10**n, 0) | {"time": time} for n, time in enumerate(times)]
    assert agrees(places, place, rows, changed(rows), QUERY | {"sources": ["a"]}).flow == "110.00"


@EACH
@pytest.mark.parametrize("broken", [{"amount": None}, {"to": None}, {"time": None}])
def test_a_refused_row_on_the_trail_forbids_an_all_clear(places, place, broken):
    rows = [payment("a", "mule", 5, 20), payment("mule", "b", 5, 21) | broken]
    history = places.history(place, changed([*rows, payment("b", "c", 1, 11)]))
    alert = history.ask(sources=["a"], sinks=["b"], **QUERY)
    assert (alert.status, alert.window.left_out) == ("inconclusive", {"refused": 1})


def test_two_spellings_on_the_trail_forbid_an_all_clear(places):
    rows = [payment("a", "Mule", 5, 20), payment("mule", "b", 5, 21)]
    for sinks in (["b"], ["MULE"]):
        query = {"sources": ["a"], "sinks": sinks}
        assert agrees(places, "lake", rows, changed(rows), query).status == "inconclusive"


def test_a_filter_that_nothing_passes_is_told(places):
    table = changed(story(), state=lambda row: "ok")
    alert = places.history("lake", table, filter={"state": "OK"}).ask(sources=["1"])
    assert "passes the `filter`" in alert.warnings[0].message
