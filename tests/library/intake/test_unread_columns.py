"""Columns that were not read and change what rows mean: each fault, its relatives, and its cure."""

import csv
import shlex

import pytest

from conan_daemon.cli.options import ReadingFlags
from conan_daemon.config.tables import Config
from conan_daemon.terminal.tables import print_alert
from conan_stream import InputError, Window
from conan_stream.engine.answer import answer
from conan_stream.engine.settings import EngineSettings
from conan_stream.intake.sources.files import read_file
from conan_stream.intake.store import Store
from conan_stream.model.query import Query
from conan_stream.report.page import render_page
from tests.support.meanings import INPUTS
from tests.support.samples import pay, window_of
from tests.support.stack import codes

T = 1_773_653_400
ENDS = {"sources": ["orla"], "sinks": ["vance"]}


def ask(path, ends="orla vance", flags="", **query):
    words, given = shlex.split(flags), {}
    for flag, value in zip(words[::2], words[1::2], strict=True):
        key = flag[2:].replace("-", "_")
        given[key] = value if key == "time_unit" else [*given.get(key, []), value]
    form = ReadingFlags(**given).applied_to(Config()).payments
    store = Store(form)
    store.add(read_file(path, form))
    sources, sinks = (tuple(side.split(",")) for side in ends.split())
    query = Query(id="q", sources=sources, sinks=sinks, **query)
    return answer(store.window, query, EngineSettings(), "t", lambda _: store.coverage("terminal"))


def said(alert):
    return " ".join(warning.message for warning in alert.warnings)


def renamed(tmp_path, name, changes):
    text = (INPUTS / name).read_text()
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    (tmp_path / name).write_text(text)
    return tmp_path / name


DELETED, CHAIN = "_fivetran_deleted", "0xa1 0xc3"
LEDGER = "101 303", "--field from=debit_account_id --field to=credit_account_id"
XRP = "rOrla rVance", "--field from=Account --field time=close_time_iso"
SOFT = "soft-deleted.csv", "orla vance", ""
WHEN = "2026-03-01 11:00:00"


@pytest.mark.parametrize(
    ("file", "ends", "flags", "old", "new", "changes", "flow"),
    [
        (*SOFT, DELETED, DELETED, {}, "880.00"),
        (*SOFT, DELETED, "geloescht", {"false": "0", "true": "1"}, "880.00"),
        (*SOFT, DELETED, "tombstone", {"false": "", "true": "X"}, "880.00"),
        (*SOFT, DELETED, "archived_at", {"false": "", "true": WHEN}, "880.00"),
        (*SOFT, DELETED, "valid_to", {"false": "9999-12-31", "true": WHEN}, "880.00"),
        (*SOFT, DELETED, "is_current", {"false": "Y", "true": "N"}, "880.00"),
        (*SOFT, DELETED, "gueltig", {"false": "1", "true": "0"}, "880.00"),
        ("two-phase.csv", *LEDGER, "pending_id", "pending_id", {}, "4000.00"),
        ("two-phase.csv", *LEDGER, "pending_id", "auth_ref", {}, "4000.00"),
        ("two-phase.csv", *LEDGER, "pending_id", "capture_of", {",0,1,1": ",,1,1"}, "4000.00"),
        ("delivered-amount.csv", *XRP, "delivered_amount", "delivered_amount", {}, "0.01"),
        ("delivered-amount.csv", *XRP, "delivered_amount", "geliefert", {}, "0.01"),
        ("delivered-amount.csv", *XRP, "delivered_amount", "net_amt", {"00,0,": "00.0,0,"}, "0.01"),
        ("cash-in.csv", "C300 C400", "", "type", "type", {}, "5000.00"),
        ("cash-in.csv", "C300 C400", "", "type", "action", {"CASH_IN": "Cash-In"}, "5000.00"),
    ],
)
def test_the_warning_names_the_column_and_a_setting_that_gives_the_right_flow(
    tmp_path, file, ends, flags, old, new, changes, flow
):
    path = renamed(tmp_path, file, {old: new} | changes)
    alert = ask(path, ends, flags)
    assert alert.status in ("found", "inconclusive")
    [message] = [warning.message for warning in alert.warnings if f"`{new}`" in warning.message]
    alert = ask(path, ends, f"{flags} {message.partition(' pass ')[2].split(' or ')[-1]}")
    assert (alert.flow, f"`{new}`" in said(alert)) == (flow, False)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("Op", {}),
        ("_change_type", {"\nI": "\ninsert", "\nU": "\nupdate_postimage", "\nD": "\ndelete"}),
        ("rowkind", {"\nI": "\n+I", "\nU": "\n+U", "\nD": "\n-D"}),
    ],
)
def test_inserts_updates_and_deletes_of_one_id(tmp_path, name, changes):
    text = said(ask(renamed(tmp_path, "change-rows.csv", {"Op": name} | changes)))
    assert f"`{name}` was not read" in text
    assert "'2' in `id` differ in `amount`" in text


@pytest.mark.parametrize(
    ("payee", "amount", "id", "warned"),
    [("vance", 7, "p1", True), ("kit", 9, "p1", True), ("vance", 7, "p2", False)],
)
def test_a_second_version_of_a_payment_is_seen_in_a_later_batch(payee, amount, id, warned):
    window = window_of([pay("orla", "vance", 9, T, "p1")])
    window.add([pay("orla", payee, amount, T, id)])
    assert codes(window.ask(**ENDS)) == ["maybe_repeated"] * warned


@pytest.mark.parametrize("name", ["tx_hash", "hash", "signature", "TransactionHash"])
def test_one_output_repeated_for_each_input(tmp_path, name):
    path = renamed(tmp_path, "utxo-pairs.csv", {"tx_hash": name})
    ends = "bc1qorla1,bc1qorla2,bc1qorla3 bc1qmule"
    flags = "--field from=input_address --field to=output_address"
    text = said(ask(path, ends, flags, k=4))
    assert f"`{name}` with another, and differ only in `input_address`" in text
    assert codes(ask(path, ends, f"{flags} {text.partition(' pass ')[2]}", k=4)) == []


@pytest.mark.parametrize("name", ["log_index", "evt_index", "transactionIndex", "seq"])
def test_positions_that_show_that_the_payout_came_first(tmp_path, name):
    path = renamed(tmp_path, "order-in-block.jsonl", {"log_index": name})
    assert f"--field order={name}" in said(ask(path, CHAIN))
    alert = ask(path, CHAIN, f"--field order={name}")
    assert (alert.status, codes(alert)) == ("no_flow", [])
    path = renamed(tmp_path, "order-in-block.jsonl", {"log_index": name, ":4,": ":100,"})
    for flags in "", f"--field order={name}":
        alert = ask(path, CHAIN, flags)
        assert (alert.flow, codes(alert)) == ("8800.00", [])


def test_positions_of_one_moment_in_two_batches_are_in_doubt():
    window = window_of([pay("m", "vance", 8, T) | {"log_index": 4}])
    window.add([pay("orla", "m", 9, T) | {"log_index": 90}])
    assert codes(window.ask(**ENDS)) == ["order_unknown"]


def test_positions_do_not_order_two_blocks_of_one_second(tmp_path):
    path = renamed(
        tmp_path, "order-in-block.jsonl", {':4,"block_number":100': ':4,"block_number":101'}
    )
    assert codes(ask(path, CHAIN)) == []
    assert ask(path, CHAIN, "--field order=log_index").status == "inconclusive"


@pytest.mark.parametrize("position", ["", "-1", "1.5", "999999", "x"])
def test_a_position_is_a_small_whole_number(position):
    with pytest.raises(InputError, match="`n` is no whole number"):
        Window(fields={"order": "n"}).add([pay("a", "b", 1, T) | {"n": position}])


@pytest.mark.parametrize(
    ("changes", "flags", "flow"),
    [
        ({}, "", "0.00"),
        ({}, "--filter error=", "0.00"),
        ({"trace_address": "traceId", "tx_hash": "hash", "[]": "0", "[0]": "0_1_1"}, "", "0.00"),
        ({"2,[]": "2,[1]", "[0]": '"[1, 0]"'}, "", "0.00"),
        ({"2,[]": "2,[1]", "[0]": "[10]"}, "", "8800.00"),  # only a sibling failed
        ({"0x02,[0]": "0x03,[0]"}, "", "8800.00"),
        ({"reverted\n": "reverted\n" + f"{WHEN},9,0x09,[],call,p,q,1,\n" * 5000}, "", "0.00"),
    ],
)
def test_a_call_whose_parent_failed(tmp_path, changes, flags, flow):
    assert ask(renamed(tmp_path, "reverted-parent.csv", changes), CHAIN, flags).flow == flow


def test_names_in_quotes():
    path, flags = INPUTS / "quoted-accounts.csv", "--field from=customer --field to=merchant"
    assert ask(path, "C111 M333", flags).flow == "300.10"
    assert ask(path, "'C111' 'M333'", flags).status == "inconclusive"
    window = Window(fields={"from": "customer", "to": "merchant"})
    window.add(list(csv.DictReader(path.read_text().splitlines())))
    alert = window.ask(sources=["C111"], sinks=["M333"])
    assert (alert.status, "two_spellings" in codes(alert)) == ("inconclusive", True)


@pytest.mark.parametrize(
    ("name", "unit", "end"),
    [("step", "h", "1970-01-30T04"), ("day", "d", "1971-12-02T00"), ("tick", "m", "1970-01-01T11")],
)
def test_steps_are_no_seconds(tmp_path, name, unit, end):
    path, flags = renamed(tmp_path, "steps-as-seconds.csv", {"step": name}), f"--field time={name}"
    assert f"--time-unit {unit}" in said(ask(path, "C100 C300", flags))
    alert = ask(path, "C100 C300", f"{flags} --time-unit {unit}")
    assert (alert.flow, alert.window.end[:13], codes(alert)) == ("8800.00", end, [])


def test_a_fraction_of_a_day():
    window = window_of([pay("orla", "vance", 1, "1.75")], time_unit="d")
    assert window.ask(**ENDS).window.end == "1970-01-02T18:00:00Z"


@pytest.mark.parametrize(
    ("name", "values"),
    [(name, (0, 1, 0)) for name in ("isFraud", "Is Laundering", "is_sar", "label", "Class", "fee")]
    + [(name, ("", "2", "")) for name in ("memo", "reference", "case", "alert_id", "store_id")]
    + [("note", ("", WHEN, "")), ("amount_usd", (9, 5, 1)), ("amount_cents", (900, 800, 100))]
    + [("originator_id", ("7", "8", "9")), ("pending_since", (WHEN,) * 3)]
    + [("archived", (False, False, True)), ("synced_at", (WHEN,) * 3)],
)
def test_labels_memos_and_rows_off_the_flow_raise_no_doubt(name, values):
    rows = [pay("orla", "m", 9, T, "1"), pay("m", "vance", 8, T + 1, "2"), pay("m", "x", 1, T, "3")]
    alert = window_of([r | {name: v} for r, v in zip(rows, values, strict=True)]).ask(**ENDS)
    assert (alert.flow, codes(alert)) == ("8.00", [])


def test_a_larger_second_amount_forbids_an_all_clear():
    window = window_of([pay("orla", "vance", 1, T) | {"settled_amount": 9000}])
    assert window.ask(**ENDS, min_density=100).status == "inconclusive"


def test_the_terminal_and_the_report_say_which_columns_were_read(capsys):
    alert = ask(INPUTS / "soft-deleted.csv", flags=f"--filter {DELETED}=false")
    read = "id = id, from = sender, to = receiver, amount = amount, time = created_at"
    read += f", filter = {DELETED}"
    print_alert(alert)
    assert f"Columns read: {read}. Not read: _fivetran_synced." in capsys.readouterr().out
    assert f"{read}</dd><dt>Not read</dt><dd>_fivetran_synced<" in render_page(alert)


def test_the_list_of_columns_is_bounded():
    window = Window()
    for n in range(8):
        window.add([pay("a", "b", 1, T) | {f"{n} {k} {'x' * 99}": "text" for k in range(40)}])
    unread = window.ask(**ENDS).window.columns.unread
    assert (len(unread), unread[-1], max(map(len, unread))) == (31, "…", 60)
