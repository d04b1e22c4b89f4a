"""One replica, whose store is dead, frozen, full or forgetful."""

import shutil

import pytest

from alarms import Patient
from service.store import chunks, history
from tests.services import ThreadService, eventually, receive, samples
from tests.test_faults.wards import conditions, hear, stored, total


@pytest.fixture
def service(server):
    with ThreadService(server.url) as running:
        yield running


@pytest.fixture
def ward(service):
    return service.ward("icu")


def test_alarms_ring_without_the_store_and_everything_is_written_on_its_return(server, service, ward):
    ward.play(20)
    ward.play(1, "p2")
    with ward.socket("/alarms/stream") as stream:
        receive(stream, "snapshot")
        server.kill()
        hear(stream, "raised", "store_unavailable")
        answer = ward.request("POST", "/samples", samples(1, service.clock.seconds + 1))
        assert (answer.status_code, answer.json()["durable"], service.ready()) == (202, False, False)
        service.clock.seconds += 1
        assert ward.request("PUT", "/patients/p1/limits", {"HR": {"high": 60}}).status_code == 202
        ward.play(50)
        alarm = hear(stream, "raised", "high")["alarm"]
        assert ward.request("POST", f"/alarms/{alarm['id']}/acknowledge").status_code == 202
        eventually(lambda: ("p2", "no_signal") in conditions(ward))
        server.start()
        hear(stream, "cleared", "store_unavailable")
        shown = {each["condition"]: each for each in receive(stream, "snapshot")["alarms"]}
    assert shown.keys() == {"high", "no_signal"}
    assert (shown["high"]["id"], shown["high"]["acknowledged_by"]) == (alarm["id"], "anonymous")
    assert stored(ward) == 71
    assert "store_unavailable" in [each["condition"] for each in ward.get("/alarms/log")["alarms"]]
    assert total(service, "quietward_store_losses_total") == 0


def test_a_frozen_store_is_an_outage_and_its_late_commit_is_not_made_twice(server):
    with ThreadService(server.url, store_timeout_seconds=1) as service:
        ward = service.ward("icu")
        ward.play(20)
        with server.frozen():
            assert ward.play(20, SpO2=70)["durable"] is False
            assert conditions(ward) == [("", "store_unavailable"), ("p1", "low")]
        eventually(service.ready)
        assert stored(ward) == 40
    events = [fields for _, fields in server.client.xrange("qw:{icu}:events") if b'"low"' in fields[b"alarm"]]
    assert [each[b"event"] for each in events] == [b"raised"]


def test_past_the_backlog_bound_samples_are_refused(server):
    with ThreadService(server.url, max_backlog_samples=30) as service:
        ward = service.ward("icu")
        ward.play(1)
        server.kill()
        assert ward.play(30)["durable"] is False
        answer = ward.request("POST", "/samples", samples(1, service.clock.seconds + 1))
        assert (answer.status_code, "backlog of 30" in answer.json()["detail"]) == (503, True)
        server.start()
        eventually(service.ready)
        assert stored(ward) == 31


def test_a_patient_who_cannot_be_loaded_rings_on_default_limits_and_then_regains_their_own(server):
    with ThreadService(server.url) as before:
        before.ward("icu").request("PUT", "/patients/p1/limits", {"HR": {"high": 70}})
        before.ward("icu").play(5, HR=65)
    with ThreadService(server.url, before.clock) as service:
        ward = service.ward("icu")
        server.kill()
        ward.play(50, SpO2=70)
        assert conditions(ward) == [("", "store_unavailable"), ("p1", "limits_reset"), ("p1", "low")]
        server.start()
        eventually(service.ready)
        assert conditions(ward) == [("p1", "high"), ("p1", "low")]
        assert stored(ward) == 55


def test_a_store_out_of_memory_is_loud_and_is_still_read_for_limits_and_silent_beds(server, caplog):
    with ThreadService(server.url) as before:
        before.ward("icu").play(12, "latched", SpO2=70)
        before.ward("icu").request("POST", "/patients/latched/standby").raise_for_status()
        before.ward("icu").play(1, "silent")
        before.ward("icu").request("PUT", "/patients/p1/limits", {"HR": {"high": 70}})
    server.client.config_set("maxmemory", 1)
    with ThreadService(server.url, before.clock) as service:
        ward = service.ward("icu")
        assert ward.play(50)["durable"] is False
        expected = [("latched", "low"), ("p1", "high"), ("silent", "no_signal")]
        eventually(lambda: conditions(ward) == [("", "store_unavailable"), *expected])
        assert "maxmemory" in caplog.text
        server.client.config_set("maxmemory", 0)
        eventually(service.ready)
        assert conditions(ward) == expected


def test_every_reminder_sounds_in_a_long_outage(server, service, ward):
    ward.play(20, SpO2=70)
    with ward.socket("/alarms/stream") as stream:
        (alarm,) = receive(stream, "snapshot")["alarms"]
        server.kill()
        hear(stream, "raised", "store_unavailable")
        for _ in range(2):
            ward.request("POST", f"/alarms/{alarm['id']}/acknowledge").raise_for_status()
            service.clock.seconds += 1000
            hear(stream, "reminded", "low")
    server.start()


def test_a_store_that_went_back_in_time_is_loud_and_displays_are_resynchronised(server, service, ward, tmp_path):
    ward.play(20)
    shutil.copytree(server.directory / "appendonlydir", tmp_path / "earlier")
    ward.request("PUT", "/patients/p1/limits", {"HR": {"high": 70}}).raise_for_status()
    with ward.socket("/alarms/stream") as stream:
        receive(stream, "snapshot")
        server.kill()
        shutil.copytree(tmp_path / "earlier", server.directory / "appendonlydir", dirs_exist_ok=True)
        server.start()
        alarm = hear(stream, "raised", "state_lost")["alarm"]
    assert (alarm["patient"], alarm["priority"]) == (None, "high")
    assert ward.play(1)["durable"]
    assert conditions(ward) == [("", "state_lost")]
    assert total(service, "quietward_store_losses_total") == 1


def test_a_bed_that_is_silent_when_the_store_is_emptied_still_rings(server, service, ward):
    ward.play(5)
    server.client.flushall()
    eventually(lambda: ("p1", "state_lost") in conditions(ward))
    service.clock.seconds += 20
    eventually(lambda: ("p1", "no_signal") in conditions(ward))
    assert conditions(ward) == [("", "state_lost"), ("p1", "no_signal"), ("p1", "state_lost")]


def test_damaged_history_does_not_cost_live_samples(server, service, ward, monkeypatch):
    monkeypatch.setattr(history, "PACK_BYTES", 1000)
    began = service.clock.seconds
    ward.play(40)
    eventually(lambda: server.client.exists("qw:{icu}:chunks:p1"))
    monkeypatch.setattr(chunks, "unpack", lambda _: 1 / 0)
    receipt = ward.send(samples(1, began + 1, HR=71) + samples(1, service.clock.seconds + 1))
    assert (receipt["accepted"], receipt["durable"]) == (1, True)
    assert total(service, "quietward_internal_errors_total") == 1


@pytest.mark.parametrize("step", ["plan", "judge", "save"])
def test_a_bug_met_by_one_patient_costs_no_other_and_is_loud(ward, monkeypatch, step):
    works = getattr(Patient, step)
    monkeypatch.setattr(Patient, step, lambda self, *more: 1 / 0 if self.id == "bad" else works(self, *more))
    assert ward.request("POST", "/samples", samples(3, patient="bad") + samples(3)).status_code == 500
    eventually(lambda: ward.request("GET", "/patients/p1/history").is_success)
    assert stored(ward) == 3
    (alarm,) = eventually(ward.alarms)
    assert (alarm["condition"], "alarms of bad" in alarm["detail"]) == ("state_lost", True)
