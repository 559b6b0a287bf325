"""What the soak sends to the payments topic, and the window that any part of it should give."""

import itertools
import json
from collections import defaultdict, deque
from typing import NamedTuple

from tests.support.samples import pay, window_of

SPAN_SECONDS = 1200  # of payments a second apart
ACCOUNTS, PARTITIONS = 300, 4
UNREADABLE = "unreadable"


class Entry(NamedTuple):
    value: dict
    row: dict | None  # as the table has it afterwards
    key: int | None = None
    headers: tuple = ()

    @property
    def options(self):
        return {"key": self.key and json.dumps({"pk": self.key}), "headers": list(self.headers)}

    @property
    def is_bad(self):
        return self.row is not None and self.row["amount"] == UNREADABLE


class Payments:
    """They have no id, so one that is read twice counts twice."""

    unsure = ()  # of the alert's `window`

    def __init__(self, rng):
        self.rng, self.form = rng, {"time_unit": "s"}
        self.planted = deque()  # a payer, a payee, an amount and a delay; these come next

    def next(self, partition, moment):
        payment = self._payment(moment)
        return Entry(payment, payment)

    def _payment(self, moment):
        rng = self.rng
        if self.planted:
            *payment, delay = self.planted.popleft()
            return pay(*payment, moment + delay)
        amount = UNREADABLE if rng.random() < 0.01 else rng.randint(1, 999)
        return pay(*rng.sample(range(ACCOUNTS), 2), amount, moment + rng.randint(0, 60))

    def window(self, entries):
        rows = [entry.row for entry in entries if not entry.is_bad]
        return window_of(rows, span=f"{SPAN_SECONDS}s", time_unit="s")


class Changes(Payments):
    """Debezium's events on a table whose key is `pk`. A change of key goes to another partition.

    If the id is that key, half of the events have no old row.
    """

    unsure = ("end",)  # a payment that was taken back has still moved the clock

    def __init__(self, rng, id):
        super().__init__(rng)
        self.form |= {"envelope": "debezium", "reversals": True, "filter": {"state": "settled"}}
        self.form["fields"], self._id = {"id": id}, id
        self._keys = itertools.count(1)
        self._rows = defaultdict(lambda: deque(maxlen=200))  # by partition, those that may change
        self._arriving = defaultdict(deque)

    def next(self, partition, moment):
        rng, rows = self.rng, self._rows[partition]
        if self._arriving[partition]:
            old_key, row = self._arriving[partition].popleft()
            # Otherwise what stands between the two halves would depend on which was read first.
            rows.extend([row] * (self._id == "pk"))
            return self._event("c", None, row, oldkey=old_key)
        if not rows or rng.random() < 0.6:
            key, state = next(self._keys), rng.choice(["settled"] * 9 + ["pending"])
            row = self._payment(moment) | {"pk": key, "reference": f"r{key}", "state": state}
            if row["amount"] == UNREADABLE:
                return self._event("c", None, row | {"state": "settled"})
            rows.append(row)
            return self._event("c", None, row)
        rows.remove(old := rng.choice(rows))
        kind = rng.choice(["delete", "move", "read", "state", "amount", "time", "to"])
        if kind == "move":
            new = old | {"pk": next(self._keys)}
            self._arriving[rng.randrange(PARTITIONS)].append((old["pk"], new))
            return self._event("d", old, None, newkey=new["pk"])
        if kind == "delete":
            return self._event("d", old, None)
        changed = {
            "state": "pending" if old["state"] == "settled" else "settled",
            "amount": rng.randint(1, 999),
            "time": moment - rng.randint(0, 300),
            "to": (int(old["from"]) + rng.randrange(1, ACCOUNTS)) % ACCOUNTS,
        }
        if kind == "read":  # only a read by key can bring news
            column = rng.choice(list(changed))
            rows.append(new := old | {column: changed[column]} if self._id == "pk" else old)
            return self._event("r", None, new)
        rows.append(new := old | {kind: changed[kind]})
        return self._event("u", old, new)

    def _event(self, op, before, after, **other):
        key = (after or before)["pk"]
        if before and self._id == "pk" and self.rng.random() < 0.5:
            before = None if after else {"pk": key}
        value = {"op": op, "before": before, "after": after, "source": {"snapshot": "incremental"}}
        headers = [(f"__debezium.{name}", json.dumps({"pk": pk})) for name, pk in other.items()]
        return Entry(value, after, key, tuple(headers))

    def window(self, entries):
        """From the table's rows alone, with none of the code that reads change events."""

        def is_payment(entry):
            return entry.row and entry.row["state"] == "settled" and not entry.is_bad

        newest = max((entry.row["time"] for entry in entries if is_payment(entry)), default=0)
        last = {entry.key: entry for entry in entries}.values()
        rows = [e.row for e in last if is_payment(e) and e.row["time"] >= newest - SPAN_SECONDS]
        plain = [pay(r["from"], r["to"], r["amount"], r["time"], r[self._id]) for r in rows]
        return window_of(plain, time_unit="s")
