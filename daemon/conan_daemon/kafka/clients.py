"""Every Kafka client is made here, from the user's settings and those the guarantees need."""

import logging
import pkgutil
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient

from conan_daemon import logs
from conan_daemon.config.tables import Config, ConfigError

Client = TypeVar("Client")
Partition = tuple[str, int]

_REPEAT_SECONDS = 30
_DEFAULTS = {
    "bootstrap.servers": "localhost:9092",
    "client.id": "conan-stream",
    "reconnect.backoff.max.ms": 2000,
    "socket.keepalive.enable": True,
    "socket.nagle.disable": True,
    # By default a client takes minutes to notice a dead broker, or an added partition.
    "topic.metadata.refresh.interval.ms": 5000,
}
_CONSUMING = {
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "isolation.level": "read_committed",
}

# librdkafka's own lines repeat its errors, and warn of each setting meant for the other kind of
# client, so they are shown only at the level `debug`.
_LIBRARY_LOG = logs.LOGGER.getChild("librdkafka")
_LIBRARY_LOG.addFilter(lambda _: logs.LOGGER.isEnabledFor(logging.DEBUG))


class BrokerError(RuntimeError):
    """Kafka did not do what was asked. The message says why."""


def describe(error: KafkaError | Exception | None) -> str:
    cause = error.args[0] if isinstance(error, KafkaException) else error
    return str(cause.str() if isinstance(cause, KafkaError) else cause)


def with_token_function(settings: dict[str, Any]) -> dict[str, Any]:
    """The config can only name `oauth_cb`, as `module:function`."""
    if (name := settings.get("oauth_cb")) is None:
        return settings
    try:
        function = pkgutil.resolve_name(name)
        if not callable(function):
            raise TypeError("it cannot be called")
    except Exception as error:  # importing runs the user's code
        raise ConfigError(f"[kafka] oauth_cb must name a `module:function`: {error}") from None

    def token(config: str) -> Any:
        try:
            return function(config)
        except Exception as error:  # the client would try again without saying why
            logs.error("oauth_cb_failed", reason=repr(error))
            raise

    return settings | {"oauth_cb": token}


class Clients:
    def __init__(self, config: Config) -> None:
        self._settings, self.group = config.kafka, config.group
        # Under KIP-848 the brokers, and not the members, set a group's timeouts.
        self.has_new_protocol = str(config.kafka.get("group.protocol")).lower() == "consumer"
        self._has_transactions = config.alerts.is_exactly_once
        self.authentication_failed = False
        self._last_error = ("", 0.0)
        self._logged: dict[int, float] = {}

    @property
    def recent_error(self) -> str:
        """Why connections have failed lately, if they have."""
        message, when = self._last_error
        return message if time.monotonic() - when < _REPEAT_SECONDS else ""

    def admin(self, auto_create: bool = False) -> AdminClient:
        return self._make(AdminClient, self._merged({}, {"allow.auto.create.topics": auto_create}))

    def producer(self, preferred: dict[str, Any]) -> Producer:
        preferred = {"message.timeout.ms": 30_000, "message.max.bytes": 2**24} | preferred
        return self._make(Producer, self._merged(preferred, {"enable.idempotence": True}))

    def transactional_producer(self, name: str, preferred: dict[str, Any]) -> Producer:
        # Whoever takes over from a dead instance waits this long for its open transaction.
        preferred = {"transaction.timeout.ms": 10_000, "message.max.bytes": 2**24} | preferred
        required = dict.fromkeys(("message.timeout.ms", "delivery.timeout.ms"))
        settings = self._merged(preferred, required | {"transactional.id": f"{self.group}.{name}"})
        with suppress(KeyError, ValueError):  # librdkafka says what is wrong with a value
            # librdkafka refuses a socket timeout that is longer than the transaction's.
            waits = (int(settings[key]) for key in ("socket.timeout.ms", "transaction.timeout.ms"))
            settings["socket.timeout.ms"] = min(waits)
        return self._make(Producer, settings)

    def build_each(self) -> None:
        """Raises ConfigError if librdkafka refuses the settings of any client that the daemon
        makes. None of them joins a group or begins a transaction."""
        self.admin()
        self.member().close()
        self.reader().close()
        self.producer({})
        if self._has_transactions:
            self.transactional_producer("unused", {})

    def reader(self, role: str = "reader", out_of_range: str = "earliest") -> Consumer:
        """A consumer that is given its partitions and offsets, and joins no group."""
        return self._make(Consumer, self.reader_settings(role, out_of_range))

    def reader_settings(
        self, role: str = "reader", out_of_range: str = "earliest"
    ) -> dict[str, Any]:
        preferred = {
            "check.crcs": True,  # or one flipped bit on a broker's disk could change an amount
            "fetch.queue.backoff.ms": 5,  # the default makes a fast consumer five times slower
            "queued.max.messages.kbytes": 32 * 1024,
        }
        required = _CONSUMING | {
            "group.id": f"{self.group}.{role}",
            "group.instance.id": None,
            "enable.partition.eof": True,
            "auto.offset.reset": out_of_range,
        }
        return self._merged(preferred, required)

    def member(self) -> Consumer:
        """The consumer of queries."""
        preferred: dict[str, Any] = {"check.crcs": True, "queued.max.messages.kbytes": 8 * 1024}
        if not self.has_new_protocol:
            preferred["partition.assignment.strategy"] = "cooperative-sticky"
            preferred["session.timeout.ms"] = 10_000
            preferred["heartbeat.interval.ms"] = 1000
        required = _CONSUMING | {"group.id": self.group, "auto.offset.reset": "earliest"}
        return self._make(Consumer, self._merged(preferred, required))

    def _merged(self, preferred: dict[str, Any], required: dict[str, Any]) -> dict[str, Any]:
        settings = _DEFAULTS | preferred | self._settings | required
        return {key: value for key, value in settings.items() if value is not None}

    def _make(self, kind: Callable[..., Client], settings: dict[str, Any]) -> Client:
        settings = with_token_function(settings)
        try:
            return kind(settings | {"error_cb": self._on_error, "logger": _LIBRARY_LOG})
        except (KafkaException, TypeError, ValueError) as error:
            raise ConfigError(f"[kafka] {describe(error)}") from None

    def _on_error(self, error: KafkaError) -> None:
        if error.code() == KafkaError._ALL_BROKERS_DOWN:
            return  # the error before it gave the cause
        message, now = describe(error), time.monotonic()
        if error.code() == KafkaError._AUTHENTICATION:
            self.authentication_failed = True
            message = f"authentication failed; check the SASL user name and password: {message}"
        self._last_error = message, now
        if now - self._logged.get(error.code(), -_REPEAT_SECONDS) >= _REPEAT_SECONDS:
            self._logged[error.code()] = now
            logs.warning("kafka_error", reason=message)
