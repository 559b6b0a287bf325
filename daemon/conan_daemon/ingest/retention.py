"""What a payments topic's settings mean for the window."""

from conan_daemon.config.tables import WindowTable
from conan_daemon.health.problems import Problems
from conan_daemon.ingest.topics import PaymentTopics
from conan_daemon.kafka.cluster import Retention
from conan_stream.model.time import HOUR, parse_duration


def retention_fault(topic: str, retention: Retention | None, span: str) -> str | None:
    """Why a rebuild could not fill the window."""
    if retention is None:
        return None
    if retention.compacts:
        return (
            f"`{topic}` is compacted, so payments that share a key can vanish unseen before they "
            "are read; set cleanup.policy=delete"
        )
    if retention.milliseconds is not None and retention.milliseconds * 1000 < parse_duration(span):
        return (
            f"`{topic}` keeps payments for {retention.milliseconds * 1000 / HOUR:.4g} hours, which "
            f"is less than the span of {span}; raise its retention.ms"
        )
    return None


def latest_aged_out(retention: Retention | None, table: WindowTable, now: int) -> int | None:
    """The latest time of any payment that Kafka has deleted, if only age makes it delete."""
    if retention is None or retention.compacts or retention.bytes is not None:
        return None
    if retention.milliseconds is None or not table.skip_old:  # timestamps may be backdated
        return None
    return now - retention.milliseconds * 1000 + parse_duration(table.max_future)


def report_retention(topics: PaymentTopics, span: str, problems: Problems) -> None:
    faults = (retention_fault(name, topics.cluster.retention(name), span) for name in topics.names)
    problems.report("payments_topic", "; ".join(filter(None, faults)) or None)
