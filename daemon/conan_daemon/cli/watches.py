"""`conan-stream watches`."""

import sys
from contextlib import closing, suppress
from decimal import Decimal

import msgspec

from conan_daemon.cli.output import say
from conan_daemon.cli.tables import console, table_of
from conan_daemon.config import Config
from conan_daemon.kafka.clients import Clients
from conan_daemon.kafka.cluster import Cluster, MissingTopic
from conan_daemon.watches.records import WatchRecords
from conan_stream.alert import encode_json
from conan_stream.payments.time import format_time
from conan_stream.summary import grouped

_read_message = msgspec.json.Decoder(float_hook=Decimal).decode


def list_watches(config: Config, as_json: bool) -> None:
    clients = Clients(config)
    cluster = Cluster(clients)
    cluster.connect(may_create=False)
    with closing(WatchRecords(clients, cluster)) as records, suppress(MissingTopic):
        records.sync()
    rows = []
    for record in filter(None, map(records.active, sorted(records.ids()))):
        said, query = record.said, _read_message(bytes(record.message).strip())
        every, until = query["watch"].get("every") or "10s", query["watch"].get("until")
        flow = said.flow if said.raised else None
        rows.append(
            (
                record.id,
                "raised" if said.raised else said.status,
                grouped(flow),
                every,
                str(until or ""),
            )
        )
        if as_json:
            listed = {"id": record.id, "raised": said.raised, "status": said.status, "flow": flow}
            listed |= {
                "alerts": said.count,
                "posted_at": format_time(max(0, record.timestamp) * 1000),
            }
            sys.stdout.buffer.write(encode_json(listed | {"query": query}) + b"\n")
    if not rows:
        say("no watch is standing")
    elif not as_json:
        console().print(table_of(("watch", "last said", "flow", "every", "until"), rows))
