"""`conan-stream watches`."""

import sys
from contextlib import closing, suppress
from decimal import Decimal

import msgspec

from conan_daemon.config.tables import Config
from conan_daemon.kafka.clients import Clients
from conan_daemon.kafka.cluster import Cluster, MissingTopic
from conan_daemon.terminal.output import say
from conan_daemon.terminal.tables import console, table_of
from conan_daemon.watches.records import WatchRecords
from conan_stream.messages.alert import encode_json
from conan_stream.messages.summary import grouped
from conan_stream.payments.time import format_time

_read_message = msgspec.json.Decoder(float_hook=Decimal).decode


def list_watches(config: Config, as_json: bool) -> None:
    clients = Clients(config)
    cluster = Cluster(clients)
    cluster.connect(may_create=False)
    with (
        closing(WatchRecords(clients, cluster, config.topics.watches)) as records,
        suppress(MissingTopic),
    ):
        records.sync()
    rows = []
    for record in filter(None, map(records.active, sorted(records.ids()))):
        published, query = record.published, _read_message(bytes(record.message).strip())
        every, until = query["watch"].get("every") or "10s", query["watch"].get("until")
        flow = published.flow if published.raised else None
        rows.append(
            (
                record.id,
                "raised" if published.raised else published.status,
                grouped(flow),
                every,
                str(until or ""),
            )
        )
        if as_json:
            listed = {
                "id": record.id,
                "raised": published.raised,
                "status": published.status,
                "flow": flow,
            }
            listed |= {
                "alerts": published.count,
                "posted_at": format_time(max(0, record.timestamp) * 1000),
            }
            sys.stdout.buffer.write(encode_json(listed | {"query": query}) + b"\n")
    if not rows:
        say("no watch is standing")
    elif not as_json:
        console().print(table_of(("watch", "last said", "flow", "every", "until"), rows))
