import pytest
from hypothesis import HealthCheck, settings

from conan_daemon.kafka.embedded import embedded_broker
from conan_stream.warm_up import warm_up
from tests.support.stack import SASL_PASSWORD, Stack, start_kafka

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--write-surface", metavar="FILE", help="List today's public surface.")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests on Apache Kafka mostly wait, so the others run beside them, and never two of them."""
    begun = set()
    for item in items:
        if item.get_closest_marker("heavy_but_first"):
            if item.function in begun:
                item.add_marker(pytest.mark.heavy)
            begun.add(item.function)
        starts_its_own = hasattr(item.module, "start_kafka")
        uses_it = "apache_kafka" in item.fixturenames or (
            "either" in item.fixturenames and item.callspec.params["either"] == "kafka"
        )
        # The heavy ones stay together too, so that Spark is started once.
        other = "heavy" if item.get_closest_marker("heavy") else item.module.__name__
        item.add_marker(pytest.mark.xdist_group("kafka" if starts_its_own or uses_it else other))


@pytest.fixture(scope="session")
def kernels():
    """Compiled once here, so that daemons load them from the cache."""
    warm_up()


@pytest.fixture(scope="session")
def apache_kafka(tmp_path_factory):
    with start_kafka(tmp_path_factory.mktemp("kafka"), password=SASL_PASSWORD) as broker:
        yield broker


@pytest.fixture
def kafka(apache_kafka, kernels, tmp_path):
    """Fresh topics on Apache Kafka."""
    with Stack(apache_kafka.address, tmp_path) as stack:
        yield stack


@pytest.fixture
def embedded(kernels, tmp_path):
    """Fresh topics on librdkafka's embedded cluster."""
    with embedded_broker() as address, Stack(address, tmp_path, embedded=True) as stack:
        yield stack


@pytest.fixture(params=["embedded", "kafka"])
def either(request):
    return request.getfixturevalue(request.param)
