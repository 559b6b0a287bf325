"""Writing to Kafka and knowing that it arrived."""

import threading
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from conan_daemon.kafka.clients import BrokerError, Clients, describe

ONE_AT_A_TIME = {"linger.ms": 0, "batch.num.messages": 1}
_TOO_LARGE = (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE)


class Record(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes | None
    headers: dict[str, Any] = {}  # noqa: RUF012


class TooLarge(BrokerError):
    pass


def refusal(record: Record, error: KafkaError) -> BrokerError:
    kind = TooLarge if error.code() in _TOO_LARGE else BrokerError
    return kind(f"`{record.topic}` did not take a message: {describe(error)}")


class Publisher:
    """Unless `batched`, each record travels alone, so a refusal for size is about that record."""

    def __init__(self, clients: Clients, batched: bool = False) -> None:
        self._clients = clients
        self._settings = {"linger.ms": 5} if batched else ONE_AT_A_TIME
        self._producer = clients.producer(self._settings)
        self._replacing = threading.Lock()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._serve_reports, name="delivery", daemon=True)
        self._thread.start()

    def send(self, record: Record) -> Future[None]:
        """The future fails with a BrokerError unless the record is delivered."""
        delivered: Future[None] = Future()
        delivered.set_running_or_notify_cancel()  # a record that was sent cannot be cancelled

        def report(error: KafkaError | None, _: Message | None = None) -> None:
            if error is None:
                delivered.set_result(None)
            else:
                delivered.set_exception(refusal(record, error))

        topic, key, value, headers = record
        producer = self._producer
        try:
            producer.produce(topic, value, key, on_delivery=report, headers=headers)
        except BufferError:
            report(KafkaError(KafkaError._QUEUE_FULL))
        except KafkaException as error:
            if error.args[0].code() == KafkaError._FATAL:  # it will never send again
                self._replace(producer)
            report(error.args[0])
        return delivered

    def deliver(self, record: Record) -> None:
        self.send(record).result()

    def close(self) -> None:
        """Whatever is still undelivered fails."""
        self._closed.set()
        self._thread.join()
        self._producer.purge()
        self._producer.poll(0)

    def _replace(self, broken: Producer) -> None:
        with self._replacing:
            if self._producer is broken:
                self._producer = self._clients.producer(self._settings)
                broken.purge()
                for _ in range(10):  # others are waiting for its reports
                    with suppress(KafkaException, SystemError):
                        broken.flush(0.1)

    def _serve_reports(self) -> None:
        while not self._closed.is_set():
            try:
                self._producer.poll(0.1)
            except (KafkaException, SystemError):  # a fatal error, which `send` deals with
                self._closed.wait(0.1)
