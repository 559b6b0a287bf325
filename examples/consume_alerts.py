"""Act once on each alert, although Kafka may deliver it twice, or out of order.

python examples/consume_alerts.py localhost:9092 conan.alerts alerts.sqlite
"""

import json
import sqlite3
import sys
from typing import Any

from confluent_kafka import Consumer


def act(alert: dict[str, Any]) -> None:
    """Open or update the ticket of `query_id` here, and close those of the cases that it has taken
    in. Make it safe to repeat, in case this program dies before it commits."""
    case = alert.get("case") or {}
    news = [case.get("event", alert["event"]), case.get("merged", []), alert.get("changes")]
    print(json.dumps([alert["query_id"], alert["status"], alert["flow"], *news]), flush=True)


def is_news(store: sqlite3.Connection, alert: dict[str, Any]) -> bool:
    members = [[member["account"] for member in alert[side]] for side in ("sources", "sinks")]
    finding = json.dumps([alert["alert_id"], alert["status"], alert["flow"], members])
    # A watch's alerts are one story, and so are a case's. A one-off query's has only its repeats,
    # which may have seen more payments.
    sequence = alert.get("sequence", 0)
    story = f"watch {alert['query_id']}" if sequence else alert["alert_id"]
    last = store.execute("SELECT sequence, finding FROM stories WHERE id = ?", [story]).fetchone()
    if last and 0 < sequence <= last[0]:
        return False  # from an instance that had been replaced
    store.execute("REPLACE INTO stories VALUES (?, ?, ?)", (story, sequence, finding))
    return not last or last[1] != finding


def main(servers: str, topic: str, database: str) -> None:
    store = sqlite3.connect(database)
    store.execute("CREATE TABLE IF NOT EXISTS stories (id TEXT PRIMARY KEY, sequence, finding)")
    settings = {
        "auto.offset.reset": "earliest",
        "enable.auto.commit": False,
        "isolation.level": "read_committed",  # or aborted alerts of `exactly_once` would be read
        "check.crcs": True,
    }
    consumer = Consumer({"bootstrap.servers": servers, "group.id": f"{topic}.cases", **settings})
    consumer.subscribe([topic])
    while True:
        message = consumer.poll(1)
        if message is None or message.error():
            continue
        alert = json.loads(message.value())
        with store:
            if is_news(store, alert):
                act(alert)
        consumer.commit(message)


if __name__ == "__main__":
    main(*sys.argv[1:])
