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
from conan_daemon.terminal.export import ExportFlags
from conan_daemon.terminal.output import say
from conan_daemon.terminal.tables import console, print_alert, table_of
from conan_stream.messages.alert import Alert, encode_json
from conan_stream.messages.summary import grouped
from conan_stream.payments.money import format_amount
from conan_stream.report.names import Names

_THRESHOLD, _HUB_LIMIT = 10_000, 100
_CONFIG = """\
[kafka]
"bootstrap.servers" = "{address}"
"fetch.wait.max.ms" = 20  # the embedded broker waits this out even when a message comes

[queries]
max_counterparties = {hub_limit}

[http]
listen = "127.0.0.1:0"
"""


def run_demo(stay: bool, export: ExportFlags) -> bool:
    """Returns whether the watch fired, and the alert named the planted ring and nobody else."""
    day = simulate()
    names = Names(day.names)
    with embedded_broker() as address, tempfile.TemporaryDirectory(prefix="conan-demo-") as folder:
        path = Path(folder, "demo.toml")
        path.write_text(_CONFIG.format(address=address, hub_limit=_HUB_LIMIT))
        config = load_config(path)
        say("Starting the daemon. The first start compiles its kernels, for up to a minute.")
        with _daemon(path) as log, closing(Client(config)) as client:
            say(f"Streaming {len(day.honest):,} honest payments.")
            publish_payments(config, as_batch(day.honest, "tx-"), 2)
            fired = _watch_the_ring_arrive(client, config, day)
            say("Asking about the same suspects with the hub rule off, and then with it on.")
            unruled = _ask(client, day, id="no-hub-rule", max_counterparties=0)
            alert = _ask(client, day, id="demo")
            print()
            print_alert(alert, names)
            exact = _compare(alert, unruled, day, names) and fired
            export.write(alert, names)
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


def _watch_the_ring_arrive(client: Client, config: Config, day: Simulation) -> bool:
    say(
        f"Watching {len(day.roles)} suspects, most of them honest, for a density of {_THRESHOLD:,}."
    )
    watch = {"suspects": sorted(day.roles), "k": 5, "min_density": _THRESHOLD}
    client.post("watch", encode_json({"id": "watch", **watch, "watch": {"every": "200ms"}}))
    events = []
    half = len(day.ring) // 2
    for number, payments in enumerate(([], day.ring[:half], day.ring[half:])):
        if payments:
            say(f"Streaming {len(payments)} payments of a laundering ring.")
            publish_payments(config, as_batch(payments, f"tx-{number}-"), 2)
        alert = client.next_alert("watch", 120)
        events.append(alert.event)
        print(f"  watch {alert.event}: {alert.status}, density {alert.density:,.2f}", flush=True)
    return "raised" in events


def _ask(client: Client, day: Simulation, id: str, **rules: int) -> Alert:
    client.post(id, encode_json({"id": id, "suspects": sorted(day.roles), "k": 5, **rules}))
    return client.next_alert(id, 120)


def _compare(alert: Alert, unruled: Alert, day: Simulation, names: Names) -> bool:
    volumes: Counter[str] = Counter()
    for payer, payee, cents, _ in day.honest + day.ring:
        volumes.update({payer: cents, payee: cents})
    named, named_unruled = _sides(alert), _sides(unruled)
    rows = [
        (a, _money(volumes[a]), day.roles[a], named_unruled.get(a, ""), named.get(a, ""))
        for a in sorted(day.roles, key=lambda account: -volumes[account])
    ]
    headers = "suspect, busiest first", "amount", "planted as", "no hub rule", "hub rule"
    out = console()
    out.print(table_of(headers, rows))
    lines = [
        f"\nPlanted: {_money(day.laundered)} through three layers of mules.",
        f"With no hub rule, the alert {_score(named_unruled, day)}.",
        *(f"  It warns {w.code}: {names.in_warning(w)}." for w in unruled.warnings),
        f"With max_counterparties = {_HUB_LIMIT}, the alert {_score(named, day)}.",
    ]
    out.print("\n".join(lines), soft_wrap=True)
    return named.keys() == day.ring_members


def _sides(alert: Alert) -> dict[str, str]:
    sources = {member.account: "source" for member in alert.sources}
    return sources | {member.account: "sink" for member in alert.sinks}


def _score(named: dict[str, str], day: Simulation) -> str:
    found, accused = named.keys() & day.ring_members, named.keys() - day.ring_members
    ring = f"the ring's {len(day.ring_members)} ends"
    return f"names {len(found)} of {ring}, and {len(accused)} honest accounts"


def _money(cents: int) -> str:
    return grouped(format_amount(cents, 2))


def _stay(config: Path, log: Path, day: Simulation) -> None:
    address = log.read_text().partition("listening address=")[2].split()[0]
    say("Still running; Ctrl-C stops it. In another terminal, try:")
    program = sys.argv[0] if Path(sys.argv[0]).name == "conan-stream" else "conan-stream"
    say(f"  {program} ask --config {config} --suspects {','.join(list(day.roles)[:8])}")
    say(f"  {program} tail --config {config} --from-start")
    say(f"  curl http://{address}/metrics")
    with suppress(KeyboardInterrupt):
        while True:
            time.sleep(1)
