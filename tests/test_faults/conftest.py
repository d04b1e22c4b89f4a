import pytest

from tests.test_faults.stores import REDIS, Certificates, Server


@pytest.fixture
def server(tmp_path):
    """An external store of the test's own."""
    with Server(tmp_path / "server") as running:
        yield running


@pytest.fixture(scope="session")
def tls(tmp_path_factory):
    return Certificates(tmp_path_factory.mktemp("tls"))


@pytest.fixture
def store_tls(tls):
    """Certificates for a store, where one that speaks TLS is installed."""
    return tls if REDIS else None
