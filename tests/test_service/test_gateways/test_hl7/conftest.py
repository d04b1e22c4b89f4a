import pytest

from service.store.embedded import EmbeddedStore
from tests.test_service.test_gateways.test_hl7.feeds import Sender, mllp_service

SETTINGS = {
    "mllp_ward": "usual",
    "mllp_max_frame_bytes": 100_000,
    "codes": {"99ACME:7": "CVP", "MDC:150364": ""},
    "mllp_wards": {"3 WEST": "west"},
    "mllp_senders": {
        "BERLIN": {"zone": "Europe/Berlin"},
        "LIMITS": {"adopt_limits": True},
        "BARE": {"ward": "bare", "bed": "9"},
    },
}


@pytest.fixture(scope="package")
def service(tmp_path_factory):
    with EmbeddedStore(tmp_path_factory.mktemp("store")) as store, mllp_service(store.url, **SETTINGS) as running:
        running.store = store
        yield running


@pytest.fixture
def sender(service):
    with Sender(service) as connected:
        yield connected
