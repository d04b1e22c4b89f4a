import json
import subprocess
import time

import numpy as np
import psutil
import pytest
import redis

from service.store.connection import StoreAway
from tests.services import ROOT, Clock, ProcessService, ThreadService, eventually, quietward, receive, samples


def falling_pressure(ward, seconds):
    for second in seconds:
        ward.play(1, ABP_S=round(120 - second / 4 + np.random.default_rng(second).normal(0, 4)))


def store_of(service):
    (valkey,) = (child for child in psutil.Process(service.process.pid).children() if "valkey" in child.name())
    return valkey


def record(ward):
    return ward.get("/patients/p1/history"), ward.get("/alarms/log"), ward.get("/alarms/monitor")


@pytest.mark.slow
def test_a_restart_carries_on_where_it_stopped(store):
    with ThreadService(store.url) as service:
        falling_pressure(service.ward("undisturbed"), range(220))
        expected = record(service.ward("undisturbed"))
    assert expected[1]["alarms"]
    clock = Clock()
    for part in (range(67), range(67, 131), range(131, 220)):
        with ThreadService(store.url, clock) as service:
            falling_pressure(service.ward("restarted"), part)
            found = record(service.ward("restarted"))
    assert found == expected


def test_a_bed_that_went_silent_during_a_restart_rings(store):
    with ThreadService(store.url) as service:
        service.ward("icu").play(5)
    service.clock.seconds += 60
    with ThreadService(store.url, service.clock) as service:
        assert eventually(service.ward("icu").alarms)[0]["condition"] == "no_signal"


def test_a_damaged_checkpoint_is_loud_and_keeps_limits_and_alarms(store):
    with ThreadService(store.url) as service:
        service.ward("icu").request("PUT", "/patients/p1/limits", {"HR": {"high": 70}})
        service.ward("icu").play(50)
    with redis.Redis.from_url(store.url) as client:
        client.hset("qw:{icu}:states", "p1", client.hget("qw:{icu}:states", "p1")[:-9])
    with ThreadService(store.url, service.clock) as service:
        ward = service.ward("icu")
        ward.play(1)
        assert [alarm["condition"] for alarm in ward.alarms()] == ["state_lost", "high"]
        assert ward.get("/patients/p1/limits")["HR"]["high"] == 70


def test_a_store_that_was_emptied_is_loud_and_is_written_again(store):
    with ThreadService(store.url) as service, redis.Redis.from_url(store.url) as client:
        ward = service.ward("icu")
        ward.play(40, SpO2=86)
        client.flushall()
        ward.play(1, SpO2=86)
        eventually(lambda: len(ward.alarms()) == 3)
        found = {(alarm["patient"], alarm["condition"]) for alarm in ward.alarms()}
        assert found == {(None, "state_lost"), ("p1", "state_lost"), ("p1", "low")}
        service.clock.seconds += 20
        eventually(lambda: "no_signal" in conditions(ward))


def test_alarms_ring_while_the_store_is_away_and_the_backlog_follows(store):
    with ThreadService(store.url) as service, redis.Redis.from_url(store.url) as client:
        ward = service.ward("icu")
        ward.play(60)
        with ward.socket("/alarms/stream") as stream:
            receive(stream, "snapshot")
            client.config_set("maxmemory", 1)
            assert ward.play(40, SpO2=86)["durable"] is False
            assert [receive(stream)["alarm"]["condition"] for _ in range(2)] == ["store_unavailable", "low"]
            assert not service.ready()
            client.config_set("maxmemory", 0)
            assert receive(stream)["event"] == "cleared"
            assert [alarm["condition"] for alarm in receive(stream)["alarms"]] == ["low"]
        assert ward.play(1, SpO2=86)["durable"]
        assert len(ward.get("/patients/p1/history")["time"]) == 101


@pytest.mark.slow
def test_the_embedded_store_is_exclusive_survives_a_kill_and_stops_with_the_service(tmp_path):
    with ProcessService("--data-dir", tmp_path) as service:
        service.ward("icu").send(samples(70, time.time() - 70))
        second = subprocess.run(quietward("serve", "--port", 0, "--data-dir", tmp_path), cwd=ROOT, capture_output=True)
        assert (second.returncode, b"in use by another Quietward" in second.stderr) == (2, True)
        leftover = store_of(service)
        service.kill()
        assert len(service.start().ward("icu").get("/patients/p1/history")["time"]) == 70
        assert not leftover.is_running() or leftover.status() == psutil.STATUS_ZOMBIE
        valkey = store_of(service)
        assert service.stop() == 0
        assert not valkey.is_running()


def conditions(ward):
    return sorted(alarm["condition"] for alarm in ward.alarms())


def test_what_is_due_by_the_clock_survives_a_restart(store):
    with ThreadService(store.url) as service:
        ward = service.ward("icu")
        ward.request("PUT", "/patients/never", {"bed": "1"})
        ward.play(3, "away")
        ward.request("POST", "/patients/away/standby", {"seconds": 200})
        # As the first format had it, a patient who had sent nothing had no deadline.
        ward.request("PUT", "/patients/old", {"bed": "2"})
    with redis.Redis.from_url(store.url) as client:
        client.zrem("qw:{icu}:deadlines", "old")
    service.clock.seconds += 310
    with ThreadService(store.url, service.clock) as service:
        eventually(lambda: len(service.ward("icu").alarms()) == 3)
        assert conditions(service.ward("icu")) == ["no_signal"] * 3


def test_a_profile_that_has_vanished_rings_and_staffs_limits_stay(store):
    with ThreadService(store.url, profiles={"infants": {"limits": {"HR": {"low": 100, "high": 180}}}}) as service:
        ward = service.ward("icu")
        ward.request("PUT", "/patients/p1", {"profile": "infants"})
        ward.request("PUT", "/patients/p1/limits", {"SpO2": {"low": 93}})
        ward.play(3, HR=130, PULSE=130)
    with ThreadService(store.url, service.clock) as service:
        ward = service.ward("icu")
        ward.play(1)
        (alarm,) = ward.alarms()
        assert (alarm["condition"], "infants" in alarm["detail"]) == ("limits_reset", True)
        periods = ward.get("/patients/p1/limits/history")["periods"]
        assert [each["limits"]["HR"]["low"] for each in periods[-2:]] == [100, 50]
        assert ward.get("/patients/p1/limits")["SpO2"]["low"] == 93
        assert ward.request("POST", f"/alarms/{alarm['id']}/acknowledge").json()["shown"] is False
        assert ward.alarms() == []


@pytest.mark.parametrize(("fields", "rings"), [({"low": 85}, True), (False, True), ({"low": 92}, False)])
def test_a_change_of_the_config_file_that_loosens_a_limit_is_shown_and_audited(store, fields, rings):
    with ThreadService(store.url) as service:
        service.ward("icu").play(3)
    with ThreadService(store.url, service.clock, profiles={"default": {"limits": {"SpO2": fields}}}) as service:
        ward = service.ward("icu")
        ward.play(1)
        assert [(each["condition"], "SpO2 low" in each["detail"]) for each in ward.alarms()] == [
            ("limits_reset", True)
        ] * rings
        entries = ward.get("/audit")["entries"]
        assert [(each["by"], each["before"]["SpO2"]["low"]) for each in entries] == [("configuration", 90)] * rings


def test_default_limits_that_stand_in_during_an_outage_ring_until_the_store_is_back(store, monkeypatch):
    async def away(*_, **__):
        raise StoreAway("cut off")

    with ThreadService(store.url) as service:
        service.ward("icu").request("PUT", "/patients/known/limits", {"HR": {"low": 70}})
    with ThreadService(store.url, service.clock) as service:
        ward = service.ward("icu")
        told = []
        service.engine.on_unstored.append(lambda _, event: told.append((event.change, json.loads(event.document))))
        with monkeypatch.context() as patch:
            for method in ("call", "run", "commit"):
                patch.setattr(service.engine.store, method, away)
            assert ward.request("PUT", "/patients/known", {"bed": "1"}).status_code == 202
            for patient in ("known", "new"):
                assert ward.play(1, patient)["durable"] is False
            assert conditions(ward) == ["limits_reset", "limits_reset", "store_unavailable"]
        eventually(lambda: ward.alarms() == [])
        assert [change for change, alarm in told if alarm["patient"] == "known"] == ["raised", "cleared"]
        assert [ward.get(f"/patients/{each}/limits")["HR"]["low"] for each in ("known", "new")] == [70, 50]
