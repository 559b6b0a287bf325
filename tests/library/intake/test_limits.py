"""A small file must not take all the memory."""

import gzip
import io
import json
import tracemalloc

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from conan_stream import InputError, Window
from conan_stream.intake.sources.text import lines_of, read_text
from conan_stream.limits import MAX_LINE
from tests.support.samples import pay

HEADER = b"from,to,amount,time\n"
RECORD = json.dumps(pay("a", "x", 1, 1)).encode()


def endless(path, start, repeated):
    """Two gigabytes, as members of a megabyte each."""
    member = gzip.compress(repeated * (2**20 // len(repeated)))
    path.write_bytes(gzip.compress(start) + member * 2048)
    return path


@pytest.mark.parametrize(
    ("start", "repeated"),
    [
        (b"", b"a"),
        (HEADER + b"a,x,1,1\n" * 300, b","),
        (HEADER + b'"', b"\xc3\xa9"),
        (b'{"from": "', b"a"),
        (RECORD + b'\n{"from": "', b"}"),
        (b"[", RECORD + b","),
        (b"[\n", b"1,\n"),
        (b'{"rows": [\n', b"\n"),
    ],
    ids=range(8),
)
def test_an_endless_line_is_refused_by_its_limit(tmp_path, start, repeated):
    path, window = endless(tmp_path / "p.gz", start, repeated), Window()
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"line .* the limit of {MAX_LINE:,} characters"):
            window.read(path)
        assert tracemalloc.get_traced_memory()[1] < 150 * 2**20
    finally:
        tracemalloc.stop()


def test_so_is_one_in_a_list_or_a_config(tmp_path):
    with pytest.raises(InputError, match="the limit of"):
        read_text(endless(tmp_path / "list.gz", b"", b"a"))


@pytest.mark.parametrize("pack", [bytes, lambda content: gzip.compress(content, 1)])
def test_an_array_on_one_line_may_be_longer(tmp_path, pack):
    content = json.dumps([pay(f"a{n}", "x", n + 1, 10**9 + n) for n in range(130_000)]).encode()
    assert len(content) > MAX_LINE
    (tmp_path / "p").write_bytes(pack(content))
    assert Window().read(tmp_path / "p") == {"kept": 130_000}


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.text("ab\n\r\x0c\u2028", max_size=30).filter(lambda text: "\r" * 4 not in text))
def test_blocks_end_no_line(text):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("conan_stream.intake.sources.text._BLOCK", 4)
        packed = io.BytesIO(text.encode())
        wrapped = io.TextIOWrapper(packed, "utf-8", newline="")
        assert list(lines_of(wrapped, packed)) == io.StringIO(text, newline="").readlines()


@pytest.mark.parametrize("cell", ["XFD1048576", "CV900000"])
def test_a_stray_cell_in_a_workbook_is_named(tmp_path, cell):
    book = openpyxl.Workbook()
    for sheet in book.active, book.create_sheet("Other"):
        sheet.append(["from", "to", "amount", "time"])
        sheet.append(["a", "x", 5, 1])
    book.active[cell] = "note"
    book.save(tmp_path / "p.xlsx")
    with pytest.raises(InputError, match=f"sheet 'Sheet': the cell {cell} is so far"):
        Window().read(tmp_path / "p.xlsx")
    assert Window().read(tmp_path / "p.xlsx", sheet="Other") == {"kept": 1}
