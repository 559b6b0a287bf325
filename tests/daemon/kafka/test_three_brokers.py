import zlib

import pytest
from confluent_kafka.admin import NewTopic

from ops.kafka.local_kafka import LocalCluster
from tests.soak import soak
from tests.support.samples import pay
from tests.support.stack import Stack, cli, codes, delivery, eventually, start_kafka

S_TO_T = {"sources": ["s"], "sinks": ["t"]}
pytestmark = pytest.mark.heavy


@pytest.fixture(scope="module")
def cluster(kernels, tmp_path_factory):
    with start_kafka(tmp_path_factory.mktemp("cluster"), LocalCluster) as running:
        yield running


def new_stack(cluster, folder, **options):
    folder.mkdir()
    return Stack(cluster.address, folder, replicas=3, **options)


def on_one_broker_each(stack, role):
    topic = NewTopic(stack.topics[role], 3, replica_assignment=[[1], [2], [3]])
    stack.admin.create_topics([topic])[topic.topic].result()


def test_topics_get_three_replicas_and_check_reports_fewer(cluster, tmp_path):
    with new_stack(cluster, tmp_path / "stack") as stack:
        on_one_broker_each(stack, "alerts")
        daemon = stack.start()
        listed = stack.admin.list_topics(timeout=10).topics
        for role in ("queries", "dead_letters", "watches"):
            assert {len(p.replicas) for p in listed[stack.topics[role]].partitions.values()} == {3}
        checked = cli("check", "--config", daemon.config)
        assert (checked.returncode, checked.stdout.count("has only 1 replica")) == (1, 1)


def test_one_broker_dies(cluster, tmp_path):
    """With it go a third of the payments' leaders, and for some stacks a whole partition."""
    stacks = [new_stack(cluster, tmp_path / f"{n}", partitions=6 * (n < 3)) for n in range(4)]
    replicated, *thin_alerts, thin_payments = stacks
    with stacks[0], stacks[1], stacks[2], stacks[3]:
        for stack, mode in zip(thin_alerts, ("at_least_once", "exactly_once"), strict=True):
            on_one_broker_each(stack, "alerts")
            stack.start(**delivery(mode))
            stack.ask(**S_TO_T)
        on_one_broker_each(thin_payments, "payments")
        thin_payments.send("payments", [pay("s", "t", 1, 1)], partition=0)
        thin_payments.send("payments", [pay("s", "t", 20, 1)], partition=2)
        for role in ("queries", "alerts", "dead_letters", "watches"):
            thin_payments.create(role)
        daemon = replicated.start()

        cluster.brokers[2].kill()
        try:
            for partition in range(6):
                replicated.send("payments", [pay("s", "t", 1, 1)], partition=partition)
            alert = replicated.ask(**S_TO_T)
            assert (alert.flow, alert.window.complete) == ("6.00", True)
            eventually(daemon.is_ready, 30)

            ids = [f"q{n}" for n in range(24)]
            stuck = [id for id in ids if zlib.crc32(id.encode()) % 3 == 2]
            for stack in thin_alerts:
                terms = [{"watch": {"every": "100ms"}} if n % 2 else {} for n in range(len(ids))]
                stack.send(
                    "queries", [S_TO_T | t | {"id": id} for id, t in zip(ids, terms, strict=True)]
                )
            for stack in thin_alerts:
                for id in set(ids) - set(stuck):
                    stack.alert(id)
                assert len(stuck) > 4
                assert not any(map(stack.alerts, stuck))

            thin_payments.start(ready=False, queries={"catch_up": "1s"})
            alert = thin_payments.ask(**S_TO_T)
            assert (alert.flow, codes(alert)) == ("1.00", ["not_caught_up"])
        finally:
            cluster.brokers[2].start()
        for stack in thin_alerts:
            eventually(lambda: stack.committed() == 25)  # noqa: B023
        assert [len(eventually(lambda: thin_alerts[1].alerts(id))) for id in ids] == [1] * 24  # noqa: B023
        eventually(lambda: thin_payments.ask(**S_TO_T).flow == "21.00")


def test_a_short_soak(cluster, tmp_path):
    for figures in soak(cluster, tmp_path, faults=10, seed=3).values():
        assert figures["queries"] > 3
