"""`conan-stream cases`."""

import sys
import time
from decimal import Decimal
from typing import Any

from conan_daemon.config.tables import Config
from conan_daemon.terminal.output import say
from conan_daemon.terminal.tables import console, table_of
from conan_daemon.watches.store import read_records
from conan_stream.model.alert import encode_json
from conan_stream.model.summary import grouped
from conan_stream.model.time import EARLIEST, format_time
from conan_stream.rings.cases import Case, Dismissal
from conan_stream.rings.footprint import Sum


def list_cases(config: Config, as_json: bool) -> None:
    book, now = read_records(config).cases.book, time.time_ns() // 1000
    cases = map(book.cases.__getitem__, book.cases.keys() - book.obsolete(EARLIEST))
    listed = [
        _describe(case, book.dismissal_of(case, now))
        for case in sorted(cases, key=lambda case: (case.opened_at, case.id))
    ]
    if as_json:
        sys.stdout.buffer.writelines(encode_json(case) + b"\n" for case in listed)
    elif listed:
        headers = "case", "opened", "last payment", "flow", "accounts", "dismissed", "until"
        console().print(table_of(headers, map(_row, listed)))
    if not listed:
        say("there is no case")


def _describe(case: Case, dismissal: Dismissal | None) -> dict[str, Any]:
    def largest(of: Sum) -> list[str]:
        sums: dict[str, Decimal] = {name: of(part) for name, part in case.accounts.items()}
        return sorted(filter(sums.get, sums), key=lambda name: (-sums[name], name))

    until = dismissal.until if dismissal else None
    return {
        "id": case.id,
        "dismissed": dismissal.reason if dismissal else None,
        "until": None if until is None else format_time(until),
        "opened_at": format_time(case.opened_at),
        "last_payment": format_time(case.last_paid),
        "alerts": case.announced.count,
        "flow": case.announced.flow,
        "score": case.announced.score,
        "sources": largest(lambda part: part.sent),
        "sinks": largest(lambda part: part.taken),
        "accounts": len(case.accounts),
        "merged": case.merged,
    }


def _row(case: dict[str, Any]) -> tuple[str, ...]:
    return (
        case["id"],
        case["opened_at"],
        case["last_payment"],
        grouped(case["flow"]),
        f"{case['accounts']:,}",
        case["dismissed"] or "",
        case["until"] or "",
    )
