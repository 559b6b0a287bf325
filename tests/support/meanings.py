"""Inputs whose rows do not mean what they seem to, with the right answer from orla to vance."""

import csv
import json
from typing import NamedTuple

from tests.support.samples import ROOT

INPUTS = ROOT / "tests/inputs"
ZERO = "0x" + "0" * 40
BERLIN = {"timezone": "Europe/Berlin"}
WALLET = {
    "fields": {"id": "ID", "from": "From", "to": "To", "amount": "Amount (total)"}
    | {"time": "Datetime"},
    "negative": "absolute",
}
STATEMENTS = {
    "fields": {"from": "Account", "to": "Counterparty", "amount": "Debit", "credit": "Credit"}
    | {"time": "Date"}
}
CHAIN = {"fields": {"amount": "value", "time": "timestamp"}}
TRON = {"fields": {"amount": "value", "time": "block_timestamp"}}
EXPLORER = {"fields": {"amount": "value", "time": "timeStamp"}}
SYNCED = {"fields": {"from": "sender", "to": "receiver", "time": "created_at"}}
STANDING = SYNCED | {"filter": {"_fivetran_deleted": "false"}}
DUST = {"max_counterparties": 100}
DOUBT = "doubtful_reading"


class Meaning(NamedTuple):
    files: str
    status: str
    flow: int
    code: str | None = None  # of the one warning
    says: str = ""
    payments: dict = {}  # noqa: RUF012
    query: dict = {}  # noqa: RUF012

    @property
    def paths(self):
        return [INPUTS / name for name in self.files.split()]

    def records(self):
        """For each file. A topic's amounts are plain numbers."""
        for path in self.paths:
            text = path.read_text().replace("+ $", "").replace("- $", "-")
            if path.suffix == ".csv":
                yield list(csv.DictReader(text.splitlines()))
            elif path.suffix == ".jsonl":
                yield list(map(json.loads, text.splitlines()))
            else:
                yield from json.loads(text).values()

    def check(self, alert):
        codes = [warning.code for warning in alert.warnings]
        assert (alert.status, alert.flow) == (self.status, f"{self.flow}.00")
        assert codes == [self.code] * bool(self.code)
        assert all(self.says in warning.message for warning in alert.warnings)


def _missed(files, code, says, payments=None, query=None):
    return Meaning(files, "inconclusive", 0, code, says, payments or {}, query or {})


MEANINGS = [
    _missed("date-among-times.csv", "order_unknown", "'mule'"),
    _missed("minutes-seconds.csv", "order_unknown", "'mule'"),
    _missed("dst.csv", "order_unknown", "'mule'", BERLIN),
    Meaning("dst.csv", "no_flow", 0),  # in UTC no hour comes twice
    Meaning("dates-only.csv", "found", 8800, "order_unknown", "'mule'"),
    Meaning("dates-only.csv", "found", 8800, query={"ignore_time": True}),
    _missed("ton-forms.csv", "two_spellings", "'EQAHCAkK"),
    _missed("wallet-charge.csv", DOUBT, "`Type`", WALLET),
    Meaning(
        "wallet-charge.csv", "found", 2900, payments=WALLET | {"swap_when": {"Type": "Charge"}}
    ),
    _missed("direction-dk.csv", DOUBT, "`D/K`"),
    Meaning("direction-dk.csv", "found", 8800, payments={"swap_when": {"D/K": "K"}}),
    _missed("unread-transfers.json", DOUBT, "tokenTransfers.0.value", CHAIN),
    _missed("dust-hub.csv", "hub_by_dust", "`min_amount`", query=DUST),
    Meaning("dust-hub.csv", "found", 89_000, payments={"min_amount": "1"}, query=DUST),
    Meaning("overlap-1.csv overlap-2.csv", "found", 17_600, "maybe_repeated", "overlap"),
    Meaning("both-statements.csv", "found", 17_600, "maybe_repeated", "'orla'", STATEMENTS),
    Meaning("same-id-two-times.csv", "found", 17_600, "maybe_repeated", "one id at two times"),
    Meaning("reorg.jsonl", "found", 7000, "not_payments", "`removed`", CHAIN),
    Meaning("notprovided-id.csv", "found", 28_500, "maybe_repeated", "no id"),
    Meaning("placeholder.csv", "found", 6500, "placeholder_account", "`not_accounts`"),
    Meaning("placeholder.csv", "no_flow", 0, payments={"not_accounts": ["UNKNOWN"]}),
    Meaning("zero-address.csv", "found", 250_000, "placeholder_account", ZERO),
    Meaning("zero-address.csv", "no_flow", 0, payments={"not_accounts": [ZERO]}),
    Meaning("approval.json", "found", 20, "not_payments", "'Approval'", TRON),
    Meaning("refund.csv", "found", 18_100, DOUBT, "`type`"),
    Meaning("refund.csv", "found", 9100, payments={"filter": {"type": "payment"}}),
    Meaning("raw-units.csv", "found", 25_000_000, DOUBT, "1e-6", EXPLORER),
    Meaning("raw-units.csv", "found", 25, payments=EXPLORER | {"unit": "1e-6"}),
    Meaning("soft-deleted.csv", "found", 9000, "maybe_not_payments", "_fivetran_deleted", SYNCED),
    Meaning("soft-deleted.csv", "found", 880, payments=STANDING),
]
NAMES = [f"{case.files}-{case.code}" for case in MEANINGS]
