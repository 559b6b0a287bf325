"""Reading names for accounts from a table or a JSON object."""

import csv
import json
import re
from collections.abc import Iterator
from typing import NamedTuple

from conan_stream.errors import InputError, quoted
from conan_stream.report.names import HEX_ADDRESS, Names, account_key

# The likeliest first: in `id,address,name` the id is only the row's.
_ACCOUNT_HEADINGS = (r"(account|acct|address|addr|wallet|iban)s?(address|id|number|no)?", "id")
_NAME_HEADINGS = (
    r"(account|wallet|display|full)?(name|label)s?(tag)?",
    "tag|alias|owner|holder|entity|description",
)
_ROWS_SAMPLED = 50
_ROUNDED = re.compile(r"\d([.,]\d+)?[eE]\+\d\d")
_AS_EXPORTED = re.compile(r'="(.*)"|(\d+)\.0')  # kept as text by a formula, or made a float
_INVISIBLE = dict.fromkeys([0, 0x1A, 0x200B, 0xFEFF])
_JSON_PUNCTUATION = re.compile(r"\s*[{:,]?\s*")


class _Entry(NamedTuple):
    line: int
    account: str
    name: str


class _Row(NamedTuple):
    line: int
    cells: list[str]


def parse_names(text: str, fold_case: bool = False) -> Names:
    """An account with an empty name has none."""
    is_json = re.match(r"\s*(\{|\[\s*[\[{\]\"])", text)
    known: dict[str, _Entry] = {}
    for line, account, written in _from_json(text) if is_json else _from_table(text):
        name = " ".join(written.split())
        if not name:
            continue
        if not account:
            raise InputError(f"line {line}: {quoted(name)} has no account")
        if _ROUNDED.fullmatch(account):
            raise InputError(f"line {line}: a spreadsheet has rounded the account to {account}")
        first = known.setdefault(account_key(account, fold_case), _Entry(line, account, name))
        if first.name != name:
            raise InputError(
                f"line {line}: {quoted(account)} is called {quoted(name)}, but "
                f"{quoted(first.name)} on line {first.line}"
            )
    if not known:
        raise InputError("there is no name in it")
    return Names({account: entry.name for account, entry in known.items()}, fold_case)


def _tidy(text: str) -> str:
    return text.translate(_INVISIBLE).strip()


def _from_json(text: str) -> Iterator[_Entry]:
    """Pair by pair, since decoding it whole would lose the lines and hide a repeated account."""
    decoder, text = json.JSONDecoder(parse_int=str), text.rstrip("\0\x1a")
    try:
        if not isinstance(decoder.decode(text), dict):
            raise InputError('the JSON must be one object, as in {"account": "name"}')
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: it is not JSON: {error.msg}") from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply") from None

    def next_value(place: int) -> int:
        punctuation = _JSON_PUNCTUATION.match(text, place)
        return punctuation.end() if punctuation else place

    line, counted, place = 1, 0, next_value(0)
    while text[place] != "}":
        line, counted = line + text.count("\n", counted, place), place
        account, place = decoder.raw_decode(text, place)
        name, place = decoder.raw_decode(text, next_value(place))
        if isinstance(name, dict):
            name = name.get("name", name.get("label", name))
        if not isinstance(name, str | None):
            raise InputError(f"line {line}: the name of {quoted(account)} is not text")
        yield _Entry(line, _tidy(account), _tidy(name or ""))
        place = next_value(place)


def _from_table(text: str) -> Iterator[_Entry]:
    lines = [
        "\n" if re.match(r'#(\s|$)|"?sep=."?\s*$', line) else line + "\n"
        for line in text.split("\n")
    ]
    rows, width, columns = list(_rows(lines, _separator(lines))), 2, (0, 1)
    for place, row in enumerate(rows[:_ROWS_SAMPLED]):
        if headed := _headed_columns(row.cells):
            # What is above the header is a title, unless two files were joined.
            above = [other for other in rows[:place] if sum(map(bool, other.cells)) > 1]
            if not all(len(other.cells) == len(row.cells) for other in above):
                above = []
            rows = above + [other for other in rows[place:] if other.cells != row.cells]
            width, columns = len(row.cells), headed
            break
    else:
        if _is_account_second(rows):
            columns = 1, 0
    for line, cells in rows:
        if len(cells) < 2:
            raise InputError(
                f"line {line}: {quoted(cells[0])} is not an account and a name, separated as in "
                "the other rows by a comma, a semicolon or a tab"
            )
        if any(cells[width:]):
            raise InputError(
                f"line {line}: it has more than {width} cells; quote a name that holds the "
                "separator, or head the two columns `account` and `name`"
            )
        account, name = (cells[column] if column < len(cells) else "" for column in columns)
        exported = _AS_EXPORTED.fullmatch(account)
        yield _Entry(line, exported[1] or exported[2] or "" if exported else account, name)


def _separator(lines: list[str]) -> str:
    """The mark that splits most lines. Commas come last, since names may hold them."""
    sample = [re.sub(r'"[^"]*"', "", line) for line in lines if line.strip()][:_ROWS_SAMPLED]
    return max("\t;|,", key=lambda mark: sum(mark in line for line in sample))


def _rows(lines: list[str], mark: str) -> Iterator[_Row]:
    reader, line = csv.reader(lines, delimiter=mark, skipinitialspace=True), 1
    try:
        for row in reader:
            if reader.line_num > line or any("\n" in cell for cell in row):
                # Only the strict reader objects to a quote that swallows the rows below.
                spanned = lines[line - 1 : reader.line_num]
                list(csv.reader(spanned, delimiter=mark, skipinitialspace=True, strict=True))
            if any(cells := [_tidy(cell) for cell in row]):
                yield _Row(line, cells)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {line}: a quote is not closed") from None


def _headed_columns(cells: list[str]) -> tuple[int, int] | None:
    words = [re.sub(r"[\W_]", "", cell.lower()) for cell in cells]

    def column(headings: tuple[str, ...]) -> int | None:
        fitting = (n for h in headings for n, word in enumerate(words) if re.fullmatch(h, word))
        return next(fitting, None)

    account, name = column(_ACCOUNT_HEADINGS), column(_NAME_HEADINGS)
    if account is not None and name is not None:
        return account, name
    if len(words) == 2 and "name" in words:  # beside a heading in another language
        return 1 - words.index("name"), words.index("name")
    return None


def _is_account_second(rows: list[_Row]) -> bool:
    def addresses(column: int) -> int:
        cells = (cell for row in rows for cell in row.cells[column : column + 1])
        return sum(bool(HEX_ADDRESS.fullmatch(cell)) for cell in cells)

    return addresses(1) > addresses(0)
