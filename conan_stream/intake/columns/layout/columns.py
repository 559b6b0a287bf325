"""Which column plays which role: as the user says, or by its name."""

import re
from typing import NamedTuple

from msgspec.structs import replace

from conan_stream.errors import quoted
from conan_stream.intake.columns.column_names import (
    CURRENCY_CODE,
    array_of,
    plain,
    plays,
)
from conan_stream.intake.columns.layout.statements import (
    amount_pair,
    names_both_sides,
    pair_advice,
    statement_advice,
)
from conan_stream.intake.columns.layout.time_columns import guess_time
from conan_stream.intake.findings import (
    Blank,
    Settings,
    unreadable,
)
from conan_stream.intake.format import NO_ID, RECORD_TIME, ROLES, PaymentFormat
from conan_stream.intake.table import Table

_HASH = re.compile(r"[0-9A-Za-z]{40,}")
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}.*")
_OP = re.compile("[crudtm]?")
_PLAIN_NUMBER = re.compile(r"[\d.]*")
_POSITION = Blank("POSITION")
_BY_POSITION = {_POSITION: [Blank("VALUE")]}
_EPOCH = re.compile(r"\d{10}(\d{3}){0,3}(\.\d*)?")


class Located(NamedTuple):
    form: PaymentFormat  # with every role's field filled in
    places: dict[str, int]  # the column of each field
    guesses: list[str]
    is_by_names: bool  # so it holds for any table with these columns, whatever their values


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
    """None for a path that the first JSON records do not have."""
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
        found, is_one_time = guess_time(table, [place for place, _ in free], found)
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
        if advice := statement_advice(table) or (role == "amount" and pair_advice(table.columns)):
            raise advice
    options = " or ".join(quoted(table.columns[place]) for place in found)
    fault = f"`{role}` could be {options}" if found else f"no column looks like `{role}`"
    remedy = {"fields": {role: [Blank("COLUMN")]}}
    raise unreadable(f"{fault};", remedy, aside=f"A position will do too. {_listed(table)}")


def _by_position(table: Table) -> dict[str, int]:
    """With no header: the contract's order, unless the values speak against it."""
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
