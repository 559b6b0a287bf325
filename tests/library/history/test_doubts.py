"""The engine looks beside the routes before an all-clear, so the rounds must fetch that too."""

import csv

import pytest

from conan_stream import History, Window
from tests.support.histories import agrees, at, changed, finding, payment, prepare
from tests.support.stack import codes

SIDES = {"sources": ["a"], "sinks": ["b"], "max_counterparties": 6}
ONWARD = [payment("m", "x", 9000, 12.1), payment("x", "y", 9000, 13.1), payment("y", "b", 9, 14.1)]


@pytest.mark.parametrize("place", ["lake", "prepared", "postgres"])
@pytest.mark.parametrize(("customers", "status"), [(0, "inconclusive"), (7, "no_flow")])
def test_a_hub_by_dust_is_told_from_a_real_one(places, place, customers, status):
    rows = [payment("a", "m", 90_000, 10.1), *ONWARD]
    rows += [payment(f"dust-{n}", "m", "0.01", 11.1) for n in range(60)]
    rows += [payment(f"real-{n}", "m", 50, 11.1) for n in range(customers)]
    alert = agrees(places, place, rows, changed(rows), SIDES)
    assert (alert.status, codes(alert)) == (status, ["hub_by_dust"] * (not customers))
    assert (alert.stats.rows_fetched < 10) == bool(customers)


@pytest.mark.parametrize("place", ["lake", "prepared"])
@pytest.mark.parametrize("query", [SIDES, {"sinks": ["m"]}])
def test_a_bare_date_may_be_later_than_it_reads(places, place, query):
    rows = [payment("a", "w", 90, 10.1), payment("w", "m", 90, 0), *ONWARD]
    table = changed(
        rows, time=lambda r: f"{r['time']:%F}" if r["time"] == at(0) else str(r["time"])
    )
    alert = agrees(places, place, rows, table, query)
    assert "order_unknown" in codes(alert)


@pytest.mark.parametrize("place", ["lake", "prepared"])
def test_money_never_passes_a_name_for_nobody(places, place):
    rows = [payment("a", "m", 90, 10.1), *ONWARD]
    alert = agrees(places, place, rows, changed(rows), SIDES, not_accounts=["m"])
    assert (alert.status, alert.stats.rows_fetched) == ("no_flow", 2)


@pytest.mark.parametrize("order", [1, -1])
def test_a_removed_log_is_taken_back_in_whatever_order_it_lies(places, order):
    log = payment("a", "b", 7, 1.1) | {"logIndex": 3, "removed": False}
    rows = [log, log | {"removed": True}, log | {"time": at(1.2)}][::order]
    assert places.history("lake", changed(rows)).ask(**SIDES).flow == "7.00"


def test_a_prepared_folder_keeps_its_zone(tmp_path):
    with (tmp_path / "a.csv").open("w") as file:
        rows = [("a", "b", 1, "2026-03-15 23:30:10"), ("a", "b", 20, "2026-03-16 00:30:10")]
        csv.writer(file).writerows([("from", "to", "amount", "time"), *rows])
    prepare(tmp_path / "a.csv", tmp_path / "to", timezone="Europe/Berlin")
    window = Window(timezone="Europe/Berlin")
    window.read(tmp_path / "a.csv")
    alert = History(tmp_path / "to").ask(**SIDES, start="2026-03-16")
    assert (alert.flow, finding(alert)) == (
        "20.00",
        finding(window.ask(**SIDES, start="2026-03-16")),
    )
