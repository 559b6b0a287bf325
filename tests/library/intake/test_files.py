import csv
import gzip
import json
from collections import Counter
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal
from fractions import Fraction

import pyarrow
import pyarrow.parquet
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from conan_daemon.config.file import load_config
from conan_stream import InputError, Window
from conan_stream.intake.format import FileFormat, PaymentFormat
from conan_stream.intake.sources.files import read_file
from tests.support.samples import ROOT, public_data
from tests.support.tables import warnings_of
from tests.support.windows import rows_of

CLEAN = """from,to,amount,time
José,007,1234.50,2022-06-28T20:02:00Z
007,Zoë,1000,2022-07-01T09:30:00Z
"""
EXPECTED = [
    ("", "José", "007", 123450, 1656446520 * 10**6),
    ("", "007", "Zoë", 100000, 1656667800 * 10**6),
]
RECORDS = list(csv.DictReader(CLEAN.splitlines()))


@pytest.fixture
def read(tmp_path):
    def read(content, options=None, **form):
        path = tmp_path / "payments"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_file(path, PaymentFormat(**form), FileFormat(**(options or {})))

    return read


def refusals(result):
    return [(refusal.row, refusal.text) for refusal in result.refused]


def spelt(amounts=("1234.50", "1000"), times=("2022-06-28 20:02", "2022-07-01 09:30"), mark=","):
    rows = [
        ("from", "to", "amount", "time"),
        *zip(("José", "007"), ("007", "Zoë"), amounts, times, strict=True),
    ]
    return "".join(mark.join(row) + "\r\n" for row in rows)


SAME = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no header": CLEAN.partition("\n")[2],
    "spaces, no header": "% a comment\n" + spelt(mark="  ").partition("\n")[2],
    "spaces, commented header": "# " + spelt(mark=" "),
    "title and empty rows": "Export, June 2022\n,,,\nBank,x,12,13\n\n"
    + CLEAN.replace("Z\n", "Z\n \n,,,\n"),
    "separator line": "sep=|\n" + spelt(mark="|"),
    "stray spaces": CLEAN.replace(",", "\xa0 , "),
    "other names": CLEAN.replace(
        "from,to,amount,time", "SENDER,Target_Account,Value (EUR),block_timestamp"
    ),
    "decimal commas": spelt(("1.234,50 €", "1.000"), mark=";"),
    "thousands": spelt(('"$1,234.50"', '"1,000"')),
    "spaces in amounts": spelt(("1\u202f234,5", "1'000"), mark="\t"),
    "exponents": spelt(("1.2345E+3", "1E+3")),
    "year first": spelt(times=("2022/6/28 20:02", "2022/7/1 9:30")),
    "day first": spelt(times=("28.06.2022 20:02", "01.07.2022 09:30:00")),
    "month first": spelt(times=("6/28/22 8:02 PM", "7/1/22 9:30 AM")),
    "month names": spelt(times=("28 Jun 2022 20:02", '"July 1, 2022 09:30"')),
    "compact dates": spelt(times=("20220628200200", "20220701093000")),
    "spreadsheet dates": spelt(times=("44740.834722222", "44743.395833333")),
    "date and time apart": spelt(times=("28.06.2022,20:02", "01.07.2022,09:30")).replace(
        "time", "Date,Time"
    ),
    "compact date and time": spelt(times=("20220628,200200", "20220701,93000")).replace(
        "time", "Date,Time"
    ),
    "no header, words first": spelt(
        ("kr 1234.5", "kr 1000"), ("Jun 28 2022 20:02", "Jul 1 2022 09:30")
    ).partition("\n")[2],
    "formula to keep zeros": CLEAN.replace("007", '="007"'),
    "jq's output": "\n".join(json.dumps(record, indent=2) for record in RECORDS),
    "json lines": "\n".join(map(json.dumps, RECORDS)),
    "json array": json.dumps(RECORDS, indent=2).encode("utf-16"),
}


@pytest.mark.parametrize("name", SAME)
def test_a_file_as_people_save_it_reads_like_a_clean_one(read, name):
    result = read(SAME[name])
    assert (rows_of(result.batches), result.refused) == (EXPECTED, [])
    is_guessed = name in ("windows-1252", "compact dates", "spreadsheet dates")
    assert [notice.code for notice in warnings_of(result)] == ["doubtful_reading"] * is_guessed


@pytest.mark.parametrize(
    ("content", "flag", "options"),
    [
        (spelt(('"1,234"', "1000")), "--decimal-mark", {"decimal_mark": "."}),
        (spelt(("1.234 €", "1000")), "--decimal-mark", {"decimal_mark": ","}),
        (spelt(times=("22-06-28", "22-07-01 09:30")), "--date-order", {"date_order": "ymd"}),
        (spelt(("1.234", "1000"), mark=";"), "--decimal-mark", {"decimal_mark": ","}),
        (spelt(times=("01/07/2022", "01/07/2022 09:30")), "--date-order", {"date_order": "dmy"}),
        (
            CLEAN.replace("José", "Борис").replace("ë", "e").encode("cp1251"),
            "--encoding",
            {"encoding": "cp1251"},
        ),
    ],
)
def test_what_cannot_be_told_names_the_option_that_settles_it(read, content, flag, options):
    with pytest.raises(InputError, match=flag):
        read(content)
    first, second = rows_of(read(content, options).batches)
    assert (first[1] in ("José", "Борис"), first[3] // 100, second[3:]) == (
        True,
        1234,
        EXPECTED[1][3:],
    )


def test_a_late_row_settles_the_whole_column(read):
    rows = 'a,b,"1,234",01/02/2022\n' * 9000 + 'a,b,"2,5",13/02/2022\n'
    first = rows_of(read("from,to,amount,time\n" + rows, decimals=3).batches)[0]
    assert first[3:] == (1234, datetime(2022, 2, 1, tzinfo=UTC).timestamp() * 10**6)


def test_strays_are_refused_and_do_not_spoil_their_column(read):
    rows = "20260301,1002.0,b,5,x\n00000000,a,b,5,x\n20260301,a,b,1,250.00,\n"
    result = read("time,from,to,amount,memo\n" + rows)
    assert rows_of(result.batches) == [("", "1002", "b", 500, 1772323200 * 10**6)]
    assert [refusal.row for refusal in result.refused] == [3, 4]


def test_currencies_that_differ_only_between_inputs_are_warned_of(tmp_path):
    window = Window()
    (tmp_path / "yen").write_text("from,to,amount,time,Währung\na,m,100,1,JPY")
    window.read(tmp_path / "yen")
    assert window.ask(suspects=["a", "m"]).warnings == []
    window.add([{"from": "m", "to": "b", "amount": 100, "time": 2, "currency": "USD"}])
    assert "'JPY' and 'USD'" in window.ask(suspects=["a", "b"]).warnings[0].message


def test_times_with_no_zone(read):
    berlin = rows_of(read(spelt(), timezone="Europe/Berlin").batches)
    assert berlin[0][4] == EXPECTED[0][4] - 7200 * 10**6


def test_refused_rows_keep_their_lines(read):
    rows = [
        'a,b,1,1,"two\nlines"',
        "",
        "a,b,1,234,5,x",
        "a,,1,1,",
        "a,b,(5.00),1,",
        "1.23457E+15,b,1,1,",
    ]
    result = read("from,to,amount,time,memo\n" + "\n".join(rows))
    reasons = dict(refusals(result))
    for line, cause in {5: "more than", 6: "`to` is missing", 7: "negative", 8: "rounded"}.items():
        assert cause in reasons.pop(line)
    assert (reasons, result.rows) == ({}, 5)
    array = json.dumps([RECORDS[0], {"from": "a"}], indent=1)
    assert refusals(read(array)) == [(8, "`to` is missing or empty")]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("sender,source,to,amount,time\na,b,c,1,1", "'sender' or 'source'; pass --field from="),
        ("a,b,1656446520,5", "With no header, it begins"),
        ('from,to,amount,time,memo\na,b,1,1,"oops\na,b,1,2,\n', "line 2: a quote is not closed"),
        ("from,to,amount,time\n", "no row"),
        ("from,to,amount,time\na,b,x,1", "no row can be read; line 2"),
        ("", "empty"),
        ("2026-03-01,1001,1002,50", "With no header"),
        ('from,to,amount,time,memo\na,b,1,1,"12 inch\nb,c,2,2\n', "quote is not closed"),
        ("from,to,amount,time\na,NULL,1,1", "null marker"),
        ("from,to,amount,time\na,b,1,1.77236E+12", "rounded the time"),
        ('{"op": "u", "after": {"from": "a"}}', "--envelope debezium"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "ended before"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize("name", ["hash", "transaction_hash", "txid"])
def test_a_transaction_hash_is_never_taken_for_the_id(read, name):
    result = read(f"{name},from,to,value,time\n0x{'ab' * 32},a,b,1,1")
    assert (rows_of(result.batches)[0][0], result.notes[0].text) == ("", "guessed amount = value")


def test_several_currencies_are_converted_or_filtered_or_warned_of(read):
    content = "from,to,amount,time,ccy\na,b,10,1,EUR\na,b,10.01,1,USD\na,b,10,1,XXX"
    assert "`ccy` holds 3 currencies" in warnings_of(read(content))[0].message
    assert "`amount` holds 2" in warnings_of(read(spelt(("$5", "€5"))))[0].message
    filtered = read(content, filter={"ccy": "EUR"})
    assert (warnings_of(filtered), filtered.skipped) == ([], {"filtered": 2})
    converted = read(content, fields={"currency": "ccy"}, currency="EUR", rates={"USD": "0.5"})
    assert [row[3] for row in rows_of(converted.batches)] == [1000, 500]
    assert (converted.rounded, refusals(converted)) == (1, [(4, "the currency 'XXX' has no rate")])


def test_ibms_layout(tmp_path):
    path = tmp_path / "HI-Small_Trans.csv"
    path.write_text(
        "Timestamp,From Bank,Account,To Bank,Account,Amount Received,Receiving Currency,"
        "Amount Paid,Payment Currency,Payment Format,Is Laundering\n"
        "2022/09/01 00:20,010,8000EBD30,020,8000EBD30,110.00,US Dollar,100.00,Euro,Wire,0\n"
        "2022/09/01 00:21,010,8000EBD30,010,8000EBD30,5.00,US Dollar,5.00,US Dollar,Cheque,0\n"
    )
    with pytest.raises(InputError, match="3 'Account', 4 'To Bank', 5 'Account'"):
        read_file(path, PaymentFormat())
    result = read_file(path, load_config(ROOT / "config/ibm-aml.toml").payments)
    assert rows_of(result.batches) == [
        ("", "010:8000EBD30", "020:8000EBD30", 11000, 1661991600 * 10**6)
    ]
    assert (result.skipped, warnings_of(result)) == ({"self_payment": 1}, [])


def test_parquet(tmp_path):
    times = [datetime.fromisoformat(record["time"]) for record in RECORDS]
    table = {
        "party": [{"sender": record["from"], "receiver": record["to"]} for record in RECORDS],
        "amount": [Decimal(record["amount"]) for record in RECORDS],
        "timestamp": pyarrow.array(times, pyarrow.timestamp("ns", "Asia/Tokyo")),
    }
    pyarrow.parquet.write_table(pyarrow.table(table), tmp_path / "p")
    assert rows_of(read_file(tmp_path / "p", PaymentFormat()).batches) == EXPECTED


@pytest.mark.parametrize(
    ("name", "columns", "unit", "is_mixed"),
    [
        ("amlsim/transactions.csv", "sourceNodeId targetNodeId value", "1", False),
        ("sarafu/sarafu-10k.csv", "source target weight", "1", False),
        ("ethereum-2017/transactions.csv.gz", "from_address to_address value", "1e-18", False),
        ("ethereum-etl/transactions.jsonl", "from_address to_address value", "1e-18", False),
        ("ethereum-etl/token_transfers.jsonl", "from_address to_address value", "1e-18", True),
    ],
)
def test_public_data_loads_as_published_with_the_counts_of_a_plain_loop(
    name, columns, unit, is_mixed
):
    path, counts, total = public_data(name), Counter(), 0
    with (gzip.open if name.endswith(".gz") else open)(path, "rt") as file:
        for row in map(json.loads, file) if name.endswith("l") else csv.DictReader(file):
            payer, payee, amount = (row[column] for column in columns.split())
            units = round(Fraction(str(amount)) * Fraction(unit) * 10**6)
            if row.get("receipt_status") == 0:
                counts["failed"] += 1
            elif not (payer and payee) or units >= 2**63:
                counts["refused"] += 1
            elif units == 0 or payer == payee:
                counts["self_payment" if units else "zero_amount"] += 1
            else:
                counts["kept"] += 1
                total += units
    result = read_file(path, PaymentFormat(decimals=6, unit=unit))
    rows = rows_of(result.batches)
    assert result.skipped + Counter(kept=len(rows), refused=len(result.refused)) == counts
    codes = ["mixed_currencies"] * is_mixed + ["not_payments"] * ("failed" in counts)
    codes += ["amounts_rounded"] * ("token" in path.name)  # some tokens have fewer than 18 places
    assert (sum(row[3] for row in rows), [n.code for n in warnings_of(result)]) == (
        total,
        codes,
    )


def test_the_ethereum_etl_example_keeps_one_token():
    path = public_data("ethereum-etl/token_transfers.jsonl")
    result = read_file(path, load_config(ROOT / "config/ethereum-etl.toml").payments)
    others = sum("0xc02aaa39b223" not in json.loads(line)["token_address"] for line in path.open())
    assert (result.skipped["filtered"], warnings_of(result)) == (others, [])
    assert 0 < others < result.rows


NOISE = st.binary(max_size=6) | st.sampled_from(
    [b'"', b"\n", b",", b";", b"[", b"{", b"\0", b"9" * 30]
)


@settings(max_examples=1500)
@given(
    st.sampled_from(sorted(SAME)),
    st.lists(st.tuples(st.integers(0, 130), st.integers(0, 30), NOISE), max_size=4),
)
def test_no_bytes_make_a_reader_crash(tmp_path_factory, name, edits):
    content = SAME[name] if isinstance(SAME[name], bytes) else SAME[name].encode()
    for place, length, noise in edits:
        content = content[:place] + noise + content[place + length :]
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(content)
    with suppress(InputError):
        result = read_file(path, PaymentFormat())
        assert (
            len(rows_of(result.batches)) + result.skipped.total() + len(result.refused)
            == result.rows
        )
