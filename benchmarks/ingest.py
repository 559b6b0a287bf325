"""Ingest from Apache Kafka into a sliding window, against a bare consume-and-decode loop."""

import threading
import time
from collections.abc import Sequence
from decimal import Decimal
from statistics import median

import msgspec
from confluent_kafka import OFFSET_BEGINNING

from benchmarks.release import ROOT, released_tree, serving
from benchmarks.rig import fill, local_broker
from benchmarks.table import duration, heading, row
from benchmarks.workloads import DATA, draw_query, window_of
from conan_daemon.config.file import load_config
from conan_daemon.config.tables import Config
from conan_daemon.ingest.consumer import spare_the_collector
from conan_daemon.kafka.clients import Clients
from conan_daemon.kafka.cluster import Cluster
from conan_daemon.kafka.reading import at_offsets
from conan_daemon.service import Service
from conan_stream.engine.answer import answer
from conan_stream.model.query import Query
from tests.support.stack import Stack

_RELEASE = "028af71"
_SIZE = 2_000_000
_TIMED_FROM = _SIZE // 3  # by then the window is full, and slides
_RENAMED = {"id": "ref", "from": "debtor", "to": "creditor", "amount": "value", "time": "booked"}


def _bare_rate(config: Config) -> float:
    names = [config.payments.parts(role)[0] for role in _RENAMED]
    fields = [("a", str), ("b", str), ("c", str), ("d", Decimal), ("e", str)]
    payment = msgspec.defstruct("Payment", fields, rename=dict(zip("abcde", names, strict=True)))
    decode, clients = msgspec.json.Decoder(payment).decode, Clients(config)
    consumer = clients.reader()
    partitions = Cluster(clients).all_ends(*config.topics.all_payments)
    consumer.assign(at_offsets(dict.fromkeys(partitions, OFFSET_BEGINNING)))
    count, began = 0, None
    while count < _SIZE:
        count += len([decode(m.value()) for m in consumer.consume(1000, 0.01) if not m.error()])
        if began is None and count >= _TIMED_FROM:
            began = count, time.perf_counter()
    rate = (count - began[0]) / (time.perf_counter() - began[1])
    consumer.close()
    return rate


def _ingest_rate(config: Config, queries: list[Query]) -> float:
    service, stopping = Service(config), threading.Event()
    service.end_offsets.poll()

    def ask_until_stopped() -> None:
        while not stopping.is_set():
            for query in queries:
                if not stopping.is_set():
                    answer(service.live.window, query, config.engine, "benchmark")

    def reached(count: int) -> tuple[int, float]:
        while (read := sum(service.live.positions.offsets.values())) < count:
            time.sleep(0.01)
        return read, time.perf_counter()

    threads = [threading.Thread(target=service.ingest.run, args=[stopping])]
    threads += [threading.Thread(target=ask_until_stopped)] if queries else []
    for thread in threads:
        thread.start()
    (first, began), (last, ended) = reached(_TIMED_FROM), reached(_SIZE)
    stopping.set()
    for thread in threads:
        thread.join()
    service.close()
    kept = service.metrics.registry.get_sample_value("conan_payments_total", {"outcome": "kept"})
    if kept != _SIZE or len(service.live.window) > _TIMED_FROM:
        raise RuntimeError(f"{kept} payments were kept, and {len(service.live.window)} are left")
    return (last - first) / (ended - began)


def _against(rates: Sequence[float], bare: Sequence[float]) -> str:
    shares = sorted(rate / other for rate, other in zip(rates, bare, strict=True))
    return f"{median(rates):,.0f}/s: {median(shares):.0%} ({shares[0]:.0%} to {shares[-1]:.0%})"


def ingest() -> None:
    """Payments a second from Apache Kafka into the sliding window; the median of seven rounds."""
    sample = window_of("100k")  # its accounts are the busier ones of any synthetic week
    queries = [draw_query(sample, 32, 6, False, seed) for seed in range(20)]
    spare_the_collector()  # for the bare loop too
    heading("fields", "bare loop", "ingest", "ingest while queries run")
    with local_broker() as (address, folder):
        for name, fields in (("default", {}), ("renamed", _RENAMED)):
            tables = {"payments": {"fields": fields}, "window": {"span": "2d"}}
            stack = Stack(address, folder)
            fill(stack, _SIZE, **tables)
            config = load_config(stack.config(**tables))
            runs = [
                (_bare_rate(config), _ingest_rate(config, []), _ingest_rate(config, queries))
                for _ in range(7)
            ]
            bare, *ours = zip(*runs, strict=True)
            row([name, f"{median(bare):,.0f}/s", *(_against(rates, bare) for rates in ours)])


def intake() -> None:
    """Kafka, a CSV and Parquet, on this tree and on the release in turn. The best of seven."""
    heading("source", _RELEASE, "this", "ratio")
    with (
        local_broker() as (address, folder),
        serving(ROOT, "timed_intake.py", "") as this,
        serving(released_tree(_RELEASE), "timed_intake.py", "") as release,
    ):
        stack, table = Stack(address, folder), folder / "payments.csv"
        fill(stack, _SIZE, window={"span": "2d"})
        rows = (
            f"p{n},a{n % 9973},b{n % 7919},{n % 977}.50,{17 * 10**8 + n}\n" for n in range(10**6)
        )
        table.write_text("id,from,to,amount,time\n" + "".join(rows))
        sources = {
            "a million payments from Kafka": stack.config(window={"span": "2d"}),
            "a CSV of a million rows": table,
            "`bitcoin-actors` from Parquet": DATA / "bitcoin-actors/payments.parquet",
        }
        for name, path in sources.items():
            if path.exists():
                runs = [(this(str(path)), release(str(path))) for _ in range(7)]
                ours, theirs = map(min, zip(*runs, strict=True))
                row([name, duration(theirs), duration(ours), f"{ours / theirs:.2f}"])
