from functools import partial
from urllib.parse import quote

import pytest
import redis

from service.store.embedded import EmbeddedStore
from tests.test_service.test_gateways.test_hl7.feeds import Sender, adt, census, mllp_service, oru

SETTINGS = {
    "mllp_ward": "usual",
    "mllp_max_frame_bytes": 100_000,
    "codes": {"99ACME:7": "CVP", "MDC:150364": ""},
    "mllp_wards": {"3 WEST": "west"},
    "mllp_senders": {
        "BERLIN": {"zone": "Europe/Berlin"},
        "LIMITS": {"adopt_limits": True},
        "SLOW": {"interval": 60},
        "BARE": {"ward": "bare", "bed": "9"},
    },
}


@pytest.fixture(scope="package")
def service(tmp_path_factory):
    with EmbeddedStore(tmp_path_factory.mktemp("store")) as store, mllp_service(store.url, **SETTINGS) as running:
        running.store = store
        yield running


@pytest.fixture
def ward(service, ward):
    """Afterwards the service forgets every ward, as each costs it time for as long as it has patients."""
    yield ward
    for each in service.http.get("/v1/wards").json()["wards"]:
        for patient in census(service.ward(quote(each["id"], safe=""))) if each["patients"] else ():
            service.http.delete(f"/v1/wards/{quote(each['id'], safe='')}/patients/{quote(patient, safe='')}")
    with redis.Redis.from_url(service.store.url) as store:
        store.delete("qw:{/}:wards")


@pytest.fixture
def sender(service):
    with Sender(service) as connected:
        yield connected


@pytest.fixture(scope="package")
def replica(service):
    with mllp_service(service.store.url, service.clock) as running:
        yield running


@pytest.fixture
def bed(ward):
    """Makes a writer of one monitor's messages."""
    return lambda patient, number=1, **options: partial(oru, f"{ward.name}^^{number}", patient, **options)


@pytest.fixture
def his(ward, sender):
    """Sends an ADT message, about a patient whom no other test has."""

    def send(event, place, patient="a", prior="", **visit):
        place, prior = (each.replace("@", ward.name) for each in (place, prior))
        message = adt(event, place, patient and ward.name + patient, sender.clock.seconds, prior, **visit)
        code, note = sender.ask(message)
        assert code == "AA", note
        return note

    return send
