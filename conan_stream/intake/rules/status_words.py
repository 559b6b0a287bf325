"""Columns that say whether a row moved any money, and what their values mean."""

import re
from collections.abc import Callable, Container
from typing import Literal, NamedTuple

from conan_stream.intake.columns.column_names import is_in_array, plain

# The last three are sure, and only a known layout gives them.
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
    "|abort|block|bounce|chargeback|insufficient|timeout|timedout|dropped|storn|abgelehnt).*"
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


class StatusColumn(NamedTuple):
    meaning: Callable[[str], Meaning]
    is_surely_status: bool = False  # so values that we do not know, if they differ, are a doubt


def status_columns(
    columns: list[str], samples: list[list[str]], ignored: Container[str] = ()
) -> dict[str, StatusColumn]:
    keys = {name: plain(name.rpartition(".")[2]) for name in columns if not is_in_array(name)}
    layout = set(keys.values())
    is_chain = any(map(_OF_CHAIN.fullmatch, layout))
    found = {}
    for place, name in enumerate(columns):
        key = None if name in ignored else keys.get(name)
        if key is None or (
            key == "errcode" and "status" in layout and is_chain
        ):  # it only says why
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
