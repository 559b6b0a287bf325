"""One seeded suite, on every engine: a history's alert is that of a window of its timespan."""

from collections import Counter

import pytest

from conan_stream import History
from tests.support.histories import (
    ZONE,
    invented,
    queries,
    table_of,
    window_alert,
    without_rates,
)

SPARK = pytest.param("spark", 2, 4, marks=pytest.mark.heavy)


@pytest.mark.parametrize(
    ("place", "tables", "each"),
    [
        ("lake", 1, 8),
        ("prepared", 1, 8),
        ("two_lakes", 1, 4),
        ("delta", 1, 4),
        ("iceberg", 1, 4),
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


@pytest.mark.heavy_but_first
@pytest.mark.parametrize("seed", range(6))
def test_files_that_differ_in_schema_types_zones_and_partitions(places, seed):
    def numbered(name):
        return name[1:] if name[0] == "n" else name

    rows = [row | {end: numbered(row[end]) for end in ("from", "to")} for row in invented(seed)]
    history, found = History(**places.uneven_lake(rows, seed), timezone=ZONE), 0
    for query in queries(seed, rows, 4):
        alert = history.ask(**query, deadline="2m")
        assert without_rates(alert) == without_rates(window_alert(rows, query, timezone=ZONE)), (
            query
        )
        found += bool(alert.paths)
    assert found
