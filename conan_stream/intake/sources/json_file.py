"""JSON files of payments: lines, an array, or an API's pages with the rows under a key."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice

from conan_stream.errors import InputError, quoted
from conan_stream.intake.cdc.envelope import row_in
from conan_stream.intake.columns.column_names import plain, plays
from conan_stream.intake.findings import DOUBT, REMARK, Blank, Finding, unreadable
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.sources.json_lines import elements, json_messages
from conan_stream.intake.sources.messages.json import read_connect_json, read_object
from conan_stream.intake.sources.messages.message_rows import MessageReader
from conan_stream.intake.sources.messages.paths import Members, at_path, members
from conan_stream.intake.sources.messages.sampling import sampled
from conan_stream.intake.table import ROWS_AT_ONCE, Chunk, Messages, NoRows, Table

_RECORDS_SAMPLED = 200
_Numbered = Iterator[tuple[int, bytes]]
_MORE_PAGES = Finding(
    DOUBT,
    "its last page says that there are more, so some payments may be missing",
    may_hide_money=True,
)

_NEEDED = ("from", "to", "amount", "time")
_DEEPEST = 4
_MOST_KEYS = 200
_NEXT = re.compile("has(more|next(page)?)|next(page|cursor|uri|url|offset)?(token|params)?|pagekey")
_NOTHING = (b"null", b"false", b'""', b"0", b"{}")


def json_table(
    lines: Iterator[str], form: PaymentFormat, rows_key: str | None, notes: list[Finding]
) -> Table:
    messages = _rows_of_pages(json_messages(lines, notes), form, rows_key, notes)
    head = list(islice(messages, _RECORDS_SAMPLED))
    read_record = read_connect_json if form.envelope == "debezium" else read_object
    records, faults = [], []
    for line, message in head:
        try:
            records.append(row_in(read_record(message), form))
        except InputError as error:
            faults.append(f"line {line}: {error}")
    if not records:
        raise InputError(faults[0]) if faults else NoRows("there is no row to read")

    def read(located: PaymentFormat, places: dict[str, int]) -> Iterator[Chunk]:
        to_rows, remaining = MessageReader(located, also=list(places)), chain(head, messages)
        while chunk := list(islice(remaining, ROWS_AT_ONCE)):
            numbers, values = zip(*chunk, strict=True)
            rows = to_rows(values)
            if any(map(located.is_identifier, chain(*rows.verdicts.blamed.values()))):
                rows = to_rows(_with_whole_ids(values, located))
            yield Chunk(rows, numbers)

    return Messages(*sampled(records), read)


def _with_whole_ids(messages: Sequence[bytes], form: PaymentFormat) -> list[bytes]:
    """A data frame writes the id 7 as 7.0. One of over 15 digits may have lost some."""
    names = filter(form.is_identifier, form.names)
    keys = "|".join(re.escape(name.rpartition(".")[2]) for name in names)
    whole = re.compile(rf'("(?:{keys})"\s*:\s*\d{{1,15}})\.0+(?=\s*[,}}])'.encode())
    return [whole.sub(rb"\1", message) for message in messages]


def _rows_of_pages(
    messages: _Numbered, form: PaymentFormat, key: str | None, notes: list[Finding]
) -> _Numbered:
    """Yields the rows of each page, or the messages themselves if the first is no page."""
    first = next(messages, None)
    if first is None:
        return
    top = members(first[1]) if form.envelope == "none" and b"[" in first[1] else None
    if key is not None and at_path(top, key) is None:
        raise InputError(f"line {first[0]}: there is no array under {quoted(key)}")
    is_guessed, key = key is None, key or _rows_key(top, form, notes)
    if key is None:
        yield from chain([first], messages)
        return
    for line, page in chain([first], messages):
        rows = bytes(at_path(top := members(page), key) or b"")
        if rows.startswith(b"[") and not (is_guessed and _likeness(top, form) == len(_NEEDED)):
            yield from elements(rows, line + page.count(b"\n", 0, page.index(rows)))
        else:  # a payment after all, or an error in place of a page, which is refused
            yield line, page
    if any(
        _NEXT.fullmatch(plain(path.rpartition(".")[2])) and value not in _NOTHING
        for path, value in _leaves(top, "", _DEEPEST)
    ):
        notes.append(_MORE_PAGES)


def _rows_key(top: Members, form: PaymentFormat, notes: list[Finding]) -> str | None:
    """The array whose items are more like payments than the record that holds it."""
    if isinstance(top, dict) and top.keys() >= {"schema", "payload"}:  # Kafka Connect's wrapper
        return None
    arrays = {
        path: items
        for path, value in _leaves(top, "", _DEEPEST)
        if value.startswith(b"[") and isinstance(items := members(value), list)
    }
    own = _likeness(top, form) if arrays else 0
    scores = {path: _likeness(members(items[0]), form) for path, items in arrays.items() if items}
    best = max([own + 1, 2, *scores.values()])
    found = [path for path, score in scores.items() if score == best]
    if len(found) > 1:
        keys = " or ".join(map(quoted, found))
        raise unreadable(f"the rows could be under {keys};", {"rows_key": Blank("KEY")})
    if not found and own == 0:  # an empty page, or rows whose names are unknown
        found = [
            p for p, items in arrays.items() if not items or isinstance(members(items[0]), dict)
        ]
    if len(found) != 1:
        return None
    notes.append(Finding(REMARK, f"guessed that the rows are under {quoted(found[0])}"))
    return found[0]


def _likeness(record: Members, form: PaymentFormat) -> int:
    """For how many of a payment's roles it has a field."""
    paths = [path for path, value in _leaves(record, "", _DEEPEST) if not value.startswith(b"[")]
    return sum(
        at_path(record, form.parts(role)[0]) is not None
        or (role not in form.fields and any(plays(role, path) for path in paths))
        for role in _NEEDED
    )


def _leaves(record: Members, prefix: str, depth: int) -> Iterator[tuple[str, bytes]]:
    for key, raw in list(record.items())[:_MOST_KEYS] if isinstance(record, dict) else ():
        value = bytes(raw)
        if depth > 1 and value.startswith(b"{") and not _NEXT.fullmatch(plain(key)):
            yield from _leaves(members(value), f"{prefix}{key}.", depth - 1)
        else:
            yield prefix + key, value
