"""Act once on each alert, although Kafka may deliver it twice.

python examples/consume_alerts.py localhost:9092 conan.alerts alerts.sqlite
"""

import json
import sqlite3
import sys
from typing import Any

from confluent_kafka import Consumer


def act(alert: dict[str, Any]) -> None:
    """Open a case here. Key it by `alert_id`, in case this program dies before it commits."""
    print(json.dumps([alert["query_id"], alert["status"], alert["flow"]]), flush=True)


def main(servers: str, topic: str, database: str) -> None:
    store = sqlite3.connect(database)
    store.execute("CREATE TABLE IF NOT EXISTS alerts (id TEXT PRIMARY KEY, status TEXT, body BLOB)")
    settings = {"auto.offset.reset": "earliest", "enable.auto.commit": False}
    consumer = Consumer({"bootstrap.servers": servers, "group.id": f"{topic}.cases", **settings})
    consumer.subscribe([topic])
    while True:
        message = consumer.poll(1)
        if message is None or message.error():
            continue
        alert = json.loads(message.value())
        key = alert["alert_id"], alert["status"]
        with store:
            # A repeat may have seen more payments. It replaces the first, and is news only if its
            # status differs.
            if not store.execute(
                "SELECT 1 FROM alerts WHERE id = ? AND status = ?", key
            ).fetchone():
                act(alert)
            store.execute("REPLACE INTO alerts VALUES (?, ?, ?)", (*key, message.value()))
        consumer.commit(message)


if __name__ == "__main__":
    main(*sys.argv[1:])
