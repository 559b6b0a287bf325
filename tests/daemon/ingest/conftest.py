import pytest

from conan_daemon.kafka.embedded import embedded_broker
from tests.support.registry import Registry
from tests.support.topics import Topics


@pytest.fixture(scope="module")
def topics():
    with embedded_broker() as address, Registry() as registry:
        topics = Topics(address, registry)
        yield topics
        topics.close()
