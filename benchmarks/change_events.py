"""Debezium's events and Avro against plain JSON, from a consumer's messages into the window."""

import base64
import io
import json
import threading
import time
from collections.abc import Iterator
from contextlib import closing
from statistics import median
from typing import Any, NamedTuple

import fastavro
import msgspec

from benchmarks.table import heading, row
from conan_daemon.config.tables import WindowTable
from conan_daemon.ingest.consumer import spare_the_collector
from conan_daemon.ingest.live_window import LiveWindow
from conan_daemon.ingest.topics import TopicReader
from conan_daemon.kafka.embedded import embedded_broker
from conan_stream.model.time import SECOND, format_time
from tests.support.registry import Registry
from tests.support.topics import Sent, Topics, example

_BATCH, _BATCHES, _ROUNDS = 4000, 5, 5
_START = 1_772_359_200
_DEBEZIUM = example("debezium.toml")
_PLAIN = {key: _DEBEZIUM[key] for key in ("fields", "decimals", "filter")}

# As in tests/inputs/debezium.json.xz, which a real connector sent.
_CONTEXT = {"connectorLogicalName": "bank", "taskId": "0", "connectorName": "postgresql"}
_CONTEXT["runId"] = "01a2a785-6aa0-746a-bd45-3451cef7486b"
_HEADERS = [(f"__debezium.context.{name}", text.encode()) for name, text in _CONTEXT.items()]
_STAMPS = {"ts_ms": 1798106871439, "ts_us": 1798106871439161, "ts_ns": 1798106871439161000}
_SOURCE = {"version": "3.7.1.Final", "connector": "postgresql", "name": "bank", **_STAMPS}
_SOURCE |= {"snapshot": "false", "db": "postgres", "sequence": '["22367240","22367240"]'}
_SOURCE |= {"schema": "public", "table": "transfers", "txId": 763, "lsn": 22367240}
_SOURCE |= dict.fromkeys(("xmin", "origin", "origin_lsn"))
_DECIMAL = {"type": "bytes", "logicalType": "decimal", "precision": 18, "scale": 4}
_MICROS = {"type": "long", "logicalType": "timestamp-micros"}

Record = dict[str, Any]


class _Kind(NamedTuple):
    name: str
    form: Record
    sent: list[Sent]
    earlier: list[Sent]  # what the window has read before the clock starts


def _rows(amount: int = 125_000, status: str = "settled") -> list[Record]:
    return [
        {"id": n, "reference": f"ref-{n}", "debtor": f"a{n % 997}", "creditor": f"b{n % 991}"}
        | {"amount": (amount + n).to_bytes(3), "booked_at": format_time((_START + n) * SECOND + 1)}
        | {"status": status, "memo": None}
        for n in range(1, _BATCH * _BATCHES + 1)
    ]


def _whole(op: str, after: Record, before: Record | None = None) -> Record:
    source = _SOURCE | {"snapshot": "true" if op == "r" else "false"}
    event = {"before": before, "after": after, "source": source, "transaction": None, "op": op}
    return event | _STAMPS


def _flattened(op: str, after: Record, _: Record | None = None) -> Record:
    snapshot = "true" if op == "r" else None
    return after | {"__deleted": "false", "__op": op, "__source_snapshot": snapshot}


def _json(record: Record) -> bytes:
    return json.dumps(record, separators=(",", ":"), default=_base64).encode()


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _schema(name: str, record: Record, **types: Any) -> Record:
    usual = {int: "long", str: "string", bytes: _DECIMAL, type(None): ["null", "string"]}
    fields = [{"name": key, "type": types.get(key) or usual[type(v)]} for key, v in record.items()]
    return {"type": "record", "name": name, "fields": fields}


def _avro(registry: Registry, schema: Record, records: list[Record]) -> Iterator[bytes]:
    number = registry.register(schema["name"], {"schema": json.dumps(schema)})
    parsed = fastavro.parse_schema(schema)
    for record in records:
        fastavro.schemaless_writer(body := io.BytesIO(), parsed, record)
        yield b"\0" + number.to_bytes(4) + body.getvalue()


def _kinds(registry: Registry) -> Iterator[_Kind]:
    rows, pending, corrected = _rows(), _rows(status="pending"), _rows(amount=250_000)
    keys = [{"id": one["id"]} for one in rows]

    def events(shape: Any, op: str, *sides: list[Record]) -> list[Sent]:
        values = (_json(shape(op, *pair)) for pair in zip(*sides, strict=True))
        return [Sent(value, _HEADERS, _json(key)) for value, key in zip(values, keys, strict=True)]

    plain = [one | {"amount": f"{12 + one['id'] // 100}.{one['id'] % 100:02}"} for one in rows]
    yield _Kind("plain JSON", _PLAIN, [Sent(_json(one)) for one in plain], [])
    timed = [one | {"booked_at": (_START + one["id"]) * SECOND + 1} for one in rows]
    values = _avro(registry, _schema("Transfer", rows[0], booked_at=_MICROS), timed)
    yield _Kind("Avro", _PLAIN | {"format": "avro"}, list(map(Sent, values)), [])
    form = _DEBEZIUM | {"reversals": True}
    for name, shape in (("whole", _whole), ("flattened", _flattened)):
        inserts = events(shape, "c", rows)
        yield _Kind(f"{name}, inserts, without `reversals`", _DEBEZIUM, inserts, [])
        yield _Kind(f"{name}, inserts", form, inserts, [])
        yield _Kind(f"{name}, a snapshot's reads", form, events(shape, "r", rows), [])
        yield _Kind(f"{name}, updates that settle", form, events(shape, "u", rows, pending), [])
        yield _Kind(f"{name}, corrections", form, events(shape, "u", corrected, rows), inserts)
    sides = {"before": ["null", _schema("Value", rows[0])], "after": ["null", "Value"]}
    envelope = _schema("Envelope", _whole("c", {}), source=_schema("Source", _SOURCE), **sides)
    for name, op in (("inserts", "c"), ("a snapshot's reads", "r")):
        values = _avro(registry, envelope, [_whole(op, one) for one in rows])
        pairs = zip(values, _avro(registry, _schema("Key", keys[0]), keys), strict=True)
        sent = [Sent(value, _HEADERS, key) for value, key in pairs]
        yield _Kind(f"whole in Avro, {name}", form | {"format": "avro"}, sent, [])


def _seconds(topics: Topics, kind: _Kind) -> float:
    """Each batch comes from the broker anew, since a message keeps its headers once parsed."""
    decoder, seconds = topics.decoder(**kind.form), 0.0
    live = LiveWindow(msgspec.convert({}, WindowTable), decoder.form, "1s", threading.Event())
    reader = TopicReader(decoder, live.layout)
    reader.read(topics.delivered(kind.sent[:1]))  # which fetches the schemas
    for sent in (kind.earlier, kind.sent):
        seconds = 0.0
        for start in range(0, len(sent), _BATCH):
            messages = topics.delivered(sent[start : start + _BATCH])
            began = time.thread_time()
            taken = reader.read(messages)
            arrival = live.store.prepare(taken)
            with live.window.lock:
                live.add(messages, taken, arrival)
            seconds += time.thread_time() - began
    if len(live.window) != len(kind.sent) or live.window.reversed != len(kind.earlier):
        raise RuntimeError(f"{kind.name}: the window holds {len(live.window)} payments")
    return seconds


def change_events() -> None:
    """Messages in a second of the ingest thread's time, with `reversals` unless it says otherwise;
    the median of five rounds."""
    with (
        embedded_broker() as address,
        Registry() as registry,
        closing(Topics(address, registry)) as topics,
    ):
        kinds = list(_kinds(registry))
        spare_the_collector()
        rounds = [[_seconds(topics, kind) for kind in kinds] for _ in range(_ROUNDS)]
    heading("messages", "a second", "against plain JSON")
    for place, kind in enumerate(kinds):
        rate = len(kind.sent) / median(seconds[place] for seconds in rounds)
        row([kind.name, f"{rate:,.0f}", f"{median(s[0] / s[place] for s in rounds):.0%}"])
