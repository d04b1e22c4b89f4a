"""The ward is told when the service is short of room, for a patient or in its store."""

import shutil

import pytest
import redis

from service.engine import health
from tests.services import START, ThreadService, eventually, samples
from tests.test_service.test_gateways.test_hl7.feeds import Sender, mllp_service, oru


@pytest.fixture(autouse=True)
def prompt(monkeypatch):
    monkeypatch.setattr(health, "_LOOK_SECONDS", 0.02)
    monkeypatch.setattr(health, "_STORE_SECONDS", 0.02)


def shown(ward, condition):
    return [(each["priority"], each["detail"]) for each in ward.alarms() if each["condition"] == condition]


@pytest.mark.parametrize("cap", ["max_ward_patients", "max_patients"])
def test_a_patient_who_is_refused_at_a_cap_shows_on_the_ward(store, cap):
    with ThreadService(store.url, **{cap: 1}) as service:
        ward = service.ward("icu")
        ward.send(samples(1, START))
        assert ward.request("POST", "/samples", samples(12, START - 12, "new", HR=0)).status_code == 422
        ((priority, detail),) = eventually(lambda: shown(ward, "patient_refused"))
        assert priority == "high" and "new was turned away" in detail

        ward.request("POST", "/samples", [samples(1, START, f"wrong{number}")[0] for number in range(500)])
        service.clock.seconds += 20
        eventually(lambda: "wrong" in shown(ward, "patient_refused")[0][1])
        assert len(shown(ward, "patient_refused")) == 1

        service.clock.seconds += 60
        eventually(lambda: [each for each in ward.alarms() if not each["patient"] and each["cleared_at"]])


def test_so_does_one_whose_monitor_speaks_hl7(store):
    with mllp_service(store.url, max_ward_patients=1) as service, Sender(service) as sender:
        sender.send(oru("icu^^1", "p1"))
        with pytest.raises(AssertionError, match="most patients"):
            sender.send(oru("icu^^2", "p2"))
        assert "p2 was turned away" in eventually(lambda: shown(service.ward("icu"), "patient_refused"))[0][1]


def test_the_ward_is_warned_while_the_store_still_has_memory(store):
    with ThreadService(store.url) as service, redis.Redis.from_url(store.url, protocol=2) as client:
        ward = service.ward("icu")
        ward.send(samples(1, START))
        client.setrange("ballast", 40_000_000, "x")
        for share, priority in ((0.8, "low"), (0.92, "medium")):
            client.config_set("maxmemory", round(client.info("memory")["used_memory"] / share))
            eventually(lambda: [each[0] for each in shown(ward, "store_filling")] == [priority])  # noqa: B023
            assert ward.send(samples(1, START + 1))["durable"]
        client.config_set("maxmemory", 0)
        eventually(lambda: not shown(ward, "store_filling"))


def test_the_ward_is_warned_while_the_disk_still_has_room(store, monkeypatch):
    with ThreadService(store.url) as service:
        ward = service.ward("icu")
        ward.send(samples(1, START))
        nearly_full = shutil.disk_usage(store.directory)._replace(free=80 * 2**20)
        monkeypatch.setattr(shutil, "disk_usage", lambda _: nearly_full)
        ((priority, detail),) = eventually(lambda: shown(ward, "store_filling"))
        assert priority == "low" and "disk" in detail
