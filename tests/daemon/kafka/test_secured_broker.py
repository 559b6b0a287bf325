"""One Apache Kafka with an authorizer, tokens, and a short session for the new group protocol."""

import re
import time

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
)

from conan_daemon.cli.check import run_check
from conan_daemon.config.file import load_config
from conan_daemon.kafka.clients import Clients
from conan_daemon.kafka.damage import first_readable
from conan_daemon.kafka.rights import Rights
from tests.support.samples import ROOT
from tests.support.stack import Stack, cli, delivery, eventually, start_kafka

pytestmark = pytest.mark.heavy

LOGIN = "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule"
SETTINGS = {
    "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
    "super.users": "User:ANONYMOUS",  # the tests, which use the plain listener
    "sasl.enabled.mechanisms": "OAUTHBEARER",
    "listener.name.sasl_plaintext.oauthbearer.sasl.jaas.config": (
        f'{LOGIN} required unsecuredLoginStringClaim_sub="broker";'
    ),
    "connections.max.reauth.ms": "3600000",  # so that a connection ends when its token does
    "group.consumer.min.session.timeout.ms": "3000",
    "group.consumer.session.timeout.ms": "3000",
    "group.consumer.min.heartbeat.interval.ms": "500",
    "group.consumer.heartbeat.interval.ms": "500",
}
ON_TOPICS = {
    "payments": ["Read", "DescribeConfigs"],
    "queries": ["Read", "Write"],
    "alerts": ["Write"],
    "dead_letters": ["Write"],
    "watches": ["Read", "Write", "DescribeConfigs"],
}
# Each is a kind of resource, what follows the group's name in its name, and an operation.
GROUP, TRANSACTIONS = ("group", "", "Read"), ("transactional_id", ".", "Write")
NEEDED = [("topic", f".{role}", right) for role, rights in ON_TOPICS.items() for right in rights]
NEEDED += [
    GROUP,
    ("group", ".dead-letters", "Read"),
    ("group", ".reader", "Describe"),
    TRANSACTIONS,
]
PAYMENT = {"id": "1", "from": "s", "to": "t", "amount": "5", "time": "2026-03-01T09:00:00Z"}
S_TO_T = {"sources": ["s"], "sinks": ["t"]}


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with start_kafka(tmp_path_factory.mktemp("kafka"), password="unused", settings=SETTINGS) as one:
        yield one


class Secured(Stack):
    """The daemon's user is named after its group, but not the same, since the name is a secret."""

    def __init__(self, broker, folder):
        super().__init__(broker.address, folder, partitions=1)
        self.login = {
            "bootstrap.servers": broker.sasl_address,
            "security.protocol": "SASL_PLAINTEXT",
            "sasl.mechanism": "OAUTHBEARER",
            "sasl.oauthbearer.config": f"user-{self.name}",
            "oauth_cb": "tests.support.tokens:token",
        }
        for role in ("queries", "alerts", "dead_letters"):
            self.create(role, 1)
        self.create("watches", 1, **{"cleanup.policy": "compact"})
        self.send("payments", [PAYMENT])

    def allow(self, rights):
        acls = [self._acl(AclBinding, *right) for right in rights]
        for done in self.admin.create_acls(acls).values():
            done.result()
        eventually(lambda: all(map(self._has, rights)))

    def revoke(self, right):
        for done in self.admin.delete_acls([self._acl(AclBindingFilter, *right)]).values():
            done.result()
        eventually(lambda: not self._has(right))

    def _has(self, right):
        return self.admin.describe_acls(self._acl(AclBindingFilter, *right)).result()

    def _acl(self, make, kind, suffix, operation):
        return make(
            ResourceType[kind.upper()],
            self.name + suffix,
            ResourcePatternType["PREFIXED" if suffix == "." else "LITERAL"],
            f"User:user-{self.name}",
            "*",
            AclOperation[operation.replace("Configs", "_configs").upper()],
            AclPermissionType.ALLOW,
        )

    def config(self, port=0, kafka=(), **tables):
        path = super().config(port, kafka=self.login | dict(kafka), **tables)
        if "group.protocol" in kafka:  # librdkafka then refuses the members' own timeouts
            own = ', "session.timeout.ms" = 3000, "heartbeat.interval.ms" = 200'
            path.write_text(path.read_text().replace(own, ""))
        return path

    def in_words(self, kind, suffix, operation):
        what = "transactional ids that begin with" if suffix == "." else kind
        return f"{operation} on the {what} `{self.name}{suffix}`"


@pytest.fixture
def secured(broker, kernels, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)  # where child processes find the token function
    with Secured(broker, tmp_path) as stack:
        yield stack


def test_each_right_that_is_missing_is_named_and_no_other(secured, capsys):
    config = load_config(secured.config(scan={"enabled": True}, **delivery("exactly_once")))
    secured.allow(NEEDED)
    assert run_check(config), capsys.readouterr().out
    for right in NEEDED:
        secured.revoke(right)
        rights = Rights(config, Clients(config))  # some rights are tried only until they are held
        assert rights.fault() == f"Kafka's ACLs do not allow {secured.in_words(*right)}"
        secured.allow([right])


def test_check_tells_describing_a_group_from_reading_it_and_tries_a_missing_topic(secured, capsys):
    secured.allow([*set(NEEDED) - {GROUP}, ("group", "", "Describe"), ("topic", ".new", "Write")])
    assert not run_check(load_config(secured.config(topics={"alerts": f"{secured.name}.new"})))
    create = secured.in_words("topic", ".new", "Create")
    assert f"do not allow {create}; {secured.in_words(*GROUP)}\n" in capsys.readouterr().out


def test_a_daemon_says_what_it_lacks_and_recovers_when_it_is_allowed(secured):
    lacking = [GROUP, TRANSACTIONS, ("topic", ".payments", "DescribeConfigs")]
    secured.allow(set(NEEDED) - set(lacking))
    daemon = secured.start(False, **delivery("exactly_once"))
    eventually(lambda: daemon.get("/healthz")[0] and {"acls", "group"} <= daemon.problems.keys())
    assert all(secured.in_words(*right) in daemon.problems["acls"] for right in lacking)
    assert not daemon.is_ready()
    secured.allow(lacking)
    assert secured.ask(**S_TO_T).flow == "5.00"
    eventually(lambda: not daemon.problems)


def test_tokens_are_renewed_and_the_brokers_session_decides_a_takeover(secured, capsys):
    secured.allow([*NEEDED, ("group", "", "DescribeConfigs")])
    kafka = {"group.protocol": "consumer"}
    first = secured.start(kafka=kafka)
    assert secured.ask(**S_TO_T).flow == "5.00"
    first.kill()
    secured.start(kafka=kafka | {"sasl.oauthbearer.config": f"user-{secured.name} 10"})
    time.sleep(10)  # until its first tokens have run out
    secured.send("payments", [PAYMENT | {"id": "2"}])
    assert secured.ask(**S_TO_T).flow == "10.00"
    assert run_check(load_config(secured.config(kafka=kafka)))
    assert "a dead instance's queries wait 3 s" in capsys.readouterr().out


def test_the_search_past_a_damaged_batch_gets_a_token_too(secured):
    secured.allow(NEEDED)
    clients = Clients(load_config(secured.config()))
    assert first_readable(clients, (secured.topics["payments"], 0), 0) == 0


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("no_such_module:token", "No module named"),
        ("tests.support.tokens:time", "cannot be called"),
        ("tests.support.tokens:no_token", "the token service is down"),
    ],
)
def test_a_token_function_that_does_not_work_is_named(secured, name, cause):
    done = cli("check", "--config", secured.config(kafka={"oauth_cb": name}))
    assert done.returncode and re.search(f"oauth_cb.*{cause}", done.stderr), done.stderr
