"""`conan-stream check`: what the daemon would meet, found out with no topic or group changed."""

import os
import socket
from collections import Counter
from contextlib import closing
from pathlib import Path

from confluent_kafka import Message

from conan_daemon.cli.history import check_history
from conan_daemon.config.tables import Config
from conan_daemon.ingest.decoder import TopicDecoder
from conan_daemon.ingest.framing import VALUE_SCHEMA, unframed, used_headers
from conan_daemon.ingest.topics import TopicReader, retention_fault
from conan_daemon.kafka.clients import BrokerError, Clients, Partition
from conan_daemon.kafka.cluster import Cluster, MissingTopic, known, name_all, required
from conan_daemon.kafka.reading import offset_of, partition_of, read_ranges
from conan_daemon.kafka.rights import Rights
from conan_daemon.logs import printable
from conan_daemon.terminal.tables import console, table_of
from conan_stream.intake.cdc.envelope import DELETES_ADVICE
from conan_stream.intake.columns.column_names import plays
from conan_stream.intake.finding_counts import FindingCounts
from conan_stream.intake.pipeline import outcomes_in_words
from conan_stream.model.batch import Batch, format_times
from conan_stream.model.money import format_amounts
from conan_stream.model.summary import counted
from conan_stream.report.columns import columns_in_a_line

_SAMPLE = 1000
_SHOWN = 5
_STYLES = {"ok": "green", "note": "yellow", "problem": "bold red"}


class _Findings(Counter[str]):
    def add(self, kind: str, text: str) -> None:
        self[kind] += 1
        console().print(printable(f"{kind:8} {text}"), style=_STYLES[kind], soft_wrap=True)


def run_check(config: Config) -> bool:
    """Returns whether it found no problem."""
    findings, clients, decode = _Findings(), Clients(config), TopicDecoder(config)
    clients.build_each()
    cluster = Cluster(clients)
    findings.add("ok", "the config is valid")
    _check_machine(config, findings)
    for finding in check_history(config) if config.history.url else ():
        findings.add(*finding)
    try:
        cluster.connect(may_create=False)
        findings.add("ok", f"reached the Kafka cluster {cluster.id}")
        if not cluster.is_embedded and (fault := Rights(config, clients).fault()):
            findings.add("problem", fault)
        if clients.has_new_protocol:
            findings.add("note", _takeover_in_words(cluster, config.group))
        topics = config.topics
        for topic in (topics.queries, topics.alerts, topics.dead_letters, topics.watches):
            try:
                count = len(cluster.layout([topic]).partitions)
                findings.add("ok", f"`{topic}` has {counted(count, 'partition')}")
                if topic == topics.watches and (fault := cluster.compaction_fault(topic)):
                    findings.add("problem", fault)
                _check_replicas(cluster, topic, "problem", findings)
            except MissingTopic as missing:
                findings.add("note", f"{missing}; the daemon will create it, if it is allowed to")
        for topic in topics.all_payments:
            recent = _recent(clients, cluster, topic, findings)
            if fault := retention_fault(topic, cluster.retention(topic), config.window.span):
                findings.add("problem", fault)
            _check_replicas(cluster, topic, "note", findings)
            _check_payments(topic, recent, decode, config, findings)
    except BrokerError as error:
        findings.add("problem", str(error))
    return not findings["problem"]


def _check_machine(config: Config, findings: _Findings) -> None:
    folder = Path(config.state.directory).absolute()
    nearest = next(path for path in (folder, *folder.parents) if os.path.exists(path))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        findings.add("problem", f"snapshots cannot be written to {folder}")
    host, port = config.http.address
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        findings.add("note", f"cannot listen on {config.http.listen} now: {error.strerror}")


def _takeover_in_words(cluster: Cluster, group: str) -> str:
    timeout = cluster.settings("group", group).get("consumer.session.timeout.ms")
    wait = f"{int(timeout) / 1000:g} s" if timeout else "45 s by default"
    return (
        f"with group.protocol=consumer, a dead instance's queries wait {wait}; only the brokers "
        "can shorten that, by group.consumer.session.timeout.ms and its minimum"
    )


def _check_replicas(cluster: Cluster, topic: str, kind: str, findings: _Findings) -> None:
    count, wanted = cluster.replicas(topic), cluster.replicas_wanted()
    if count < wanted:
        advice = f"give it {wanted}, or it is lost or stuck when a broker is"
        findings.add(kind, f"`{topic}` has only {counted(count, 'replica')}; {advice}")


def _recent(clients: Clients, cluster: Cluster, topic: str, findings: _Findings) -> list[Message]:
    partitions = cluster.layout([topic]).partitions
    written, ends = known(cluster.ends(partitions)), known(cluster.stable_ends(partitions))
    if silent := set(partitions) - ends.keys():
        findings.add("problem", f"Kafka gave no offset for {name_all(silent)}")
    if held := [p for p, end in ends.items() if end < written.get(p, 0)]:
        findings.add("note", f"an open transaction holds back {name_all(held)} for now")

    def on_damage(partition: Partition) -> None:
        findings.add("problem", f"{name_all([partition])} has a batch that fails its checksum")

    starts, each = required(cluster.starts(ends)), max(10, _SAMPLE // len(partitions))
    ranges = {p: range(max(starts[p], end - each), end) for p, end in ends.items()}
    with closing(clients.reader()) as consumer:
        return [message for batch in read_ranges(consumer, ranges, on_damage) for message in batch]


def _check_payments(
    topic: str, messages: list[Message], decode: TopicDecoder, config: Config, findings: _Findings
) -> None:
    if not messages:
        return findings.add("note", f"`{topic}` is empty, so there is nothing to read yet")
    reader, seen = TopicReader(decode), FindingCounts(config.payments)
    seen.add(taken := reader.read(messages, sample=len(messages)))
    batch, verdicts, rounded = taken.decoded
    outcomes = Counter(kept=batch.size, refused=len(verdicts.refused)) + verdicts.skipped
    counts = outcomes_in_words(outcomes)
    kind = "problem" if verdicts.refused or not batch.size else "ok"
    findings.add(kind, f"the last {counted(len(messages), 'message')} of `{topic}`: {counts}")
    first_with = {reason: row for row, reason in reversed(verdicts.refused.items())}
    for reason, count in Counter(verdicts.refused.values()).most_common(_SHOWN):
        message = messages[first_with[reason]]
        where = f"{name_all([partition_of(message)])} offset {offset_of(message)}"
        findings.add("problem", f"{counted(count, 'dead letter')}, as at {where}: {reason}")
    if rounded:
        findings.add("note", f"{counted(rounded, 'amount')} would be rounded; see `decimals`")
    may_miss_deletes = config.payments.reversals and not outcomes.keys() & {"delete", "tombstone"}
    if may_miss_deletes and any(change.may_hide_deletes for change in decode.changes(messages)):
        findings.add("note", DELETES_ADVICE)
    for finding in seen.findings():
        is_local = finding.accounts and not finding.may_hide_money  # few answers will meet it
        kind = "note" if finding.code == "not_payments" or is_local else "problem"
        findings.add(kind, finding.worded("config"))
    if not batch.size:
        return _suggest_settings(messages, list(reader.layout.samples), config, findings)
    findings.add("ok", columns_in_a_line(seen.traits().columns))
    if (batch.ids.starts == batch.ids.ends).any():
        findings.add("note", "some payments have no id, so a redelivery would count twice")
    return _show(batch.take(batch.times.argsort()[-_SHOWN:]), config.payments.decimals)


def _suggest_settings(
    messages: list[Message], columns: list[str], config: Config, findings: _Findings
) -> None:
    form = config.payments
    if form.format == "json" and not columns and _name_a_schema(messages):
        advice = 'set format = "avro" in [payments], or "protobuf" if they are that'
        findings.add("note", f"they look like Avro: {advice}")
    elif "op" in columns and form.envelope == "none":
        findings.add(
            "note", 'they look like change events: set envelope = "debezium" in [payments]'
        )
    elif columns:
        findings.add("note", f"their fields are: {', '.join(columns[:60])}")
        likely = {
            role: [name for name in columns if plays(role, name)]
            for role in ("from", "to", "amount", "time")
        }
        pairs = [f'{role} = "{names[0]}"' for role, names in likely.items() if len(names) == 1]
        if pairs and any(names != form.parts(role) for role, names in likely.items()):
            findings.add("note", f"try this in [payments]: fields = {{ {', '.join(pairs)} }}")


def _name_a_schema(messages: list[Message]) -> bool:
    in_header = any(VALUE_SCHEMA in headers for headers in used_headers(messages).values())
    return in_header or any(unframed(m.value() or b"")[0] is not None for m in messages)


def _show(batch: Batch, decimals: int) -> None:
    names = (texts.strings() for texts in batch[:3])
    values = format_amounts(batch.amounts.tolist(), decimals), format_times(batch.times)
    rows = zip(*names, *values, strict=True)
    console().print(table_of(("id", "from", "to", "amount", "time"), rows))
