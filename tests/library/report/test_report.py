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
from conan_stream.report.names import Names
from conan_stream.report.page import render_page
from tests.library.report import shapes
from tests.support.samples import CASE, CASES, pay, random_ledger, ruled_ledger, window_of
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


def test_every_answer_under_rules_and_every_trace_can_be_drawn():
    for payments, query in map(ruled_ledger, range(60)):
        window = window_of(payments)
        for left_out in ("sources", "sinks", None):
            alert = window.ask(**{key: query[key] for key in query.keys() - {left_out}})
            text = Parsed(render_page(alert)).text
            assert all(a.account in text for a in alert.sources + alert.sinks + alert.stopped_at)


def test_an_alert_of_the_first_release_is_drawn():
    message = json.loads(small().to_json())
    for field in ("flow_without_hubs", "rings", "stopped_at", "skipped_direct"):
        del message[field]
    del message["query"]["max_counterparties"], message["query"]["skip_direct"]
    page = render_page(Alert.from_json(json.dumps(message)))
    assert (page.count("<svg"), "proven best" in page) == (3, True)
    assert "hubs" not in page.partition("<body>")[2].lower()


def test_no_flow_under_a_rule_is_no_all_clear():
    page = render_page(shapes.stopped(max_counterparties=100))
    assert '"badge inconclusive">no flow under the rules<' in page
    assert re.search(r"Hubs where the trail ends.*exchange.*90\.00", page)
    clear = window_of([pay("t", "s", 1, 1)]).ask(sources=["s"], sinks=["t"])
    assert '"badge no_flow">no flow<' in render_page(clear)


def test_a_flow_that_needs_a_hub_says_so_by_name():
    text = Parsed(render_page(shapes.stopped(), Names({"exchange": "Big Market"}))).text
    assert "If no hub relays, this group's flow is 0.00." in text
    assert "strangers' money meets: Big Market (exchange)" in text


def test_rings_are_drawn_apart_and_all_are_listed():
    page = render_page(shapes.rings(100))
    drawn = re.findall(r"<h3>Ring (\d).*?</svg>", page)
    assert drawn == ["1", "2", "3", "4"]
    first = re.search(r"<h3>Ring 1: 3,294.00.*?</svg>", page)[0]
    assert set(re.findall(r"<title>([st]\d+)<", first)) == {"s98", "t98"}
    assert re.search(r'"ring">100</td><td class="role">sink</td><td[^>]*><div>t0<', page)


@pytest.mark.parametrize(
    ("back", "ends", "verb"), [(False, "end", "ends"), (True, "origin", "begins")]
)
def test_a_trace_is_worded_as_one(back, ends, verb):
    alert = shapes.trace(1000, back)
    page = render_page(alert)
    assert f"Of the {ends}s, 1 is a hub, with 5,000.00." in page
    assert f"Hubs where the trail {verb}" in page
    assert page.count(f">{ends}, a hub<") == 1
    assert not re.search(r"[Pp]roven\b|dense|Why this group", page)
    assert "<summary>970 more</summary>" in page
    assert all(member.account in page for member in alert.sources + alert.sinks)


def test_a_trace_with_a_small_k_says_that_it_is_a_part():
    page = render_page(shapes.trace(10, k=2))
    assert all(words in page for words in ("only a part of the trail", "Why this group"))


@pytest.mark.parametrize("days", [(17,), (0,), (3, 25)])
def test_the_days_when_the_money_moved_get_most_of_the_time_axis(days):
    page = render_page(shapes.bursts(days))
    dots = re.findall(r'<circle cx="([\d.]+)"[^>]*><title>[^<]*\b[ab](\d+)-', page)
    for day in days:
        xs = [float(x) for x, of_day in dots if int(of_day) == day]
        assert max(xs) - min(xs) > 400 / len(days)
    assert "days, squeezed" in page


def test_an_even_month_keeps_an_even_time_axis():
    assert "squeezed" not in render_page(shapes.bursts(()))


def test_long_paths_show_every_account():
    alert = shapes.long_paths(hops=(9, 12))
    diagram = re.search("<svg.*?</svg>", render_page(alert))[0]
    labels = set(re.findall(r'class="name">([^<]*)', diagram))
    payees = {hop.payee for path in alert.paths for hop in path.payments}
    assert len(payees) > 25
    assert {f"{account[:6]}…{account[-5:]}" for account in payees} <= labels


def test_names_stand_beside_the_accounts_and_stay_text():
    accounts = [shapes.address(n) for n in range(len(HOSTILE))]
    alert = window_of(shapes.chain(accounts, 5, 1)).ask(sources=accounts[:1], sinks=accounts[-1:])
    names = Names({a.upper(): name for a, name in zip(accounts, HOSTILE, strict=True)})
    page = Parsed(render_page(alert, names))
    assert not page.tags & {"script", "img"}
    assert all(text in page.text for text in [*HOSTILE[:-1], r"a\u202eb", *accounts])
    rows = list(csv.DictReader(evidence_csv(alert, names).splitlines()))
    assert [row["from"] for row in rows] == accounts[:-1]
    assert [row["from_name"] for row in rows] == ["'" + name for name in HOSTILE[:-1]]
    assert "from_name" not in evidence_csv(alert)


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
@pytest.mark.parametrize(
    ("make", "figures"),
    [
        (small, 3),
        (large, 3),
        (hostile, 3),
        (lambda: shapes.bursts((3, 25)), 3),
        (lambda: shapes.long_paths((3, 12, 30), 10), 3),
        (shapes.rings, 6),
        (lambda: shapes.trace(300), 2),
    ],
)
@pytest.mark.heavy_but_first
def test_in_a_browser_no_label_is_cut_or_covered_and_it_prints(make, figures, tmp_path):
    alert = make()
    payees = sorted({hop.payee for path in alert.paths for hop in path.payments})
    names = Names({account: f"WWW Worldwide Markets {n}" for n, account in enumerate(payees[::2])})
    page = re.sub(
        r"<meta http-equiv[^>]*>", "", render_page(alert, names)
    )  # lets the measuring run
    (tmp_path / "page.html").write_text(page + MEASURE)
    command = [*CHROMIUM, f"--user-data-dir={tmp_path}/profile", (tmp_path / "page.html").as_uri()]

    def browse(*flags):
        return subprocess.run(
            [*command, *flags], capture_output=True, text=True, timeout=120
        ).stdout

    title = re.search(r"<title>(.*?)</title>", browse("--window-size=1000,800", "--dump-dom"))[1]
    assert json.loads(html.unescape(title)) == [figures, []]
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
