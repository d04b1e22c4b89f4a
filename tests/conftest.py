import itertools

import pytest

_names = itertools.count()


@pytest.fixture
def store(tmp_path):
    """A Valkey of the test's own, at `.url`."""
    from service.store.embedded import EmbeddedStore

    with EmbeddedStore(tmp_path / "store") as embedded:
        yield embedded


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """A service with a fake clock, shared by a module's tests."""
    from service.store.embedded import EmbeddedStore
    from tests.services import ThreadService

    with EmbeddedStore(tmp_path_factory.mktemp("store")) as embedded, ThreadService(embedded.url) as running:
        running.store = embedded
        yield running


@pytest.fixture
def ward(service):
    """A new ward of the shared service."""
    return service.ward(f"ward{next(_names)}")
