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

_THRESHOLD = 10_000
_CONFIG = """\
[kafka]
"bootstrap.servers" = "{address}"
"fetch.wait.max.ms" = 20  # the embedded broker waits this out even when a message comes

[http]
listen = "127.0.0.1:0"
"""


def run_demo(stay: bool, export: ExportFlags) -> bool:
    """Returns whether the watch fired, and the alert named the planted ring and nobody else."""
    day = simulate()
    with embedded_broker() as address, tempfile.TemporaryDirectory(prefix="conan-demo-") as folder:
        path = Path(folder, "demo.toml")
        path.write_text(_CONFIG.format(address=address))
        config = load_config(path)
        say("Starting the daemon. The first start compiles its kernels, for up to a minute.")
        with _daemon(path) as log, closing(Client(config)) as client:
            say(f"Streaming {len(day.honest):,} honest payments.")
            publish_payments(config, as_batch(day.honest, "tx-"), 2)
            fired = _watch_the_ring_arrive(client, config, day)
            say("Asking once more about the same suspects, for the whole picture.")
            query = {"id": "demo", "suspects": sorted(day.roles), "k": 5}
            client.post("demo", encode_json(query))
            alert = client.next_alert("demo", 120)
            print()
            print_alert(alert)
            exact = _compare(alert, day) and fired
            export.write(alert)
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


def _compare(alert: Alert, day: Simulation) -> bool:
    volumes: Counter[str] = Counter()
    for payer, payee, cents, _ in day.honest + day.ring:
        volumes.update({payer: cents, payee: cents})
    named = {member.account: "source" for member in alert.sources}
    named |= {member.account: "sink" for member in alert.sinks}
    rows = [
        (account, _money(volumes[account]), day.roles[account], named.get(account, ""))
        for account in sorted(day.roles, key=lambda account: -volumes[account])
    ]
    out = console()
    out.print(table_of(("suspect, busiest first", "amount", "planted as", "alert names it"), rows))
    found, accused = named.keys() & day.ring_members, named.keys() - day.ring_members
    out.print(
        f"\nPlanted: {_money(day.laundered)} through three layers of mules. The alert names "
        f"{len(found)} of the ring's {len(day.ring_members)} ends, and {len(accused)} honest "
        "accounts.",
        soft_wrap=True,
    )
    return named.keys() == day.ring_members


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
