"""Rules about rows that moved no money, and what the values of a status column mean."""

import re
from collections import Counter
from collections.abc import Callable, Container, Iterable
from typing import Literal, NamedTuple

import numpy as np

from conan_stream.errors import quoted
from conan_stream.intake.columns.column_names import is_in_array, plain
from conan_stream.intake.columns.name_columns import digests_of, index_in
from conan_stream.intake.decode import passes_filter
from conan_stream.intake.findings import Blank, Finding
from conan_stream.intake.rows import BeforeImages, Rows, Verdicts
from conan_stream.intake.rules.rule import Rule, Seen, Tally, key_of, values_in
from conan_stream.intake.table import Topic
from conan_stream.model.batch import Batch, Texts
from conan_stream.model.reversals import Intents

# Only a known layout, such as a chain's export, gives one of the meanings in `SURELY_UNPAID`.
Meaning = Literal["paid", "unknown", "unpaid", "failed", "delegated", "approval"]
SURELY_UNPAID = ("failed", "delegated", "approval")
_EMPTY = {"", "null", "none", "nil", "nan", "na", "n"}  # as `plain` leaves them
_NO, _YES = {"0", "00", "000", "0x0", "false", "f", "no"}, {"1", "0x1", "true", "t", "yes", "y"}
_PAID = re.compile(
    "ok|success(ful)?|succeeded|completed?|settled|booked|posted|paid|cleared|confirmed|executed"
    "|processed|approved|captured|done|finished|finali[sz]ed|reconciled|sent|received|delivered"
    "|book|acsc|accc|tessuccess|gebucht"
)
_FAILED = re.compile(
    r"fail(ed|ure)?|error(\(0\)| in main txn.*)?|revert(ed)?|out.of.(gas|energy|time)", re.I
)
_UNPAID = re.compile(
    ".*(fail|error|declin|reject|denied|refus|cancel|revers|revert|refund|return|void|expir|pending"
    "|abort|block|bounce|chargeback|insufficient|timeout|timedout|dropped|storn|abgelehnt"
    "|deleted|removed|superseded).*"
    "|(un|not|in)(success(ful)?|confirmed|paid|settled|cleared|completed?|processed|valid)"
    "|processing|inprogress|(on)?hold|held|authori[sz]ed|initiated|scheduled|queued|draft"
    "|outof(gas|energy|time)|rjct|pdng|canc|vorgemerkt"
)
_DELEGATED = ("delegatecall", "staticcall", "callcode")
_APPROVALS = ("approval", "approvalforall")
_OF_PAYMENT = "(payment|transfer|transaction|tx|txn|trans|tran|order|booking|settlement|entry)?"
_STATUS = re.compile(f"{_OF_PAYMENT}(status|sts)(code)?|resp(onse)?code")
_MAY_BE_STATUS = re.compile(".*(status|state|result|outcome)|estado|statut|stato")
_FAULT = re.compile(
    f"{_OF_PAYMENT}(is|has)?(err|errors?|failed|failure|declined?|rejected|rejection|cancell?ed"
    "|reversed|revert(ed)?|refunded|void(ed)?|pending)(code|message|msg|reason)?"
)
_SUCCESS = re.compile(
    f"{_OF_PAYMENT}(is)?(success(ful)?|succeeded|confirmed|settled|completed|paid|captured)"
)
_OF_CHAIN = re.compile(
    "(evt|call)?((tx|txn|transaction|block)hash|block(no|number|height|time|timestamp|slot))"
    "|calltype|tracetype"
)

TX_HASH = re.compile(
    "(evt|call|parent)?(tx|txn|transaction)(hash|id|signature|digest)|hash|signature|digest|uetr"
)
CALL_PATH = re.compile("(call)?(trace|call)(address|path|id)")
_MOST_FAILURES = 100_000

_OFTEN_OMITTED = ("status", "state", "error", "isError")
_MOST_SHOWN = 5
_WHY = {"failed": "failed", "delegated": "delegated or static calls", "approval": "approvals"}

_OF_A_LOG = {"logindex", "blockhash", "blocknumber", "transactionhash", "txhash"}
_TRUE = Texts.of(["true", "True", "TRUE", "1", "t"])


class StatusColumn(NamedTuple):
    meaning: Callable[[str], Meaning]
    is_surely_status: bool = False  # so values that we do not know, if they differ, are a doubt


def status_columns(
    columns: list[str], samples: list[list[str]], ignored: Container[str] = ()
) -> dict[str, StatusColumn]:
    keys = {name: key_of(name) for name in columns if not is_in_array(name)}
    layout = set(keys.values())
    is_chain = any(map(_OF_CHAIN.fullmatch, layout))
    found = {}
    for place, name in enumerate(columns):
        key = None if name in ignored else keys.get(name)
        only_says_why = key == "errcode" and "status" in layout and is_chain
        if key is None or only_says_why:
            continue
        holds_calls = key == "type" and any(
            plain(row[place]) in ("call", *_DELEGATED) for row in samples if place < len(row)
        )
        if known := _in_known_layout(key, layout, is_chain or holds_calls):
            found[name] = StatusColumn(known, True)
        elif any(_FAULT.fullmatch(plain(part)) for part in name.split(".")):
            found[name] = StatusColumn(_fault)
        elif _SUCCESS.fullmatch(key):
            found[name] = StatusColumn(_success)
        elif _STATUS.fullmatch(plain(name)) or (_STATUS.fullmatch(key) and key != "status"):
            found[name] = StatusColumn(_flag_or_word, True)
        elif _MAY_BE_STATUS.fullmatch(key) or _holds_statuses(samples, place):
            found[name] = StatusColumn(_word)
    return found


def _in_known_layout(key: str, layout: set[str], is_chain: bool) -> Callable[[str], Meaning] | None:
    is_trace = not layout.isdisjoint(("calltype", "tracetype", "traceaddress"))
    if key == "calltype" or (key in ("type", "tracetype", "event", "eventname") and is_chain):
        return _call_or_event
    if key == "status" and "errcode" in layout and is_chain:
        return _etherscan_status
    if key == "iserror" or (key == "error" and is_trace) or (key == "revert" and is_chain):
        return lambda value: "paid" if _fault(value) == "paid" else "failed"
    if (
        key in ("receiptstatus", "txreceiptstatus")
        or (key == "status" and is_trace)
        or (key in ("success", "txsuccess", "callsuccess") and is_chain)
    ):
        return lambda value: "failed" if _success(value) == "unpaid" else _chain_word(value)
    if key in ("contractret", "finalresult") or (key in ("status", "result") and is_chain):
        return _chain_word
    return None


def _call_or_event(value: str) -> Meaning:
    word = plain(value[:100])
    return "delegated" if word in _DELEGATED else "approval" if word in _APPROVALS else "paid"


def _etherscan_status(value: str) -> Meaning:
    """Internal transactions have 0 for no error. One with `Error(1)` may have gone through."""
    return "paid" if value == "0" else "failed" if value == "1" else _chain_word(value)


def _chain_word(value: str) -> Meaning:
    return "failed" if _FAILED.fullmatch(value) else _flag_or_word(value)


def _flag_or_word(value: str) -> Meaning:
    flag = _flag(value)
    return "paid" if flag in _YES else "unpaid" if flag in ("0", "0x0", "false") else _word(value)


def _word(value: str) -> Meaning:
    word = plain(value[:100])
    if not word or word in _EMPTY - {"n"} or _PAID.fullmatch(word):
        return "paid"
    return "unpaid" if _UNPAID.fullmatch(word) else "unknown"


def _flag(value: str) -> str:
    return plain(value[:100].removesuffix(".0"))


def _fault(value: str) -> Meaning:
    flag = _flag(value)
    return (
        "paid" if flag in _EMPTY | _NO or flag == "noerror" or _PAID.fullmatch(flag) else "unpaid"
    )


def _success(value: str) -> Meaning:
    return "unpaid" if _flag(value) in _NO or value in ("N", "n") else "paid"


def _holds_statuses(samples: list[list[str]], place: int) -> bool:
    """Whatever the column is called, and in a file with no header."""
    cells = {row[place] for row in samples if place < len(row)} - {""}
    return any(_PAID.fullmatch(plain(cell[:30])) for cell in cells if len(cells) <= 10) and all(
        len(cell) <= 20 and _word(cell) != "unknown" for cell in cells
    )


class Unpaid(Rule):
    """Rows that moved no money. A known layout has them skipped, and any other is warned of."""

    name = "unpaid"

    def prepare(self) -> None:
        table, form = self.table, self.form
        columns = list(dict.fromkeys([*table.names, *filter(table.may_have, _OFTEN_OMITTED)]))
        ignored = set(form.names) - form.filter.keys()
        statuses = status_columns(columns, table.samples, ignored)
        self.reads_samples = not ignored.issuperset(columns)
        wants_failures = any(
            statuses[name].meaning(value) in ("failed", "unpaid")
            for name in statuses.keys() & form.filter.keys()
            for value in form.allowed(name)
        )
        self._skips = {"delegated", "approval"} if wants_failures else set(SURELY_UNPAID)
        self._statuses = {name: statuses[name] for name in statuses if name not in form.names}
        self.fields = list(self._statuses)

    def sift(self, rows: Rows) -> Iterable[Seen]:
        for name in (name for name, status in self._statuses.items() if status.is_surely_status):
            texts = rows.columns[name]
            meanings = {v: self._statuses[name].meaning(v) for v in values_in(rows, name)}
            for reason in sorted(self._skips.intersection(meanings.values())):
                values = [value for value, meaning in meanings.items() if meaning == reason]
                unpaid = index_in(texts, Texts.of(values)) >= 0
                unpaid &= rows.verdicts.open & passes_filter(rows, self.form)
                rows.verdicts.skip_all(unpaid, reason)
                example = texts.string(int(unpaid.argmax()))
                yield Seen(name, reason, example, int(np.count_nonzero(unpaid)))

    def count(self, rows: Rows, batch: Batch) -> Iterable[Seen]:
        return (seen for name in self.fields for seen in self.seen_in(name, values_in(rows, name)))

    def seen_in(self, column: str, values: Counter[str]) -> Iterable[Seen]:
        """Of rows that were kept. Only in what is surely a status is an unknown value odd."""
        status = self._statuses[column]
        kinds = {"paid": "paid", "unknown": "odd" if status.is_surely_status else "unknown"}
        for value, count in values.items():
            yield Seen(column, kinds.get(status.meaning(value), "unpaid"), value, count)

    def findings(self, tally: Tally) -> Iterable[Finding]:
        if skipped := [
            f"{kinds[reason].total():,} {why} (`{column}` is {quoted(min(kinds[reason]))})"
            for column, kinds in tally.items()
            for reason, why in _WHY.items()
            if kinds[reason]
        ]:
            text = f"rows that moved no money were skipped: {', '.join(skipped)}"
            yield Finding("not_payments", text)
        for column, kinds in tally.items():
            paid, odd, unpaid = kinds["paid"], kinds["odd"], kinds["unpaid"]
            if unpaid:
                yield _doubt(column, unpaid, paid + odd + kinds["unknown"])
            elif odd and len(paid + odd) > 1:
                usual = paid if any(paid) else Counter(dict((paid + odd).most_common(1)))
                yield _doubt(column, odd, usual)


def _doubt(column: str, doubtful: Counter[str], wanted: Counter[str]) -> Finding:
    values = " or ".join(quoted(value) for value, _ in doubtful.most_common(_MOST_SHOWN))
    passing = [value for value, _ in wanted.most_common(2 * _MOST_SHOWN)] or [Blank("VALUE")]
    text = (
        f"`{column}` is {values} in {doubtful.total():,} of the rows that were counted as "
        "payments; if those moved no money,"
    )
    return Finding("maybe_not_payments", text, [{"filter": {column: passing}}], columns=[column])


class FailedCallers(Rule):
    """A call is undone with the call that made it, though its own row shows no error.

    Unlike the other rules, it remembers failures, since a transaction may span two chunks. Every
    instance must read a topic alike, so there the calls are only warned of.
    """

    name = "failed callers"

    def prepare(self) -> None:
        names, self._failed = self.table.names, dict[int, set[tuple[str, ...]]]()
        keys = [[n for n in names if p.fullmatch(key_of(n))][:1] for p in (TX_HASH, CALL_PATH)]
        if all(keys):
            found = status_columns(names, self.table.samples)
            self._statuses = {name: one for name, one in found.items() if one.is_surely_status}
            self.fields = [*keys[0], *keys[1], *self._statuses]

    def sift(self, rows: Rows) -> Iterable[Seen]:
        if not self.fields:
            return
        hashes, paths = (rows.columns[name] for name in self.fields[:2])
        digests, has_failed = digests_of(hashes), np.zeros(rows.verdicts.size, np.bool_)
        for name, status in self._statuses.items():
            failures = [v for v in values_in(rows, name) if status.meaning(v) == "failed"]
            has_failed |= index_in(rows.columns[name], Texts.of(failures)) >= 0
        if len(self._failed) > _MOST_FAILURES:
            self._failed = dict(list(self._failed.items())[_MOST_FAILURES // 2 :])
        for row in (has_failed & hashes.filled).nonzero()[0].tolist():
            self._failed.setdefault(int(digests[row]), set()).add(_steps(paths.string(row)))
        undone = np.fromiter(map(self._failed.__contains__, digests.tolist()), np.bool_)
        undone &= ~has_failed & rows.verdicts.open & passes_filter(rows, self.form)
        for row in undone.nonzero()[0].tolist():
            path, failed = _steps(paths.string(row)), self._failed[int(digests[row])]
            undone[row] = any(path[:depth] in failed for depth in range(len(path)))
        kind = "kept" if isinstance(self.table, Topic) else "skipped"
        yield Seen(self.fields[1], kind, rows=int(np.count_nonzero(undone)))
        if kind == "skipped":
            rows.verdicts.skip_all(undone, "failed")

    def findings(self, tally: Tally) -> Iterable[Finding]:
        for name, kinds in tally.items():
            for kind, counts in kinds.items():
                text = f"by `{name}`, {counts.total():,} of the calls were made by one that failed"
                if kind == "skipped":
                    yield Finding("not_payments", f"{text}, so they were skipped", columns=[name])
                else:
                    text += ", and yet were counted; have the producer mark them as failed too"
                    yield Finding("maybe_not_payments", text, columns=[name])


def _steps(path: str) -> tuple[str, ...]:
    """Of `[0, 2]`, `0_2` or `call_0xab_0_2`."""
    return tuple(re.findall(r"\d+", re.sub("0x[0-9a-fA-F]+", "", path)))


class RemovedLogs(Rule):
    """A chain's log that is sent again as `removed`, once its block is dropped."""

    name = "removed logs"

    def prepare(self) -> None:
        keys = {key_of(name): name for name in self.table.names}
        if "removed" in keys and _OF_A_LOG & keys.keys():
            self.fields = [keys["removed"]]

    def sift(self, rows: Rows) -> Iterable[Seen]:
        for name in self.fields:
            verdicts = rows.verdicts
            removed = (index_in(rows.columns[name], _TRUE) >= 0) & verdicts.open
            if removed.any():
                if verdicts.before_images is None or not verdicts.before_images.verdicts.open.any():
                    old = BeforeImages(
                        dict(rows.columns), Verdicts(verdicts.size), Intents.of(verdicts.size)
                    )
                    old.verdicts.skip_all(~removed, "standing")
                    verdicts.before_images = old
                verdicts.skip_all(removed, "removed")
                yield Seen(name, "", rows=int(np.count_nonzero(removed)))

    def findings(self, tally: Tally) -> Iterable[Finding]:
        for name, kinds in tally.items():
            text = (
                f"{kinds[''].total():,} of the logs are `{name}` by a reorganisation of the chain. "
                "Each was skipped, and took back its copy if that had been read before it"
            )
            yield Finding("not_payments", text, columns=[name])
