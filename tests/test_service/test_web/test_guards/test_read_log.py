import asyncio

from service.access.read_log import ReadLog
from service.store.connection import StoreRefuses
from tests.services import START
from tests.test_service.test_web.test_guards.conftest import bearer


def reads(ward, **query):
    return [(each["by"], each["action"], each["patient"]) for each in ward.get("/audit/reads", **query)["entries"]]


def test_reads_of_a_record_are_logged_and_the_live_view_is_not(locked):
    ward, viewer = locked.ward("reads"), bearer(locked.secrets["viewer"])
    ward.play(20, "p/1", SpO2=70)

    def read(path):
        return locked.http.get(ward.path + path, headers=viewer)

    for live in ("/patients", "/patients/p%2F1", "/alarms", "/patients/p%2F1/trend"):
        assert read(live).status_code == 200
    # Nor is a request that shows nothing, which would store the id of a patient who has been erased.
    for empty in ("/patients/gone/history", "/alarms/log?patient=gone", "/fhir/Observation?patient=gone"):
        read(empty)
    assert read("/patients/p%2F1/history?max_points=0").status_code == 422
    assert reads(ward) == []

    observation = read("/fhir/Observation?patient=p/1").json()["entry"][0]["resource"]["id"]
    for path in (f"/fhir/Observation/{observation}", "/patients/p%2F1/segments", "/patients/p%2F1/trend?seconds=7200"):
        read(path).raise_for_status()
    read("/alarms/log")
    read(f"/patients/p%2F1/history?format=csv&from={START}")
    actions = ["history", "trend", "segments", "fhir", "fhir"]
    assert reads(ward, patient="p/1") == [("viewer", action, "p/1") for action in actions]
    assert reads(ward)[1] == ("viewer", "alarm_log", None)
    (newest,) = ward.get("/audit/reads", limit=1)["entries"]
    assert (newest["format"], newest["from"], newest["address"]) == ("csv", str(START), "127.0.0.1")
    assert ward.get("/audit")["entries"] == []
    assert read("/audit/reads").status_code == 403


def test_a_chart_that_keeps_asking_is_logged_once_in_ten_minutes(locked):
    ward = locked.ward("chart")
    ward.play(5)
    for expected in (10, 11):
        for _ in range(15):
            ward.get("/patients/p1/history")
        assert len(reads(ward)) == expected
        locked.clock.seconds += 600


def test_exports_are_logged_and_erasure_takes_the_patient_out_of_the_log(locked):
    ward = locked.ward("erasing")
    ward.play(5, "MRN77")
    ward.request("POST", "/device-alarms", {"patient": "MRN77", "text": "Leads off"}).raise_for_status()
    for path in ("/patients/MRN77/history", "/device-alarms", "/report"):
        ward.request("GET", path, format="csv").raise_for_status()
    assert reads(ward) == [("admin", "report", None), ("admin", "device_alarms", None), ("admin", "history", "MRN77")]
    locked.clock.seconds += 120
    ward.request("POST", "/patients/MRN77/erase").raise_for_status()
    assert ward.request("GET", "/patients/MRN77/history").status_code == 404
    assert "MRN77" not in ward.request("GET", "/audit/reads").text


def test_entries_wait_for_a_store_that_is_full():
    class Store:
        full, written = True, ()

        async def call(self, *command):
            if self.full:
                raise StoreRefuses("OOM")
            self.written += (command[-1],)

    async def run():
        read_log = ReadLog(store, lambda: 0)
        read_log.record("icu", "Ana", "history", "p1", {})
        await read_log.save_all()
        store.full = False
        await read_log.save_all()
        await read_log.save_all()

    store = Store()
    asyncio.run(run())
    assert store.written == (b'{"time":"1970-01-01T00:00:00Z","by":"Ana","action":"history","patient":"p1"}',)
