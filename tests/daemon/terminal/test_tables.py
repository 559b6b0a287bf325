import re

import pytest
from msgspec.structs import replace

from conan_daemon.alerts.delivery import fit
from conan_daemon.terminal.tables import print_alert
from conan_stream.model.alert import Notice
from conan_stream.report import tables
from conan_stream.report.names import NO_NAMES, Names
from conan_stream.report.page import render_page
from tests.library.report import shapes
from tests.support.samples import pay, window_of


@pytest.fixture
def printed(capsys):
    def of(alert, names=NO_NAMES):
        print_alert(alert, names)
        return capsys.readouterr().out

    return of


def test_no_flow_is_green_only_with_no_rule(printed, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)
    clear = window_of([pay("t", "s", 1, 1)]).ask(sources=["s"], sinks=["t"])
    assert "\x1b[1;32mno_flow" in printed(clear)
    assert "\x1b[1;33mno_flow under the rules" in printed(shapes.stopped(max_counterparties=100))


def test_what_the_answer_rests_on(printed):
    text = printed(shapes.stopped(max_counterparties=100), Names({"exchange": "[red]\x1b[2J"}))
    assert "the trail stopped at 1 hub" in text
    assert re.search(r"\[red\]\\x1b\[2J \(exchange\) +90\.00", text)
    assert "If no hub relays, this group's flow is 0.00." in printed(shapes.stopped())


def test_hubs_that_were_cut_from_the_alert_are_not_denied(printed):
    alert = shapes.stopped(max_counterparties=100)
    cut = replace(fit(alert, len(alert.to_json()) - 1), query=alert.query)
    assert "more than the 0 hubs listed" in printed(cut)


def test_the_words_of_a_warning_decide_nothing(printed):
    alert = shapes.stopped(max_counterparties=100)
    cut = replace(alert, stopped_at=[], curve=[], warnings=[Notice("alert_truncated", "reworded")])
    assert "perhaps more than the 0 hubs listed" in printed(cut)
    trace = shapes.trace(10)
    cut = replace(trace, warnings=[Notice("alert_truncated", "stopped_at")])
    assert "the trail stopped at 1 hub." in printed(cut)


def test_one_function_gives_a_table_to_the_terminal_and_the_page(printed, monkeypatch):
    rows = [
        tables.TableRow(n, {"owner": "<b>", "account": tables.AccountCell(f"a{n}")})
        for n in range(12)
    ]
    monkeypatch.setattr(
        tables, "_rings", lambda _: tables.AlertTable("Owners", "Who owns it.", rows)
    )
    alert, names = shapes.stopped(), Names({"a0": "Shop"})
    assert re.search(r"Owners \(7 more.*\n.*\n <b> +Shop +a0 *\n(.+\n){4}\n", printed(alert, names))
    assert re.search(r"Owners.*&lt;b&gt;.*Shop.*>2 more<.*a11", render_page(alert, names))


def test_a_hundred_rings_fit_a_screen_or_two(printed):
    text = printed(shapes.rings(100))
    assert "100 separate rings" in text
    assert re.search(r"\n 1 +3,294\.00 +s98 +t98", text)
    assert re.search(r"\n 2 +source +s95 .*\n 2 +sink +t95 ", text)
    assert text.count("\n") < 90


def test_a_trace_with_a_thousand_ends(printed):
    text = printed(shapes.trace(1000, back=True))
    assert re.search(r"origin, a hub +exchange +5,000\.00", text)
    assert "Hubs where the trail begins" in text
    assert "(980 more in --json)" in text
    assert not re.search("Proven|dense|marginal", text)
