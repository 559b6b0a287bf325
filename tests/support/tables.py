"""The same records as each kind of file."""

import csv
import json

import openpyxl
import pyarrow
import pyarrow.parquet

from conan_stream.intake.finding_counts import findings_of
from conan_stream.intake.format import PaymentFormat
from conan_stream.model.alert import Notice

KINDS = ["csv", "json", "parquet", "xlsx"]


def write_table(path, kind, records):
    rows = [list(records[0]), *(list(record.values()) for record in records)]
    path.parent.mkdir(parents=True, exist_ok=True)
    if kind == "parquet":
        pyarrow.parquet.write_table(pyarrow.Table.from_pylist(records), path)
    elif kind == "json":
        path.write_text("\n".join(map(json.dumps, records)))
    elif kind == "xlsx":
        write_workbook(path, {"Payments": rows})
    else:
        with path.open("w", newline="") as file:
            csv.writer(file).writerows(rows)
    return path


def write_workbook(path, sheets, hidden=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def records_of(columns):
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def warnings_of(result, form=None):
    return [
        Notice(f.code, f.worded("terminal")) for f in findings_of(result, form or PaymentFormat())
    ]


def warned(result):
    return " ".join(notice.message for notice in warnings_of(result))
