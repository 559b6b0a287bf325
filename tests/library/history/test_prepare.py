"""Writing a prepared folder, and adding to it."""

import csv
import json

import pyarrow.parquet
import pytest

from conan_stream import History, InputError
from conan_stream.history import sorting
from conan_stream.history.prepare import new_part
from conan_stream.history.prepared import MANIFEST
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.sources import csv as delimited
from conan_stream.intake.sources import files as file_reading
from tests.support.histories import finding, invented, payment, prepare, queries, window_alert
from tests.support.stack import codes

CHAIN = [payment("a", "Mule", "0.009", 1), payment("mule", "b", "0.008", 2)]


def csv_of(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return path


def test_many_slices_files_and_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(file_reading, "SLICE_ROWS", 40)
    monkeypatch.setattr(delimited, "ROWS_AT_ONCE", 25)
    monkeypatch.setattr(sorting, "FILE_ROWS", 30)
    rows, folder = sorted(invented("parts"), key=lambda row: row["time"]), tmp_path / "it's [here]"
    prepare(csv_of(tmp_path / "old.csv", rows[:200]), folder)
    history = History(folder)
    assert history.ask(sources=["hub-1"]).status == "found"
    manifest = prepare(csv_of(tmp_path / "new.csv", rows[200:]), folder)
    assert manifest.payments == sum(row["amount"] and row["from"] != row["to"] for row in rows)
    assert len(manifest.files("by_payee", ["n50"], 0, 2**62)) < 5 < len(manifest.parts[0].by_payee)
    payees = pyarrow.parquet.read_table(sorted(folder.glob("by_payee/00001-*")))["to"].to_pylist()
    assert payees == sorted(payees)
    for query in queries(0, rows, 4):
        assert finding(history.ask(**query)) == finding(window_alert(rows, query)), query


def test_the_folder_needs_no_other_setting(tmp_path):
    options = {"decimals": 3, "fold_case": True, "currency": "EUR"}
    prepare(csv_of(tmp_path / "a.csv", CHAIN), tmp_path / "to", **options)
    alert = History(tmp_path / "to").ask(sources=["A"], sinks=["B"])
    assert (alert.flow, alert.currency) == ("0.008", "EUR")
    with pytest.raises(InputError, match="prepared with `decimals` as 3, and it is now 2"):
        prepare(tmp_path / "a.csv", tmp_path / "to", **options | {"decimals": 2})


def test_names_may_be_folded_later(tmp_path):
    prepare(csv_of(tmp_path / "a.csv", CHAIN), tmp_path / "to", decimals=3)
    assert History(tmp_path / "to", fold_case=True).ask(sources=["a"], sinks=["b"]).flow == "0.008"


def test_the_same_payments_are_not_added_twice(tmp_path):
    for rows in (CHAIN, CHAIN[::-1]):
        assert prepare(csv_of(tmp_path / "a.csv", rows), tmp_path / "to", decimals=3).payments == 2


def test_what_was_doubtful_in_the_files_is_in_every_alert(tmp_path):
    rows = [row | {"currency": name} for row, name in zip(CHAIN, ("EUR", "USD"), strict=True)]
    rows.append(rows[0] | {"amount": "much"})
    prepare(csv_of(tmp_path / "a.csv", rows), tmp_path / "to", decimals=6)
    alert = History(tmp_path / "to").ask(sources=["x"], sinks=["y"])
    assert (alert.status, set(codes(alert))) == (
        "inconclusive",
        {"payments_left_out", "mixed_currencies"},
    )


def test_a_failure_leaves_the_folder_as_it_was(tmp_path, monkeypatch):
    folder = tmp_path / "to"
    prepare(csv_of(tmp_path / "a.csv", CHAIN[:1]), folder, decimals=3)
    write = sorting._write

    def full_disk(rows, column, path):
        if column == "to":
            raise OSError("No space left on device")
        return write(rows, column, path)

    with monkeypatch.context() as patch, pytest.raises(OSError):
        patch.setattr(sorting, "_write", full_disk)
        prepare(csv_of(tmp_path / "b.csv", [payment("a", "c", 5, 3)]), folder, decimals=3)
    assert History(folder).ask(sources=["a"]).sent == "0.009"
    prepare(csv_of(tmp_path / "b.csv", [payment("a", "d", 7, 3)]), folder, decimals=3)
    assert History(folder).ask(sources=["a"]).sent == "7.009"


def test_folders_that_it_will_not_write_to_or_read(tmp_path):
    path, folder = csv_of(tmp_path / "a.csv", CHAIN), tmp_path / "to"
    with pytest.raises(InputError, match="has other files in it"):
        prepare(path, tmp_path)
    with new_part(folder, PaymentFormat()), pytest.raises(InputError, match="another `prepare`"):
        prepare(path, folder)
    (folder / MANIFEST).write_text(json.dumps({"version": 2}))
    with pytest.raises(InputError, match="only a later release"):
        History(folder).ask(sources=["a"])
    (folder / MANIFEST).write_text('{"version": 1, "deci')
    with pytest.raises(InputError, match="is damaged"):
        History(folder).ask(sources=["a"])
