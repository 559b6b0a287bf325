"""A query's fields are the same in a message, in flags, in Python and in the alert."""

import inspect
import json

import pytest
import typer

from conan_daemon.cli import app
from conan_stream import Window
from conan_stream.model.query import FIELDS
from tests.support.samples import ROOT, fan, pay, window_of
from tests.support.stack import alerts_of, cli

pytestmark = pytest.mark.usefixtures("kernels")
LOCAL_DAY = ROOT / "tests/inputs/local-day.csv"


def test_every_field_is_everywhere():
    fields, commands = set(FIELDS) - {"watch", "labels"}, typer.main.get_command(app).commands
    for command in ("query", "ask", "backtest"):
        assert fields <= {parameter.name for parameter in commands[command].params}
    assert fields <= inspect.signature(Window.ask).parameters.keys()
    assert window_of([]).ask(sources=["s"]).query.keys() == fields
    manual = (ROOT / "docs/messages.md").read_text().partition("## Alert")[0]
    assert [name for name in FIELDS if f"`{name}`" not in manual] == []
    with pytest.raises(TypeError, match="try `screen`"):
        Window().ask(suspects=["a", "b"], scren=True)


@pytest.mark.heavy
def test_flags_and_config_keys_for_hubs_and_scores(tmp_path):
    payments = [*fan(7), pay("s", "t", 50, 1)]
    (tmp_path / "payments.jsonl").write_text("\n".join(map(json.dumps, payments)))
    (tmp_path / "config.toml").write_text('[queries]\nhubs = ["m0"]\nmin_score = 5.5\n')

    def ask(*flags):
        sides = "--sources", "s", "--sinks", "t", "--config", "config.toml", "--screen", "--json"
        [alert] = alerts_of(cli("query", "payments.jsonl", *sides, *flags, cwd=tmp_path))
        return alert.status, alert.flow, alert.query["hubs"]

    assert ask() == ("found", "600.00", ["m0"])
    assert ask("--hubs", "m1", "--no-skip-direct") == ("below_threshold", "550.00", ["m0", "m1"])


def test_a_backtest_says_how_high_the_score_went(tmp_path):
    payments = [*fan(6), *(pay("x", "y", 1, minute * 60) for minute in range(200))]
    (tmp_path / "payments.jsonl").write_text("\n".join(map(json.dumps, payments)))
    watch = "--suspects", "s,t", "--screen", "--every", "10m", "--span", "1h", "--json"
    done = cli("backtest", "payments.jsonl", *watch, cwd=tmp_path)
    assert [alert.event for alert in alerts_of(done)] == ["answered", "raised", "cleared"]
    assert "at most 0 in half" in done.stderr
    assert "peaked at 6, at 1970-01-01T00:20:00Z" in done.stderr


def test_a_date_on_the_command_line_is_a_day_of_the_payments_zone():
    flags = "--timezone", "Europe/Berlin", "--start", "2026-03-16", "--json"
    [alert] = alerts_of(cli("query", LOCAL_DAY, "--sources", "orla", "--sinks", "vance", *flags))
    assert alert.flow == "8800.00"


@pytest.mark.heavy
def test_a_date_in_a_posted_query_or_watch_is_a_day_of_the_payments_zone(embedded):
    embedded.start(payments={"timezone": "Europe/Berlin"})
    embedded.send("payments", [pay("s", "t", 5, "2026-03-16 00:10:00")])
    question = {"sources": ["s"], "sinks": ["t"], "start": "2026-03-16"}
    assert embedded.ask(**question).flow == "5.00"
    assert embedded.ask(id="watch", **question, watch={"every": "100ms"}).flow == "5.00"
