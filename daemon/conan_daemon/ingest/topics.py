"""The payments topics: how their messages are read, and what their retention means."""

from collections.abc import Iterator
from typing import NamedTuple

from confluent_kafka import Message

from conan_daemon.config.tables import WindowTable
from conan_daemon.health.problems import Problems
from conan_daemon.ingest.decoder import TopicDecoder
from conan_daemon.kafka.clients import Clients
from conan_daemon.kafka.cluster import Cluster, Retention
from conan_stream.intake.decode import Decoded
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.pipeline import TOPIC, Pipeline
from conan_stream.intake.rules import Taken
from conan_stream.intake.sources.messages.sampling import TopicLayout
from conan_stream.intake.table import Chunk, Topic
from conan_stream.model.time import HOUR, parse_duration

_SAMPLE, _LARGEST_SAMPLE = 8, 2**16  # messages of a batch, and bytes
_SAMPLED_ONE_IN = 500  # at least


class TopicReader:
    """Messages as a source for the pipeline. Raises BrokerError while a Schema Registry that it
    needs is down."""

    def __init__(self, decoder: TopicDecoder, layout: TopicLayout | None = None) -> None:
        self._decoder, self.layout = decoder, layout or TopicLayout(decoder.form)
        self._pipeline = Pipeline(TOPIC._replace(max_future=decoder.max_future))

    def read(self, messages: list[Message], sample: int = _SAMPLE) -> Taken:
        """`sample` messages are read whole, for fields that the layout does not know yet."""
        some = messages[:: min(-(-len(messages) // sample), _SAMPLED_ONE_IN) or 1]
        small = [message for message in some if len(message.value() or b"") <= _LARGEST_SAMPLE]
        self.layout.learn_from([change.after for change in self._decoder.changes(small)])

        def chunks(_: PaymentFormat, places: dict[str, int]) -> Iterator[Chunk]:
            yield Chunk(self._decoder.rows(messages, tuple(places)), range(len(messages)))

        samples = self.layout.samples
        table = Topic(list(samples), [list(samples.values())], chunks)
        [taken] = self._pipeline.run(table, self._decoder.form).taken
        return taken


class PaymentTopics(NamedTuple):
    names: list[str]
    clients: Clients
    cluster: Cluster
    decode: TopicDecoder  # for one thread at a time

    def read_again(self, messages: list[Message]) -> Decoded:
        """With a layout of their own, so that the window's learns nothing from them."""
        return TopicReader(self.decode).read(messages).decoded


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
