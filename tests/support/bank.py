"""Seeded histories of a table of transfers in PostgreSQL, and what Debezium makes of them.

python -m tests.support.bank    # records tests/inputs/debezium.json.xz again
"""

import itertools
import json
import lzma
import random
import re
import tempfile
import time
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit

from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from ops.kafka.local_connect import LocalConnect
from ops.kafka.local_kafka import LocalKafka
from tests.support.postgres import postgres, sql
from tests.support.samples import ROOT
from tests.support.stack import eventually

RECORDED = ROOT / "tests/inputs/debezium.json.xz"
PARTITIONS = 3
IDENTITIES = ("full", "default")
_EXAMPLE = dict(re.findall(r"^#   (\S+?)=(.*)", (ROOT / "config/debezium.toml").read_text(), re.M))
SHAPES = {
    "whole": {key: value for key, value in _EXAMPLE.items() if not key.startswith("transforms")},
    "flattened": _EXAMPLE,
    # The transform's own default for deletes, with its marks in headers, and with schemas.
    "tombstones": {key: value for key, value in _EXAMPLE.items() if ".flatten." not in key}
    | {
        "transforms.flatten.type": _EXAMPLE["transforms.flatten.type"],
        "transforms.flatten.add.headers": "op,source.snapshot",
        "key.converter.schemas.enable": "true",
        "value.converter.schemas.enable": "true",
    },
}
WORKER = {"offset.flush.interval.ms": "3600000"}  # so that a worker that is killed sends all again

_COLUMNS = """id bigint PRIMARY KEY, reference text NOT NULL, debtor text NOT NULL,
    creditor text NOT NULL, amount numeric(18, 4) NOT NULL, booked_at timestamptz NOT NULL,
    status text NOT NULL DEFAULT 'settled', memo text"""
_KEEPING_ROWS = ("insert", "insert", "correct", "correct", "cancel", "settle", "annotate")
_ALL_CHANGES = (*_KEEPING_ROWS, "insert", "delete", "change key", "change key")


class History:
    """Statements for one table, with `{}` for its name."""

    def __init__(self, seed):
        self._rng, self._numbers = random.Random(seed), itertools.count(1)
        self._ids, self._freed = [], []

    def changes(self, count, kinds=_ALL_CHANGES):
        return [self._change(self._rng.choice(kinds)) for _ in range(count)]

    def _change(self, kind):
        rng = self._rng
        values = {
            "debtor": f"'a{rng.randrange(4)}'",
            "creditor": f"'b{rng.randrange(4)}'",
            "amount": f"{rng.randint(1, 999)}.25",
            "booked_at": f"'2026-03-01 10:{rng.randrange(60):02}:00.5Z'",
        }
        if kind == "insert":
            self._ids.append(id := self._unused_id())
            status = rng.choice(["settled"] * 3 + ["pending"])
            row = f"{id}, 'ref-{next(self._numbers)}', {', '.join(values.values())}, '{status}'"
            return f"INSERT INTO {{}} VALUES ({row});"
        id, column = rng.choice(self._ids), rng.choice(list(values))
        change = {
            "correct": f"{column} = {values[column]}",
            "cancel": "status = 'cancelled'",
            "settle": "status = 'settled'",
            "annotate": f"memo = 'seen {rng.random():.3}'",
        }.get(kind)
        if kind == "change key":
            self._ids.append(new := self._unused_id())
            change = f"id = {new}" + f", amount = {values['amount']}" * (rng.random() < 0.3)
        if kind in ("change key", "delete"):
            self._ids.remove(id)
            self._freed.append(id)
        start = f"UPDATE {{}} SET {change}" if change else "DELETE FROM {}"
        return f"{start} WHERE id = {id};"

    def _unused_id(self):
        return (
            self._freed.pop() if self._freed and self._rng.random() < 0.3 else next(self._numbers)
        )


class Bank:
    """Each seed has a table for each replica identity, and each shape has a connector."""

    def __init__(self, database, brokers, connect, seeds):
        self._database, self._connect = database, connect
        self._histories = {seed: History(seed) for seed in seeds}
        self._tables = {f"{how}_{seed}": (how, seed) for how in IDENTITIES for seed in seeds}
        self._client = {"bootstrap.servers": brokers, "log_level": 0}
        self._marks, self._generation = itertools.count(), 0
        names = (*self._tables, "marks")
        self.messages = {f"{shape}.public.{name}": [] for shape in SHAPES for name in names}
        self.stages = {}  # for each: how far each topic had got, and each table's payments
        admin = AdminClient(self._client)
        for made in admin.create_topics([NewTopic(t, PARTITIONS) for t in self.messages]).values():
            made.result()
        sql(database, "CREATE TABLE marks (id text PRIMARY KEY);")
        for shape in SHAPES:
            sql(database, f"CREATE TABLE {shape} (id text PRIMARY KEY, type text, data text);")
        for table, (identity, _) in self._tables.items():
            sql(
                database,
                f"""CREATE TABLE {table} ({_COLUMNS}) WITH (toast_tuple_target = 128);
                ALTER TABLE {table} REPLICA IDENTITY {identity},
                    ALTER creditor SET STORAGE EXTERNAL, ALTER memo SET STORAGE EXTERNAL;""",
            )
        sql(database, "CREATE PUBLICATION dbz_publication FOR ALL TABLES;")

    def run(self):
        """Yields the name of each stage, once all of its events are in the topics."""
        settings = {"group.id": "bank", "enable.auto.commit": False, "fetch.wait.max.ms": 20}
        with closing(Consumer(self._client | settings)) as self._consumer:
            places = itertools.product(self.messages, range(PARTITIONS), [OFFSET_BEGINNING])
            self._consumer.assign(list(itertools.starmap(TopicPartition, places)))
            for stage in self._stages():
                self._drain()
                self.stages[stage] = {
                    "read": {topic: len(seen) for topic, seen in self.messages.items()},
                    "payments": {table: self._payments(table) for table in self._tables},
                }
                yield stage

    def _stages(self):
        self._change(12, ["insert"])
        self._create_connectors()
        yield "first snapshot"
        self._change(40)
        yield "changes"
        self._stop_connectors()
        self._change(15)
        self._create_connectors()
        yield "restart"
        self._change(20)
        self._drain()
        self._connect.kill()
        self._change(10)
        self._connect.start()
        self._create_connectors()
        yield "crash"
        self._snapshot_incrementally(lambda: self._change(15))
        yield "incremental snapshot"
        self._snapshot_after_missing(lambda: self._change(15, _KEEPING_ROWS))
        yield "second snapshot"
        self._change(15)
        yield "more changes"
        # PostgreSQL stores the long values of a large row apart, and logs them only if they change.
        long_row = "0, 'long', 'a0', repeat('b', 200), 1, '2026-03-01 10:00Z', 'settled'"
        self._run(f"INSERT INTO {{}} VALUES ({long_row}, repeat('m', 3000));")
        self._run("UPDATE {} SET amount = 2 WHERE id = 0;")
        yield "long value"
        first = "SELECT min(id) FROM {0} WHERE status = 'settled' AND id > 0"
        self._snapshot_after_missing(lambda: self._run(f"DELETE FROM {{0}} WHERE id = ({first});"))
        yield "missed delete"

    def _change(self, *how):
        statements = {seed: history.changes(*how) for seed, history in self._histories.items()}
        tables = self._tables.items()
        sql(self._database, "".join(s.format(t) for t, (_, n) in tables for s in statements[n]))

    def _run(self, statement):
        sql(self._database, "".join(map(statement.format, self._tables)))

    def _payments(self, table):
        columns = "id, reference, debtor, creditor, (amount * 1e4)::bigint"
        columns += ", (extract(epoch FROM booked_at) * 1e6)::bigint"
        return sql(self._database, f"SELECT {columns} FROM {table} WHERE status = 'settled';")

    def _create_connectors(self):
        place = urlsplit(self._database)
        for shape, settings in SHAPES.items():
            tables = ",".join(f"public.{name}" for name in (*self._tables, "marks"))
            ours = {
                "database.hostname": place.hostname,
                "database.port": place.port,
                "database.user": place.username,
                "database.dbname": place.path[1:],
                "topic.prefix": shape,
                "slot.name": shape,
                "table.include.list": tables,
                "signal.data.collection": f"public.{shape}",
                "topic.creation.default.partitions": 1,
                "topic.creation.default.replication.factor": 1,
                "poll.interval.ms": 50,
            }
            self._connect.request("PUT", f"{self._path_of(shape)}/config", settings | ours)

    def _path_of(self, shape):
        """Connect keeps offsets by name, so a connector with a new name begins with a snapshot."""
        return f"connectors/{shape}-{self._generation}"

    def _stop_connectors(self):
        for shape in SHAPES:
            self._connect.request("DELETE", self._path_of(shape))
        busy = "SELECT 1 FROM pg_replication_slots WHERE active;"
        eventually(lambda: not sql(self._database, busy))

    def _snapshot_after_missing(self, change):
        """As when a failover has lost the replication slot."""
        self._stop_connectors()
        change()
        sql(self._database, "SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots;")
        self._generation += 1
        self._create_connectors()

    def _snapshot_incrementally(self, change):
        [[mark]] = sql(self._database, "SELECT max(id) FROM marks;")
        before = self._counts_of(mark)
        tables = json.dumps({"data-collections": [f"public.{t}" for t in (*self._tables, "marks")]})
        for shape in SHAPES:
            sql(
                self._database, f"INSERT INTO {shape} VALUES ('1', 'execute-snapshot', '{tables}');"
            )
        change()
        eventually(lambda: all(map(int.__gt__, self._counts_of(mark), before)), 90)

    def _drain(self):
        """The first mark may come with a snapshot. The second comes after it."""
        for _ in range(2):
            mark = f"mark-{next(self._marks):03}"
            sql(self._database, f"INSERT INTO marks VALUES ('{mark}');")
            eventually(lambda: all(self._counts_of(mark)), 90)  # noqa: B023
        time.sleep(0.2)  # for batches of other partitions that the producers still held
        while self._poll(0.2):
            pass

    def _counts_of(self, mark):
        self._poll(0.05)
        topics = (self.messages[f"{shape}.public.marks"] for shape in SHAPES)
        return [sum(mark.encode() in message.key() for message in seen) for seen in topics]

    def _poll(self, seconds):
        polled = [m for m in self._consumer.consume(10_000, seconds) if not m.error()]
        for message in polled:
            self.messages[message.topic()].append(message)
        return polled


def _record():
    with (
        tempfile.TemporaryDirectory() as folder,
        postgres(wal_level="logical") as database,
        LocalKafka(Path(folder, "kafka")) as kafka,
        LocalConnect(Path(folder, "connect"), kafka.address, WORKER) as connect,
    ):
        bank = Bank(database, kafka.address, connect, [0])
        try:
            for stage in bank.run():
                print(stage, flush=True)
        except BaseException:
            print(connect.log.read_text()[-4000:])
            raise

    def text(data):
        return data and data.decode()

    topics = {
        topic: [
            (m.partition(), text(m.key()), text(m.value()), [(k, text(v)) for k, v in headers])
            for m in messages
            for headers in [m.headers() or ()]
        ]
        for topic, messages in bank.messages.items()
        if not topic.endswith("marks")
    }
    RECORDED.write_bytes(
        lzma.compress(json.dumps({"stages": bank.stages, "topics": topics}).encode())
    )


if __name__ == "__main__":
    _record()
