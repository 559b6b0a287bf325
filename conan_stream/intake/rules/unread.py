"""Three general tests of the columns that were not read, and the list of those columns.

1. Rows share a hash, and agree in all roles but one. A query tests the ids that were read.
2. A column is set on only some rows, and holds a flag, a time or other rows' ids.
3. A second column of amounts, or of positions, disagrees with what was read.

Each names the accounts of its rows, so that it touches only the answers that use them.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from conan_stream.errors import quoted
from conan_stream.intake.columns.column_names import is_in_array, is_label, plain, plays
from conan_stream.intake.columns.layout import amount_pair
from conan_stream.intake.columns.name_columns import digests_of, equal_rows, index_in
from conan_stream.intake.columns.value_kernels import DECLINED, read_amounts
from conan_stream.intake.findings import DOUBT, Blank, Finding, Settings
from conan_stream.intake.format import ROLES
from conan_stream.intake.rows import Rows
from conan_stream.intake.rules.directions import names_a_direction
from conan_stream.intake.rules.rule import (
    MOST_VALUES,
    OTHERS,
    Rule,
    Seen,
    Tally,
    accounts_among,
    accounts_seen,
    key_of,
)
from conan_stream.intake.rules.statuses import CALL_PATH, TX_HASH, status_columns
from conan_stream.intake.table import Topic
from conan_stream.jit.arrays import Bools, Int64s
from conan_stream.limits import MAX_NAME_BYTES
from conan_stream.model.alert import ColumnsSeen
from conan_stream.model.batch import Batch, Texts
from conan_stream.model.coverage import ANYONE
from conan_stream.model.time import SECOND

_FEW = 50  # of a batch's rows; no more are looked at one by one, so that reading stays fast
_MOST_MARKS, _MOST_MARKS_IN_TOPICS = 12, 4  # columns; each costs time in every row
_MIXER = 0x1E3779B97F4A7C15  # spreads a number over 64 bits, so that sums seldom coincide
_MOST_LISTED, _LONGEST_LISTED = 30, 60

_UNSET = ["", "0", "false", "False", "FALSE", "f", "F", "n", "N", "no", "No", "NO", "0.0"]
_UNSET += ["null", "NULL", "None", "\\N", "NaN", "nan", "NaT", "-", "N/A"]
_NEVER = re.compile(r"(9999|2999|0001|0000|1970|1900)-.*|.*\D9999( .*)?|infinity|0x0+|[-0]+|-1")
_FLAG = re.compile(r"1(\.0)?|t(rue)?|y(es)?|x", re.I)
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}([T ].*)?|1\d{9}(\d{3}){0,3}(\.\d+)?")
_INSERT = re.compile(r"\+?i|c|r|insert(ed)?|created?|read|load", re.I)
_CHANGE = re.compile(r"[-+]?[ud]|(update|delete|remove|modify).*", re.I)
# A name only says which side of a mark is the odd one, and which columns to look at first.
_STANDS = re.compile(
    "(is)?(active|valid|current|latest|live|canonical|final|(settl|post|book|clear|confirm)ed)"
    "(at|on|date|time|flag|ind)?"
)
_UNDOES = re.compile(
    ".*(delet|remov|void|cancel|revers|refund|supersed|replac|pending).*|original.*(id|ref)"
)
_LINK = re.compile(".*((?<!vo|pa)(?<!val)id|ref|reference|of|by|tx|txn)")
_MEASURE = re.compile(
    ".*(fees?|gas|tax|balance|price|rate|index|count|nonce|version|decimals?|type|code|number"
    "|amount|value|[ai]ble|(updated|modified)(at|on)?)|.*(balance|gas).*"
)

_AMOUNT = re.compile(".*(amount|amt|value).*")
_ARRIVED = re.compile(".*(deliver|receiv|settled|actual|captured|filled|executed|credited).*")
_OTHER_SUM = re.compile(".*(fee|gas|tax|bal|price|rate|usd|eur|fiat|refund|discount|limit|date).*")
_IN_TRANSACTION = re.compile("(log|evt|event|trace|transfer|instruction)(index|idx|position|pos)")
_POSITION = re.compile(
    "(tx|txn|transaction|block)(index|idx|position|pos)|position(inblock)?|indexinblock|ordinal"
    "|seq(uence)?(no|num|number)?"
)
_BLOCK = re.compile("(evt|call)?block(no|num|number|height|slot)?|slot|height")


def names_a_mark(name: str) -> bool:
    return bool(_UNDOES.fullmatch(key := key_of(name)) or _STANDS.fullmatch(key))


class _OfUnread(Rule):
    def unread(self) -> dict[str, int]:
        """Each such column's place. Labels and memos say nothing of whether money moved."""
        return {
            name: place
            for place, name in enumerate(self.table.names)
            if not (name in self.form.names or is_in_array(name) or is_label(name))
        }

    def named(self, pattern: re.Pattern[str]) -> list[str]:
        return [name for name in self.unread() if pattern.fullmatch(key_of(name))]


def _parties(column: str, batch: Batch, rows: Int64s) -> Iterable[Seen]:
    if len(rows) > _FEW:
        return accounts_seen(column, [OTHERS])
    those = batch.take(rows)
    return accounts_seen(column, those.payers.strings() + those.payees.strings())


class SharedHashes(_OfUnread):
    """One payment on several rows, as where an output is repeated for each input."""

    name = "shared hashes"

    def prepare(self) -> None:
        """A hash is slow to read. So it is not where something else tells the rows apart, or where
        a large sample has one row for each."""
        table, names = self.table, self.named(TX_HASH)[:1]
        has_ids = isinstance(table, Topic) and self.form.parts("id")[0] in table.names
        if names and not (has_ids or self.named(_IN_TRANSACTION) or self.named(CALL_PATH)):
            self.reads_samples, cells = True, table.sampled(table.names.index(names[0]))
            self.fields = [] if len(set(cells)) == len(cells) > 3 * _FEW else names

    def count(self, rows: Rows, batch: Batch) -> Iterable[Seen]:
        for name in self.fields if batch.size > 1 else ():
            hashes = rows.columns[name].take(rows.verdicts.open)
            shared = (hashes.filled & _are_repeated(digests := digests_of(hashes))).nonzero()[0]
            if len(shared) == 0:
                continue
            those = batch.take(shared)
            roles = digests_of(those.payers), digests_of(those.payees), those.amounts, those.times
            terms = [values * (_MIXER >> n | 1) for n, values in enumerate(roles)]
            whole = digests[shared] + sum(terms)
            for role, term in zip(ROLES[1:5], terms, strict=True):
                if len(alike := shared[_are_repeated(whole - term) & ~_are_repeated(whole)]):
                    form = self.form
                    yield Seen(name, "differs", "+".join(form.parts(role)), len(alike))
                    yield Seen(name, "id", "+".join(form.parts("from") + form.parts("to")))
                    yield from _parties(name, batch, alike)

    def findings(self, tally: Tally) -> Iterable[Finding]:
        for column, kinds in tally.items():
            for differing, count in kinds["differs"].most_common(1):
                text = (
                    f"{count:,} rows share their `{column}` with another, and differ only in "
                    f"`{differing}`, so one payment may be counted several times. Give each "
                    "payment one row; or if each row is a payment,"
                )
                remedy = [{"fields": {"id": [column, *min(kinds["id"], default="").split("+")]}}]
                accounts = accounts_among(kinds) or [ANYONE]
                yield Finding("maybe_repeated", text, remedy, None, [column], accounts=accounts)


def _are_repeated(numbers: Int64s) -> Bools:
    ordered = np.sort(numbers)
    return np.isin(numbers, ordered[1:][ordered[1:] == ordered[:-1]])


class Marks(_OfUnread):
    """A column that sets some rows apart: as deleted, say, or as the second half of another."""

    name = "marks"

    def prepare(self) -> None:
        table, unread = self.table, self.unread()
        self.reads_samples = bool(unread)
        statuses = status_columns(table.names, table.samples, self.form.names) if unread else {}
        self._unset: dict[str, list[str]] = {}
        for name in sorted(unread, key=lambda name: not _UNDOES.fullmatch(plain(name))):
            if name not in statuses and (unset := self._unset_in(name, unread[name])):
                self._unset[name] = unset
        most = _MOST_MARKS_IN_TOPICS if isinstance(table, Topic) else _MOST_MARKS
        self.fields = list(self._unset)[:most]
        self._options = {name: Texts.of(self._unset[name]) for name in self.fields}

    def _unset_in(self, name: str, place: int) -> list[str]:
        """How the column says that a row has no mark. Empty if its sample shows it to be none."""
        key, cells = key_of(name), {row[place] for row in self.table.samples if place < len(row)}
        if cells and all(_INSERT.fullmatch(cell) or _CHANGE.fullmatch(cell) for cell in cells):
            # C and D alone are more likely credit and debit. An envelope's changes are applied.
            is_log = key == "op" or not {cell.upper() for cell in cells} <= set("CDR")
            inserts = {"I", "c", "r", "insert", "INSERT", *filter(_INSERT.fullmatch, cells)}
            return ["", *sorted(inserts)] * (is_log and self.form.envelope == "none")
        if _MEASURE.fullmatch(key) or names_a_direction(name) or plays("currency", name):
            return []
        if key.isdigit() or not self.table.columns[place]:  # it cannot be told from a label
            return []
        unset = [*_UNSET, *sorted(filter(_NEVER.fullmatch, cells.difference(_UNSET)))]
        values = cells.difference(unset)
        is_partly_set = values != cells or names_a_mark(name)
        may_mark = _LINK.fullmatch(key) or all(map(_DATE.fullmatch, values))
        return unset if all(map(_FLAG.fullmatch, values)) or (is_partly_set and may_mark) else []

    def count(self, rows: Rows, batch: Batch) -> Iterable[Seen]:
        for name in self.fields:
            texts = rows.columns[name].take(rows.verdicts.open)
            which = index_in(texts, self._options[name])
            counts = np.bincount(which + 1, minlength=1)
            for place in counts[1:].nonzero()[0].tolist():
                yield Seen(name, "unset", self._unset[name][place], int(counts[place + 1]))
            marked, kind = (which < 0).nonzero()[0], "other"
            if len(marked):
                some = texts.take(marked[:_FEW])
                kind = self._kind_of(name, some, batch, marked[:_FEW])
                yield Seen(name, kind, some.string(0) * (kind in ("flag", "change")), len(marked))
            if _STANDS.fullmatch(key_of(name)):
                yield from _parties(name, batch, (which >= 0).nonzero()[0])
            elif kind != "other":
                yield from _parties(name, batch, marked)

    def _kind_of(self, name: str, own: Texts, batch: Batch, rows: Int64s) -> str:
        if _LINK.fullmatch(key := key_of(name)) and _UNDOES.fullmatch(key):
            return "link"  # the other row may be in an earlier batch
        if _LINK.fullmatch(key) and batch.ids.filled.any():
            # Small numbers are ids by chance, so the two rows must have the same accounts.
            others = (index_in(batch.ids, own) >= 0).nonzero()[0][: 2 * _FEW]
            found = zip(*(texts.strings() for texts in batch.take(others)[:3]), strict=True)
            ends = {id: {payer, payee} for id, payer, payee in found}
            links = zip(own.strings(), *(t.strings() for t in batch.take(rows)[:3]), strict=True)
            if any(
                link != id and ends.get(link) == {payer, payee} for link, id, payer, payee in links
            ):
                return "link"
        values = set(own.strings())
        shapes = ("flag", _FLAG), ("change", _CHANGE), ("time", _DATE)
        return next((kind for kind, shape in shapes if all(map(shape.fullmatch, values))), "other")

    def findings(self, tally: Tally) -> Iterable[Finding]:
        for column, kinds in tally.items():
            accounts, unset = accounts_among(kinds) or [ANYONE], kinds.pop("unset", Counter())
            key, count = key_of(column), sum(values.total() for values in kinds.values())
            kind = "link" if "link" in kinds else min(kinds, default="other")
            is_named = kind in ("link", "change") or _UNDOES.fullmatch(key)
            is_partial = unset or (is_named and kind in ("flag", "change"))
            if ("other" in kinds and kind != "link") or not (count and is_partial):
                continue
            state, kept = "set", list(unset)
            if _STANDS.fullmatch(key) or (count > unset.total() and not is_named):
                accounts = accounts if _STANDS.fullmatch(key) else [ANYONE]
                state, count, kept = "not set", unset.total(), list(+kinds["flag"])
            remedy: list[Settings] = [{"filter": {column: kept}}] if kept else []
            advice = "if those were deleted, or moved no money," + " leave them out" * (not kept)
            if kind == "link":
                state = "another row's id"
                advice = "leave out a row that was undone, with the one that undoes it" + (
                    "; or if those only complete the others," * bool(kept)
                )
            elif kind == "change":
                state, remedy = f"a change such as {quoted(min(kinds[kind]))}", []
                advice = (
                    "if those are updates or deletes, export only the rows that stand, or send "
                    "change events and set `envelope` and `reversals`"
                )
            text = (
                f"`{column}` was not read, and is {state} in {count:,} of the rows that were "
                f"counted as payments; {advice}"
            )
            yield Finding("maybe_not_payments", text, remedy, None, [column], accounts=accounts)


class SecondAmounts(_OfUnread):
    """A column that mostly repeats the amount, or is named for what arrived, and at times differs
    by over 1%. One that always differs is more likely in another unit."""

    name = "second amounts"

    def prepare(self) -> None:
        table, [read, *more] = self.table, self.form.amount_fields
        if more or read not in table.names or _ARRIVED.fullmatch(key_of(read)):
            return
        if sum(bool(re.search("currency|ccy", plain(name))) for name in table.names) > 1:
            return  # each amount has its own
        at, pair, unread = table.names.index(read), amount_pair(table.columns), self.unread()
        self.reads_samples = bool(unread)

        def fits(name: str, place: int) -> bool:
            if _OTHER_SUM.fullmatch(plain(name)) or place in pair or key_of(name) == "id":
                return False
            if plays("amount", name) and not plays("amount", read):  # the user passed it over
                return False
            rows = [row for row in table.samples if len(row) > max(at, place) and row[place]]
            repeats = sum(row[place] == row[at] and len(row[at]) > 2 for row in rows)
            return 2 * repeats >= max(1, len(rows)) or bool(_AMOUNT.fullmatch(key_of(name)))

        self.fields = [name for name, place in unread.items() if fits(name, place)][:2]

    def count(self, rows: Rows, batch: Batch) -> Iterable[Seen]:
        for name in self.fields:
            read = self.form.amount_fields[0]
            first, second = (rows.columns[one].take(rows.verdicts.open) for one in (read, name))
            odd = (second.filled & ~equal_rows(first, second)).nonzero()[0]
            ours, theirs = (_sizes(texts.take(odd)) for texts in (first, second))
            differs = abs(theirs - ours) > ours / 100
            agreeing = np.count_nonzero(second.filled) - np.count_nonzero(differs | (theirs < 0))
            differs &= theirs >= 0
            yield Seen(name, "agrees", rows=int(agreeing))
            yield Seen(name, "differs", read, int(np.count_nonzero(differs)))
            yield Seen(name, "larger", rows=int(np.count_nonzero(differs & (theirs > ours))))
            yield from _parties(name, batch, odd[differs])

    def findings(self, tally: Tally) -> Iterable[Finding]:
        for column, kinds in tally.items():
            count, is_larger = kinds["differs"].total(), bool(kinds["larger"])
            is_second = 4 * kinds["agrees"].total() >= count or _ARRIVED.fullmatch(key_of(column))
            if count and is_second:
                text = (
                    f"`{column}` was not read, and differs from `{min(kinds['differs'])}` in "
                    f"{count:,} of the payments; if it is what arrived,"
                )
                accounts = accounts_among(kinds) or [ANYONE] * (not is_larger)
                remedy = [{"fields": {"amount": [column]}}]
                yield Finding(DOUBT, text, remedy, None, [column], "", is_larger, accounts)


def _sizes(texts: Texts) -> Any:
    """Only to compare them, and never to count. Negative for what is no number."""
    ones = np.ones(len(texts.starts), np.int64)
    units = read_amounts(texts, ones, 6 * ones)[0]
    sizes = np.where(units == DECLINED, -1, units / 10**6)
    for row in (units == DECLINED).nonzero()[0][:_FEW].tolist():
        if number := re.fullmatch(r"\D{0,4}([\d,. ]*?)(?:[.,](\d\d?))?\D{0,4}", texts.string(row)):
            digits = re.sub(r"\D", "", number[1])
            sizes[row] = float(f"{digits}.{number[2] or 0}") if digits else -1
    return sizes


class UnreadOrder(_OfUnread):
    """A column that orders the payments of one moment, as a log's index does. It counts where an
    account paid before it was paid, and a query tells whether its flow depends on that.

    Rows of different batches are not compared. So a moment that two batches share is in doubt, and
    so is every moment of a topic, or of several batches in no order.
    """

    name = "positions"

    def prepare(self) -> None:
        self._column = (self.named(_IN_TRANSACTION) + self.named(_POSITION))[:1]
        if self.form.parts("order"):
            self._column, self.fields = [], self.named(_BLOCK)[:1]
        elif self._column and not isinstance(self.table, Topic):
            self.fields = self._column + self.named(_BLOCK)[:1]

    def count(self, rows: Rows, batch: Batch) -> Iterable[Seen]:
        columns = [rows.columns[name].take(rows.verdicts.open) for name in self.fields]
        for name in self._column if batch.size else ():
            times, places = batch.times, [_sizes(texts) for texts in columns]
            if not places or min(map(np.min, places)) < 0:
                yield Seen(name, "moment", OTHERS)
                continue
            early = _paid_too_late(batch, places[0] + SECOND * sum(places[1:]))[: MOST_VALUES + 1]
            moments = zip(times[early].tolist(), batch.payees.take(early).strings(), strict=True)
            yield from (Seen(name, "moment", f"{time} {account}") for time, account in moments)
            yield from (Seen(name, "edge", f"{time} ") for time in {int(times[0]), int(times[-1])})
            turns = min(np.count_nonzero(np.diff(times) * way > 0) for way in (1, -1))
            yield Seen(name, "batch", "in no order" * (4 * int(turns) > batch.size))
        if columns and not self._column:  # each block counts its positions from 0 again
            order = batch.times.argsort()
            seconds, blocks = batch.times[order] // SECOND, columns[0].take(order)
            is_next = ~equal_rows(blocks.take(np.s_[1:]), blocks.take(np.s_[:-1]))
            yield Seen(self.fields[0], "block", rows=int((is_next & (np.diff(seconds) == 0)).any()))

    def findings(self, tally: Tally) -> Iterable[Finding]:
        for column in (column for column, kinds in tally.items() if kinds["block"]):
            text = f"payments of one second differ in `{column}`, so `order` may misplace them;"
            remedy = [{"fields": {"order": [Blank("COLUMN")]}}]
            aside = "It must count on from one block to the next"
            yield Finding(DOUBT, text, remedy, None, [column], aside, may_hide_money=True)

    def traits(self, tally: Tally) -> dict[str, Any]:
        for column, kinds in tally.items():
            moments = {*kinds["moment"], *(edge for edge, n in kinds["edge"].items() if n > 1)}
            if kinds["batch"]["in no order"] and kinds["batch"].total() > 1:
                moments.add(OTHERS)
            if moments:
                return {"unread_order": column, "unordered": frozenset(moments)}
        return {}


def _paid_too_late(batch: Batch, places: Any) -> Int64s:
    """The rows whose payee pays at the same moment, in an earlier place."""
    payouts, receipts = (digests_of(names) + batch.times * _MIXER for names in batch[1:3])
    order = np.lexsort((places, payouts))
    first = order[payouts[order].searchsorted(receipts).clip(0, batch.size - 1)]
    return np.flatnonzero((payouts[first] == receipts) & (places[first] < places))


class RolesPlayed(Rule):
    """Which column played each role. A list is one value, since every batch counts it."""

    name = "columns"

    def prepare(self) -> None:
        table, form = self.table, self.form
        roles = {role: form.parts(role) for role in ROLES}
        roles["id"] = [name for name in roles["id"] if name in table.names]
        roles |= {"filter": list(form.filter), "swap_when": list(form.swap_when)}
        read = [f"{role} {name}" for role, names in roles.items() for name in names]
        unread = [name for name in table.names if name not in form.names and not is_in_array(name)]
        self._seen = []
        for kind, names in ("read", read), ("unread", unread[: _MOST_LISTED + 1]):
            lists = [""]
            for line in (name[:_LONGEST_LISTED].replace("\n", " ") + "\n" for name in names):
                lists += [""] * (len(lists[-1] + line) > MAX_NAME_BYTES)
                lists[-1] += line
            self._seen += [Seen("", kind, lines) for lines in lists if lines]

    def count(self, rows: Rows, batch: Batch) -> Iterable[Seen]:
        return self._seen if batch.size else ()

    def traits(self, tally: Tally) -> dict[str, Any]:
        read, unread = (
            list(
                dict.fromkeys(line for lines in tally[""][kind] for line in lines.split("\n")[:-1])
            )
            for kind in ("read", "unread")
        )
        roles = defaultdict(list)
        for role, _, name in (line.partition(" ") for line in read[:_MOST_LISTED]):
            roles[role].append(name)
        more = [OTHERS] * (len(unread) > _MOST_LISTED)
        return {"columns": ColumnsSeen(dict(roles), unread[:_MOST_LISTED] + more)}
