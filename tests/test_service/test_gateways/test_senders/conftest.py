import pytest

from service.store.embedded import EmbeddedStore
from tests.test_service.test_gateways.test_hl7.feeds import Sender, mllp_service

SETTINGS = {
    "mllp_ward": "icu",
    "mllp_senders": {"127.0.0.7": {"ward": "older", "bed": "1"}, "TOKYO": {"zone": "Asia/Tokyo"}},
    "vscapture_allow": ["127.0.0.0/8"],
    "vscapture_devices": {
        "theatre": {"bed": "OR 1", "units": {"EtCO2": "kPa"}, "codes": {"P1_Systolic": "ABP_S"}},
        "tokyo": {"zone": "Asia/Tokyo"},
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
