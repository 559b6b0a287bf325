"""The demo's script."""

import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from conan_daemon.client.asking import Client
from conan_daemon.client.replay import publish_payments
from conan_daemon.config.file import load_config
from conan_daemon.config.tables import Config
from conan_daemon.demo.simulation import Simulation, as_batch, simulate
from conan_daemon.kafka.embedded import embedded_broker
from conan_daemon.terminal.output import ExportFlags, say
from conan_daemon.terminal.tables import console, print_alert, table_of
from conan_stream.engine.settings import EngineSettings
from conan_stream.model.alert import Alert, encode_json
from conan_stream.model.money import format_amount
from conan_stream.model.summary import grouped
from conan_stream.report.names import Names

_TIMEOUT_SECONDS = 120
_CONFIG = """\
[kafka]
"bootstrap.servers" = "{address}"
"fetch.wait.max.ms" = 20  # the embedded broker waits this out even when a message comes

[scan]
enabled = true
measure = "relay"
every = "500ms"

[http]
listen = "127.0.0.1:0"
"""


def run_demo(stay: bool, export: ExportFlags) -> bool:
    """Returns whether the clean list was let go, the ring alone was found, with and without the
    list, and its dismissal held."""
    day = simulate()
    names = Names(day.names)
    with embedded_broker() as address, tempfile.TemporaryDirectory(prefix="conan-demo-") as folder:
        path = Path(folder, "demo.toml")
        path.write_text(_CONFIG.format(address=address))
        config = load_config(path)
        say("Starting the daemon. The first start compiles its kernels, for up to a minute.")
        with _daemon(path) as log, closing(Client(config)) as client:
            clean, screened, scanned = _stream_payments(client, config, day)
            client.post(
                "paper", encode_json({"id": "paper", "suspects": sorted(day.roles), "k": 5})
            )
            densest = client.next_alert("paper", _TIMEOUT_SECONDS)
            print()
            print_alert(scanned, names)
            _compare(day, names, densest, screened, scanned)
            exact = clean.status == "below_threshold" and all(
                _accused(alert).keys() == day.ring_members for alert in (screened, scanned)
            )
            exact = _dismiss(client, day, scanned) and exact
            export.write(scanned, names)
            if stay:
                _stay(path, log, day)
    return exact


@contextmanager
def _daemon(config: Path) -> Iterator[Path]:
    log = config.with_name("daemon.log")
    with log.open("wb") as output:
        command = [sys.executable, "-m", "conan_daemon", "run", "--config", config.name]
        process = subprocess.Popen(command, cwd=config.parent, stdout=output, stderr=output)
    try:
        while " info ready " not in log.read_text():
            if process.poll() is not None:
                raise OSError(f"the daemon did not start: {log.read_text()[-2000:]}")
            time.sleep(0.05)
        yield log
    finally:
        process.terminate()
        process.wait()


def _stream_payments(client: Client, config: Config, day: Simulation) -> list[Alert]:
    """The list's alert before the ring and after it, and the scan's."""
    say(f"Streaming {len(day.ordinary):,} ordinary payments.")
    publish_payments(config, as_batch(day.ordinary, "tx-"), 2)
    say(f"Screening a list of {len(day.roles)} accounts, and leaving it watched.")
    watch = {"suspects": sorted(day.roles), "screen": True, "watch": {"every": "200ms"}}
    client.post("list", encode_json({"id": "list", **watch}))
    clean = client.next_alert("list", _TIMEOUT_SECONDS)
    print(f"  the list is let go: {clean.status}, score {clean.score:.1f}", flush=True)
    say(f"Streaming {len(day.ring)} payments of a laundering ring.")
    publish_payments(config, as_batch(day.ring, "tx-ring-"), 2)
    # An alert may come when only a part of the ring has been read. A watch then speaks again, but
    # a case need not.
    latest, deadline = {"list": clean, "scan": clean}, time.monotonic() + _TIMEOUT_SECONDS
    while time.monotonic() < deadline and (
        len(_accused(latest["list"])) < len(day.ring_members) or not latest["scan"].case
    ):
        for alert in client.poll(0.2):
            latest["scan" if alert.case else "list"] = alert
            what = f"the watch is {alert.event}"
            if alert.case:
                what = f"the scan, with no list, says that {alert.case.id} {alert.case.event}"
            print(f"  {what}: {alert.status}, score {alert.score:.1f}", flush=True)
    return [clean, *latest.values()]


def _dismiss(client: Client, day: Simulation, scanned: Alert) -> bool:
    """Dismiss the ring's case, screen the list again, and undo that."""
    case, statuses = scanned.query_id, []
    say(f"Dismissing {case}, as if it had turned out to be harmless, and then undoing that.")
    for what, terms in (("dismissed", {"reason": "a rehearsal"}), ("open again", False)):
        client.post(case, encode_json({"id": case, "dismiss": terms}))
        while client.next_alert(case, _TIMEOUT_SECONDS).case:
            pass
        query = {"id": "again", "suspects": sorted(day.roles), "screen": True}
        client.post("again", encode_json(query))
        statuses.append(client.next_alert("again", _TIMEOUT_SECONDS).status)
        print(f"  with the case {what}, the list is {statuses[-1]}", flush=True)
    return statuses == ["below_threshold", "found"]


def _compare(day: Simulation, names: Names, densest: Alert, *scored: Alert) -> None:
    volumes: Counter[str] = Counter()
    for payer, payee, cents, _ in day.ordinary + day.ring:
        volumes.update({payer: cents, payee: cents})
    group = {member.account: "source" for member in densest.sources}
    group |= {member.account: "sink" for member in densest.sinks}
    ways = ("densest flow", "screen", "scan")
    named = dict(zip(ways, (group, *map(_accused, scored)), strict=True))
    rows = [
        (
            account,
            _money(volumes[account]),
            day.roles[account],
            *(n.get(account, "") for n in named.values()),
        )
        for account in sorted(day.roles, key=lambda account: -volumes[account])
    ]
    out = console()
    out.print(table_of(("on the list, busiest first", "amount", "planted as", *ways), rows))
    lines = [
        f"\nPlanted: {_money(day.laundered)} through three layers of mules.",
        f"The densest flow, with no rule, {_tally(group, day)}.",
        *(f"  It warns {w.code}: {names.in_warning(w)}." for w in densest.warnings),
        f"Screening the list {_tally(named['screen'], day)}.",
        f"The scan, with no list, {_tally(named['scan'], day)}.",
    ]
    out.print("\n".join(lines), soft_wrap=True)


def _accused(alert: Alert) -> dict[str, str]:
    leads = [lead for lead in alert.leads if lead.score > EngineSettings.min_score]
    sources = {name: "source" for lead in leads for name in lead.sources}
    return sources | {name: "sink" for lead in leads for name in lead.sinks}


def _tally(named: dict[str, str], day: Simulation) -> str:
    found, accused = named.keys() & day.ring_members, named.keys() - day.ring_members
    ring = f"the ring's {len(day.ring_members)} ends"
    return f"names {len(found)} of {ring}, and {len(accused)} honest accounts"


def _money(cents: int) -> str:
    return grouped(format_amount(cents, 2))


def _stay(config: Path, log: Path, day: Simulation) -> None:
    address = log.read_text().partition("listening address=")[2].split()[0]
    say("Still running; Ctrl-C stops it. In another terminal, try:")
    program = sys.argv[0] if Path(sys.argv[0]).name == "conan-stream" else "conan-stream"
    say(f"  {program} ask --config {config} --screen --suspects {','.join(list(day.roles)[:8])}")
    say(f"  {program} cases --config {config}")
    say(f"  {program} tail --config {config} --from-start")
    say(f"  curl http://{address}/metrics")
    with suppress(KeyboardInterrupt):
        while True:
            time.sleep(1)
