import csv
import html
import json
import random
import re
import shutil
import subprocess
from html.parser import HTMLParser
from itertools import pairwise

import pytest

from conan_stream import Alert, QueryError
from conan_stream.report.evidence_csv import evidence_csv
from conan_stream.report.page import render_page
from tests.support.samples import CASE, CASES, pay, random_ledger, window_of
from tests.support.stack import cli

HOSTILE = ["<script>alert(1)</script>", '"><img src=x onerror=alert(1)>', "=1+1", "007", "a\u202eb"]
CHROMIUM = [
    *(
        "chromium",
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
    ),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
]
# Reports each label that leaves its figure or covers another, and a page that scrolls sideways.
MEASURE = """<script>
const faults = [], root = document.documentElement;
if (root.scrollWidth > root.clientWidth) faults.push("the page is too wide");
for (const figure of document.querySelectorAll("svg")) {
  const frame = figure.getBoundingClientRect(), seen = [];
  for (const text of figure.querySelectorAll("text")) {
    const box = text.getBoundingClientRect();
    if (box.left < frame.left - 2 || box.right > frame.right + 2 || box.bottom > frame.bottom + 2)
      faults.push("outside: " + text.textContent);
    for (const other of seen)
      if (Math.min(box.right, other.right) - Math.max(box.left, other.left) > 2 &&
          Math.min(box.bottom, other.bottom) - Math.max(box.top, other.top) > 5)
        faults.push("covered: " + text.textContent);
    seen.push(box);
  }
}
document.title = JSON.stringify([document.querySelectorAll("svg").length, faults]);
</script>"""


def small():
    case = CASE["one-hub-two-eras"]
    return window_of(case["payments"]).ask(**case["query"] | {"k": 4})


def large():
    rng = random.Random(0)
    names = [f"0x{rng.getrandbits(160):040x}" for _ in range(1500)]
    payments = [
        pay(*rng.sample(names, 2), round(rng.lognormvariate(6, 1.5), 2), 1.77e9 + 60 * n, f"tx-{n}")
        for n in range(9000)
    ]
    return window_of(payments).ask(
        sources=names[:300], sinks=names[300:600], k=500, method="peel-dc*"
    )


def hostile():
    payments = [pay(a, b, 5, 1, a) for a, b in pairwise(HOSTILE)]
    query = {"sources": [HOSTILE[0], "<b>"], "sinks": HOSTILE[-1:], "k": 3, "exclude": ["<i>"]}
    return window_of(payments).ask(**query, id=HOSTILE[1], labels={"<u>": "</dd>"})


class Parsed(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), ""
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attributes)

    def handle_data(self, data):
        self.text += data


def test_names_stay_text_and_nothing_is_fetched():
    page = Parsed(render_page(hostile()))
    assert not page.tags & {"script", "img", "link", "b", "i", "u"}
    assert not page.attributes & {"src", "href", "onerror"}
    assert all(name in page.text for name in [*HOSTILE[:-1], r"a\u202eb"])
    assert "url(" not in page.text


def test_the_csv_is_safe_in_a_spreadsheet_and_exact():
    rows = list(csv.DictReader(evidence_csv(hostile()).splitlines()))
    assert [row["from"] for row in rows] == ["'" + name for name in HOSTILE[:-1]]
    assert (rows[-1]["to"], rows[0]["carries"], rows[0]["amount"]) == (r"a\u202eb", "5.00", "5.00")


def test_every_kind_of_alert_can_be_drawn():
    inputs = [(case["payments"], case["query"]) for case in CASES] + list(
        map(random_ledger, range(100))
    )
    for payments, query in inputs:
        alert = window_of(payments).ask(**query, method="peel")
        text = Parsed(render_page(alert)).text
        assert all(member.account in text for member in alert.sources + alert.sinks)
        assert ("Not proven best" in text) == (not alert.optimal)
    assert "why not" in render_page(Alert.of_error("a", "q", QueryError("code", "why not"), {}))


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
@pytest.mark.parametrize("make", [small, large, hostile])
def test_in_a_browser_no_label_is_cut_or_covered_and_it_prints(make, tmp_path):
    page = re.sub(r"<meta http-equiv[^>]*>", "", render_page(make()))  # lets the measuring run
    (tmp_path / "page.html").write_text(page + MEASURE)
    command = [*CHROMIUM, f"--user-data-dir={tmp_path}/profile", (tmp_path / "page.html").as_uri()]

    def browse(*flags):
        return subprocess.run(
            [*command, *flags], capture_output=True, text=True, timeout=120
        ).stdout

    title = re.search(r"<title>(.*?)</title>", browse("--window-size=1000,800", "--dump-dom"))[1]
    assert json.loads(html.unescape(title)) == [3, []]
    browse(f"--print-to-pdf={tmp_path}/page.pdf")
    assert 1 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "page.pdf").read_bytes())) <= 20


def test_the_commands_that_write_it(kernels, tmp_path):
    (tmp_path / "ledger.csv").write_text("from,to,amount,time\ns,t,5,1\n")
    flags = ["--suspects", "s,t", "--json", "--report", "direct.html", "--csv", "paths.csv"]
    alert = cli("query", "ledger.csv", *flags, cwd=tmp_path).stdout
    assert cli("report", "-", "-o", "later.html", input=alert, cwd=tmp_path).returncode == 0
    assert (tmp_path / "later.html").read_text() == (tmp_path / "direct.html").read_text()
    assert '"s","t",5.00' in (tmp_path / "paths.csv").read_text()
    for given, status, cause in ((alert * 2, 2, "--id"), ('{"a": 1}', 1, "not an alert")):
        done = cli("report", "-", "-o", "no.html", input=given, cwd=tmp_path)
        assert (done.returncode, cause in done.stderr) == (status, True)
