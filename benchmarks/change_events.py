"""Change events of each kind, from their bytes into the window, with no broker."""

import json
from statistics import median

from benchmarks.table import duration, heading, row, timed
from benchmarks.workloads import window_of
from conan_daemon.ingest.consumer import spare_the_collector
from conan_daemon.ingest.framing import loosely_read
from conan_stream.readers.decode import decode_rows
from conan_stream.readers.format import PaymentFormat
from conan_stream.readers.message_rows import Context, message_reader
from conan_stream.readers.reversals import TakenBack
from conan_stream.window.window import SlidingWindow

_FORM = PaymentFormat(envelope="debezium", reversals=True, filter={"state": "settled"})
_BATCH, _BATCHES = 4000, 5
_Events = list[tuple[bytes, bytes]]  # a key and a value


def _events(operation: str, has_before: bool, count: int) -> _Events:
    events = []
    for n in range(count):
        after = {"id": f"row-{n}", "from": f"a{n % 997}", "to": f"b{n % 991}", "amount": "12.50"}
        after |= {"time": 1_800_000_000 + n, "state": "settled"}
        before = after | {"state": "pending"} if has_before else None
        event = {"op": operation, "before": before, "after": after}
        events.append((json.dumps({"id": after["id"]}).encode(), json.dumps(event).encode()))
    return events


def _take(window: SlidingWindow, events: _Events) -> None:
    to_rows = message_reader(_FORM)
    for start in range(0, len(events), _BATCH):
        keys, values = zip(*events[start : start + _BATCH], strict=True)
        rows = to_rows(values, Context(key_of=lambda row, keys=keys: loosely_read(keys[row])))
        old, batch = TakenBack.of(rows, _FORM), decode_rows(rows, _FORM).batch
        window.add(batch, old and old.reversals(_FORM, rows.verdicts.open))


def change_events() -> None:
    """Events a second with `reversals`; the median of five rounds."""
    spare_the_collector()
    kinds = {
        name: _events(operation, has_before, _BATCH * _BATCHES)
        for name, operation, has_before in (
            ("insert", "c", False),
            ("snapshot's read", "r", False),
            ("update with its old row", "u", True),
            ("update without", "u", False),
        )
    }
    rounds = [[timed(_take, SlidingWindow(), kind)[0] for kind in kinds.values()] for _ in range(5)]
    heading("event", "a second", "against inserts")
    for place, name in enumerate(kinds):
        rate = _BATCH * _BATCHES / median(seconds[place] for seconds in rounds)
        row([name, f"{rate:,.0f}", f"{median(s[0] / s[place] for s in rounds):.0%}"])
    window, few = window_of("1m"), _events("u", False, 10)
    seconds = median(timed(_take, window, few)[0] for _ in range(21))
    print(f"\nTen updates without their old rows, on {len(window):,} payments: {duration(seconds)}")
