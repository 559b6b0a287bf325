"""Which column plays which role: as the user says, or else by its name and its first values.

Two layouts need more than a name. The time may be split over a date, a time of day and a zone. And
a statement is written from one account's side, with money in and money out.
"""

import re
from collections.abc import Container, Iterable
from itertools import islice
from typing import NamedTuple

from msgspec.structs import replace

from conan_stream.errors import quoted
from conan_stream.intake.columns.column_names import (
    CURRENCY_CODE,
    array_of,
    distinct_names,
    plain,
    plays,
)
from conan_stream.intake.columns.directions import CREDIT_WORDS, DEBIT_WORDS
from conan_stream.intake.columns.times import MIDNIGHT, NO_DAY
from conan_stream.intake.findings import Blank, Settings, Unreadable, unreadable
from conan_stream.intake.format import NO_ID, RECORD_TIME, ROLES, PaymentFormat
from conan_stream.intake.table import Table

_HASH = re.compile(r"[0-9A-Za-z]{40,}")
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}.*")
_OP = re.compile("[crudtm]?")
_PLAIN_NUMBER = re.compile(r"[\d.]*")
_POSITION = Blank("POSITION")
_BY_POSITION = {_POSITION: [Blank("VALUE")]}
_EPOCH = re.compile(r"\d{10}(\d{3}){0,3}(\.\d*)?")

_EVENT = (
    "(post(ing|ed)?|value|val|book(ing|ed)?|trade|settle(ment|d)?|entry|effective|execution|local"
    "|process(ed)?|operation|payment|transfer|transaction|trans|tran|txn|tx|trx|event|block"
    "|created?|creation|completed|started)?"
)
_DATE_NAME = re.compile(f"{_EVENT}(date|dt|day)|datum|buchungs(tag|datum)|fecha")
_CLOCK_NAME = re.compile(f"{_EVENT}(time|tm)|timeofday|hour|(uhr)?zeit|heure|hora")
_TIME_NAME = re.compile(f"(unix|epoch|{_EVENT})(date)?(time|timestamp)(utc|ms)?|dateutc|epoch")
_ZONE_NAME = re.compile("timezone|tz|utcoffset")
_DAY = re.compile(
    r"(?!0+\D)(\d{1,4}[-/. ](\d\d?|[A-Za-z]{3,9})[-/. ]\d{1,4}|[A-Za-z]{3,9}\.? \d\d?,? \d{4}"
    rf"|(19|20)\d\d[01]\d[0-3]\d(\.0)?|[34]\d{{4}}(\.0)?)({MIDNIGHT})?"
)
_DIGITS = re.compile(r"\d+(\.0)?")
_NUMBER = re.compile(r"\d{1,6}(\.0)?")
_CLOCK = re.compile(rf"({NO_DAY})?\d\d?:\d\d.*|\d\d?[.h]\d\d(\.\d\d)?|0[.,]\d+|{_NUMBER.pattern}")
_CLOCK_NUMBER = re.compile(r"(([01]?\d|2[0-3])?[0-5]\d([0-5]\d)?|\d)(\.0)?")
_ZONE = re.compile(r"[A-Z]{3,4}|(UTC|GMT)?[-+]\d\d?(:?\d\d)?|[A-Za-z]+/[A-Za-z_/-]+")
_LOCAL_TIME = re.compile(r".{6,}\d:\d\d(\.\d+)?( ?[AP]M)?(?<![-+]\d\d:\d\d)")

_MONEY = "(value|amount|amt|money|paid|funds)?"
_OUT = re.compile(
    f"{_MONEY}(out(flow|going)?|debit(s|ed)?|dr|withdraw(als?|n)|sent|spent|soll){_MONEY}"
)
_IN = re.compile(f"{_MONEY}(in(flow|coming)?|credit(s|ed)?|cr|deposits?|received|haben){_MONEY}")
_NUMBERED = "(id|no|nr|num|number|iban)?"
_OWN = re.compile(f"(own|my|our|customer|client)?(account|acct|iban|wallet|konto){_NUMBERED}")
_OTHER = re.compile(
    "(counter(party)?|contra|other(party)?|opposite|partner|payee|beneficiary|merchant|gegen)"
    f"(account|acct|konto|address|name)?{_NUMBERED}"
)
_NEGATIVE = re.compile(r"[-(\u2212].*\d.*|.*\d\s?(-|dr\.?)", re.IGNORECASE)


class Located(NamedTuple):
    form: PaymentFormat  # with every role's field filled in
    places: dict[str, int]  # the column of each field
    guesses: list[str]
    is_by_names: bool  # no value was looked at, so it holds for any table with these columns


def locate(table: Table, form: PaymentFormat) -> Located:
    keys = {
        name.removeprefix("payload.").partition(".")[0]: n for n, name in enumerate(table.columns)
    }
    if {"op", "after"} <= keys.keys() and form.envelope == "none" and _all(table, keys["op"], _OP):
        raise unreadable("these look like change events;", {"envelope": "debezium"})
    names = table.names
    places: dict[str, int] = {}
    fields: dict[str, list[str]] = {}

    def take(place: int) -> str:
        places[names[place]] = place
        return names[place]

    def find(field: str, remedy: Settings) -> str:
        place = _find(table, field, remedy)
        return field if place is None else take(place)

    unsaid = [role for role in ROLES[:5] if form.parts(role) in ([role], [RECORD_TIME])]
    for role in ROLES:
        if role not in unsaid and form.parts(role):
            fields[role] = [
                find(part, {"fields": {role: [_POSITION]}}) for part in form.parts(role)
            ]
    guesses, by_position = [], _by_position(table) if not form.fields else {}
    for role in unsaid:
        shared = fields.get("currency", []) if role == "amount" else []  # as in "5 ETH"
        taken = {place for name, place in places.items() if name not in shared}
        found = [by_position[role]] if role in by_position else _guess(table, role, taken)
        if found:
            fields[role] = list(map(take, found))
            guesses += [f"{role} = {'+'.join(fields[role])}"] * (fields[role] != [role])
        elif "id" in places:  # it has another role
            fields[role] = [NO_ID]
    filters = {
        find(name, {"filter": _BY_POSITION}): allowed for name, allowed in form.filter.items()
    }
    swaps = {find(name, {"swap_when": _BY_POSITION}): v for name, v in form.swap_when.items()}
    form = replace(form, fields=fields, filter=filters, swap_when=swaps)
    has_no_id = not any(plays("id", name) for name in table.columns)
    is_by_names = "op" not in keys and (not unsaid or (unsaid == ["id"] and has_no_id))
    return Located(form, places, guesses, is_by_names)


def _find(table: Table, field: str, remedy: Settings) -> int | None:
    """The field's column, or None for a path that only later JSON records may have."""
    columns = list(enumerate(table.columns))
    found = [place for place, name in columns if name == field] or [
        place for place, name in columns if name.lower() == field.lower().strip()
    ]
    if len(found) == 1:
        return found[0]
    position = field.removeprefix("column ")
    if not found and position.isdecimal() and 1 <= int(position[:9]) <= len(columns):
        return int(position) - 1
    if not found and table.may_have(field):
        return None
    fault = f"{len(found)} columns are" if found else "no column is"
    raise unreadable(f"{fault} called {quoted(field)};", remedy, aside=_listed(table))


def _guess(table: Table, role: str, taken: set[int]) -> list[int]:
    free = [(place, name) for place, name in enumerate(table.columns) if place not in taken]
    # To guess one item of an array would drop the others. A flat file has no column for the array.
    free = [(place, name) for place, name in free if array_of(name) not in table.columns]
    exact = [place for place, name in free if plain(name) == role]
    alike = [place for place, name in free if plays(role, name)]
    found = exact or alike
    if role == "id":
        # One transaction can make several payments, so its hash is not a payment's id.
        found = [p for p in found if exact or not _all(table, p, _HASH)]
        return found if len(found) == 1 else []
    if role == "time":
        found, is_one_time = _guess_time(table, [place for place, _ in free], found)
        if is_one_time:
            return found
    if len(found) == 1:
        return found
    if role != "time" and not (found and role == "amount"):
        if (
            role == "amount"
            and (pair := amount_pair(table.columns))
            and names_both_sides(table.columns[p] for p in taken)
        ):
            return pair
        if advice := _statement_advice(table) or (role == "amount" and _pair_advice(table.columns)):
            raise advice
    options = " or ".join(quoted(table.columns[place]) for place in found)
    fault = f"`{role}` could be {options}" if found else f"no column looks like `{role}`"
    remedy = {"fields": {role: [Blank("COLUMN")]}}
    raise unreadable(f"{fault};", remedy, aside=f"A position will do too. {_listed(table)}")


def _by_position(table: Table) -> dict[str, int]:
    """A table with no header has id, from, to, amount and time, unless its values deny that."""
    width = len(table.columns)
    if any(table.columns) or width not in (4, 5):
        return {}
    ends_in_time = _all(table, -1, _EPOCH) or not _all(table, -1, _PLAIN_NUMBER)
    if _all(table, -2, _EPOCH) or (width == 5 and not ends_in_time):
        return {}
    if any(_all(table, place, kind) for place in (-4, -3) for kind in (_DATE, CURRENCY_CODE)):
        return {}
    if _all(table, -4, _EPOCH) and not (ends_in_time or _all(table, -3, _EPOCH)):
        return {}
    return {role: place for place, role in enumerate(ROLES[5 - width : 5])}


def _all(table: Table, place: int, pattern: re.Pattern[str]) -> bool:
    cells = (row[place] for row in table.samples if len(row) == len(table.columns))
    return all(map(pattern.fullmatch, cells))


def _listed(table: Table) -> str:
    has_header = any(table.columns)
    shown = table.columns if has_header else next(iter(table.samples), [])
    listed = ", ".join(
        f"{place} {quoted(name, 120 if has_header else 40)}"
        for place, name in enumerate(shown[:60], 1)
    )
    return f"The columns are: {listed}" if has_header else f"With no header, it begins: {listed}"


def _guess_time(table: Table, free: list[int], named: list[int]) -> tuple[list[int], bool]:
    """The columns that make up the time, or else those that each could be it.

    `named` are those whose name says `time` most plainly.
    """
    names = {place: plain(table.columns[place].rpartition(".")[2]) for place in free}
    alike = [place for place in free if plays("time", table.columns[place])]
    days = [p for p in free if _DATE_NAME.fullmatch(names[p]) and _mostly(table, p, _DAY)]
    clocks = [p for p in free if _CLOCK_NAME.fullmatch(names[p]) and _mostly(table, p, _CLOCK)]
    dates = [place for place in alike if names[place].endswith("date")]
    usual_clocks = [place for place in clocks if place in alike]
    if len(dates) == len(usual_clocks) == 1:
        return dates + usual_clocks + _zones(table, free), True
    if dates and usual_clocks:
        return alike, False
    calendar = [p for unit in ("year", "month", "day") for p in free if names[p] == unit]
    if len(calendar) == 3 and all(p in clocks and _is_clock(table, p) for p in named):
        return calendar + (named or [p for p in clocks if names[p] != "hour"])[:1], True
    found = named or [p for p in free if _TIME_NAME.fullmatch(names[p])] or days
    if len(found) == 2 and len({re.sub("date|time(stamp)?", "", names[p]) for p in found}) == 1:
        found = [place for place in found if place not in days] or found  # block_date, block_time
    if len(found) != 1:
        return found, False
    [place] = found
    if place in clocks and _is_clock(table, place):
        is_sure = not all(re.fullmatch(r"[1-9][\d.]*|0(\.\d+)?", c) for c in table.sampled(place))
        days = days or [p for p in free if is_sure and _is_day(table, p) and p != place]
        if len(days) > 1:
            return days + found, False
        return (days + found + _zones(table, free) if days else found), True
    clocks = [p for p in clocks if p != place and (_is_clock(table, p) or names[p] == "hour")]
    if place in days and len(clocks) == 1:
        return found + clocks + _zones(table, free), True
    return found, True


def rest_of_time(table: Table, place: int, read: Container[str]) -> tuple[str, str] | None:
    """What a column of times lacks: its "day" or "zone", with the column that seems to hold that.
    A "clock" is a time of day with no such column. Those in `read` have another use."""
    name = table.columns[place]
    others = [p for p, other in enumerate(table.names) if p != place and other not in read]
    if _CLOCK_NAME.fullmatch(plain(name)) and _mostly(table, place, _NUMBER):
        for day in (table.columns[p] for p in others if _is_day(table, p)):
            return "day", day
        if any(re.match(r"0\d{3}", cell) for cell in table.sampled(place)):
            return "clock", ""
    zones = _zones(table, others)
    return (
        ("zone", table.columns[zones[0]]) if zones and _mostly(table, place, _LOCAL_TIME) else None
    )


def _mostly(table: Table, place: int, pattern: re.Pattern[str], stray_one_in: int = 3) -> bool:
    """Whether the sampled cells match, but for a few strays such as a row of totals."""
    cells = table.sampled(place)
    strays = (cell for cell in cells if not pattern.fullmatch(cell[:100]))
    return bool(cells) and next(islice(strays, len(cells) // stray_one_in, None), None) is None


def _is_day(table: Table, place: int) -> bool:
    is_named = re.search("date|day|dt$", plain(table.columns[place]))
    return _mostly(table, place, _DAY) and bool(is_named or not _mostly(table, place, _DIGITS))


def _is_clock(table: Table, place: int) -> bool:
    """Whether it holds times of day. Small numbers are more likely the steps of a simulation."""
    if not _mostly(table, place, _NUMBER):
        return True
    is_long = any(len(cell.removesuffix(".0")) > 2 for cell in table.sampled(place))
    return is_long and _mostly(table, place, _CLOCK_NUMBER, 20)


def _zones(table: Table, places: list[int]) -> list[int]:
    named = (place for place in places if _ZONE_NAME.fullmatch(plain(table.columns[place])))
    return [place for place in named if _mostly(table, place, _ZONE)][:1]


def amount_pair(columns: list[str]) -> list[int]:
    """The column for money out and the one for money in, if there is just one of each."""
    names = [plain(name) for name in columns]
    out, into = (
        [p for p, name in enumerate(names) if side.fullmatch(name)] for side in (_OUT, _IN)
    )
    return out + into if len(out) == len(into) == 1 else []


def names_both_sides(names: Iterable[str]) -> bool:
    """Whether there is a payer and a payee, so that in and out say nothing of the direction."""
    listed = list(names)
    return all(any(plays(role, name) for name in listed) for role in ("from", "to"))


def _statement_advice(table: Table) -> Unreadable | None:
    """Advise the settings for a statement. They are not guessed: a debit may go either way."""
    names = table.names
    own, other = (_party(table, pattern) for pattern in (_OWN, _OTHER))
    if own is None or other is None:
        return None
    amounts = [place for place, name in enumerate(names) if plays("amount", name)]
    if pair := amount_pair(table.columns):
        fields = {"from": [own], "to": [other], "amount": pair[:1], "credit": pair[1:]}
        debits = [cell for cell in table.sampled(pair[0]) if re.search("[1-9]", cell)]
        are_signed = 2 * sum(bool(_NEGATIVE.fullmatch(cell)) for cell in debits) > len(debits)
        negative = {"negative": "absolute"} if are_signed else {}
    elif len(amounts) == 1:
        words = [place for place in range(len(names)) if _holds_directions(table, place)][:1]
        if not (words or any(map(_NEGATIVE.fullmatch, table.sampled(amounts[0])))):
            return None
        fields = {"from": [other], "to": [own], "amount": amounts + words}
        negative = {"negative": "reverse"}
    else:
        return None
    named = {
        role: [str(place + 1) if "+" in names[place] else names[place] for place in places]
        for role, places in fields.items()
    }
    return unreadable(
        f"it looks like a statement of `{names[own]}`, which names no payer and payee; if a debit "
        "is money that left that account,",
        {"fields": named, **negative},
    )


def _pair_advice(columns: list[str]) -> Unreadable | None:
    if not (pair := amount_pair(columns)):
        return None
    out, into = (distinct_names(columns)[place] for place in pair)
    return unreadable(
        f"the amounts are in `{out}` and `{into}`; if `{into}` went from `to` to `from`,",
        {"fields": {"amount": [out], "credit": [into]}},
    )


def _party(table: Table, pattern: re.Pattern[str]) -> int | None:
    """A number is preferred to a name, since the other side is given by its number."""
    names = [plain(name) for name in table.columns]
    found = [place for place, name in enumerate(names) if pattern.fullmatch(name)]
    return max(found, key=lambda p: bool(re.search("acc|iban|konto", names[p])), default=None)


def _holds_directions(table: Table, place: int) -> bool:
    words = {cell.lower() for cell in table.sampled(place)}
    return bool(words) and words <= {*DEBIT_WORDS, *CREDIT_WORDS}
