import pytest

pytest.importorskip("ibis", reason="the `history` extra is not installed")

from tests.support.histories import Places
from tests.support.postgres import postgres
from tests.support.spark import spark_cluster


@pytest.fixture(scope="session")
def postgres_url():
    with postgres() as url:
        yield url


@pytest.fixture(scope="session")
def spark_url(tmp_path_factory):
    with spark_cluster(tmp_path_factory.mktemp("spark")) as url:
        yield url


@pytest.fixture
def places(tmp_path, request):
    return Places(tmp_path, request)
