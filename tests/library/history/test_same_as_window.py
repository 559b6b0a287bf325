"""One seeded suite, on every engine: a history's alert is that of a window of its timespan."""

from collections import Counter

import pytest

from tests.support.histories import finding, invented, queries, table_of, window_alert

SPARK = pytest.param("spark", 2, 4, marks=pytest.mark.heavy)


def without_rates(alert):
    """A history estimates the window's rates from the rows that it has fetched."""
    estimated = dict.fromkeys(("score", "evidence", "rarity", "crowding"))
    fields = finding(alert)
    return fields | {"score": None, "leads": [lead | estimated for lead in fields["leads"]]}


@pytest.mark.parametrize(
    ("place", "tables", "each"),
    [
        ("lake", 1, 8),
        ("prepared", 1, 8),
        ("two_lakes", 1, 4),
        ("duckdb", 1, 4),
        ("postgres", 2, 4),
        SPARK,
    ],
)
def test_invented_payments(places, place, tables, each):
    seen = Counter()
    for seed in range(tables):
        rows = invented(f"{place}-{seed}")
        history = places.history(place, table_of(rows))
        for query in queries(seed, rows, each):
            alert = history.ask(**query, deadline="2m")
            whole = window_alert(rows, query)
            assert without_rates(alert) == without_rates(whole), (seed, query)
            assert alert.score == pytest.approx(whole.score, rel=0.1), (seed, query)
            assert 0 < alert.stats.rows_fetched <= len(rows)
            seen.update(found=bool(alert.paths), stopped=bool(alert.stopped_at))
            seen.update(leads=bool(alert.leads), set_aside=bool(alert.set_aside))
            seen.update(frugal=alert.stats.rows_fetched < len(rows) / 2)
    assert min(seen.values()) > 0, seen
