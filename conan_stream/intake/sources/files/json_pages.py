"""JSON as an API returns it, with the rows in an array under a key."""

import re
from collections.abc import Iterator
from itertools import chain

from conan_stream.errors import InputError, quoted
from conan_stream.intake.columns.column_names import plain, plays
from conan_stream.intake.findings import (
    DOUBT,
    REMARK,
    Blank,
    Finding,
    unreadable,
)
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.sources.files.json_lines import elements
from conan_stream.intake.sources.messages.json_paths import Members, members, raw_at

Messages = Iterator[tuple[int, bytes]]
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


def rows_of_pages(
    messages: Messages, form: PaymentFormat, key: str | None, notes: list[Finding]
) -> Messages:
    """The messages themselves, unless the first is such a page."""
    first = next(messages, None)
    if first is None:
        return
    top = members(first[1]) if form.envelope == "none" and b"[" in first[1] else None
    if key is not None and raw_at(top, key) is None:
        raise InputError(f"line {first[0]}: there is no array under {quoted(key)}")
    is_guessed, key = key is None, key or _rows_key(top, form, notes)
    if key is None:
        yield from chain([first], messages)
        return
    for line, page in chain([first], messages):
        rows = bytes(raw_at(top := members(page), key) or b"")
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
        raw_at(record, form.parts(role)[0]) is not None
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
