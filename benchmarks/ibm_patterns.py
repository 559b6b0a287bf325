"""The laundering patterns of IBM's HI-Small AML data, as rings. The labels are its simulator's."""

import json
import random
from pathlib import Path

from benchmarks.rings import Payment, Ring
from benchmarks.workloads import DATA
from conan_stream.model.time import parse_time

PATTERNS = DATA / "ibm-patterns/laundering_patterns.json"
_FEWEST_ENDS, _MOST_ENDS = 7, 10
# Money changes currency from hop to hop, and the file gives no rates. These are rough.
_DOLLARS = {
    "Australian Dollar": 0.71,
    "Bitcoin": 12_000,
    "Brazil Real": 0.18,
    "Canadian Dollar": 0.76,
    "Euro": 1.17,
    "Mexican Peso": 0.047,
    "Ruble": 0.013,
    "Rupee": 0.014,
    "Saudi Riyal": 0.27,
    "Shekel": 0.3,
    "Swiss Franc": 1.09,
    "UK Pound": 1.29,
    "US Dollar": 1,
    "Yen": 0.0095,
    "Yuan": 0.15,
}


def read_patterns(path: Path) -> list[Ring]:
    """Those with a source and a sink, which leaves out the cycles. Times are not put in order."""
    rings = (
        Ring([payment for payment in map(_payment, rows) if payment.payer != payment.payee])
        for rows in (
            pattern["transactions"] for pattern in json.loads(path.read_text())["patterns"]
        )
    )
    return [ring for ring in rings if ring.sources and ring.sinks]


def _payment(row: dict[str, str]) -> Payment:
    return Payment(
        f"{row['from_bank']}:{row['from_account']}",
        f"{row['to_bank']}:{row['to_account']}",
        float(row["amount_paid"]) * _DOLLARS[row["payment_currency"]],
        parse_time(row["timestamp"].replace("/", "-") + ":00"),
    )


def draw_patterns(patterns: list[Ring], rng: random.Random) -> list[Ring]:
    """Enough of them to have 7 to 10 ends between them."""
    drawn, ends = [], 0
    for pattern in rng.sample(patterns, len(patterns)):
        if ends < _FEWEST_ENDS and ends + pattern.end_count <= _MOST_ENDS:
            drawn.append(pattern)
            ends += pattern.end_count
    return drawn
