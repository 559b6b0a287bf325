"""`conan-stream watches`."""

import sys
import time
from decimal import Decimal
from typing import Any

import msgspec

from conan_daemon.config.tables import Config
from conan_daemon.terminal.output import say
from conan_daemon.terminal.tables import console, table_of
from conan_daemon.watches.records import WatchRecord
from conan_daemon.watches.store import read_records
from conan_stream.model.alert import encode_json
from conan_stream.model.summary import counted, grouped
from conan_stream.model.time import SECOND, format_time

_read_message = msgspec.json.Decoder(float_hook=Decimal).decode


def list_watches(config: Config, as_json: bool) -> None:
    records = read_records(config)
    due_at = {id: at for late in records.lateness.values() for id, at in late.due_at.items()}
    now = time.time_ns() // 1000
    listed = [
        _describe(record, max(0, now - due_at.get(record.id, now)) // SECOND)
        for record in filter(None, map(records.active, sorted(records.ids())))
    ]
    if as_json:
        sys.stdout.buffer.writelines(encode_json(watch) + b"\n" for watch in listed)
    elif listed:
        headers = "watch", "last said", "flow", "every", "until", "late by"
        console().print(table_of(headers, map(_row, listed)))
    if not listed:
        say("no watch is standing")
    if late := sum(record.count for record in records.lateness.values()):
        unanswered = sum(record.unanswered for record in records.lateness.values())
        say(
            f"late: {counted(late, 'watch', 'watches')}, of which {unanswered:,} are not yet listed"
        )


def _describe(record: WatchRecord, late_seconds: int) -> dict[str, Any]:
    published = record.published
    return {
        "id": record.id,
        "raised": published.raised,
        "status": published.status,
        "flow": published.flow if published.raised else None,
        "alerts": published.count,
        "posted_at": format_time(max(0, record.timestamp) * 1000),
        "late_seconds": late_seconds,
        "query": _read_message(bytes(record.message).strip()),
    }


def _row(watch: dict[str, Any]) -> tuple[str, ...]:
    terms, late = watch["query"]["watch"], watch["late_seconds"]
    return (
        watch["id"],
        "raised" if watch["raised"] else watch["status"],
        grouped(watch["flow"]),
        terms.get("every") or "10s",
        str(terms.get("until") or ""),
        f"{late:,} s" if late else "",
    )
