import pytest
from websockets.exceptions import InvalidStatus

from tests.services import eventually, receive, samples


def kinds(alarms):
    return [(alarm["variable"], alarm["condition"]) for alarm in alarms]


def test_a_subscriber_hears_an_alarm_from_start_to_end(ward):
    with ward.socket("/alarms/stream") as stream:
        assert receive(stream) == {"type": "snapshot", "cursor": "0-0", "alarms": []}
        ward.play(60)
        ward.play(40, SpO2=86)
        raised = receive(stream)
        assert (raised["event"], raised["alarm"]["source"]) == ("raised", "filtered")
        assert ward.alarms() == [raised["alarm"]]
        answer = ward.request("POST", f"/alarms/{raised['alarm']['id']}/acknowledge", {"by": "station 2"})
        assert answer.json()["acknowledged_by"] == "station 2"
        ward.play(90)
        assert [receive(stream)["event"] for _ in range(2)] == ["acknowledged", "cleared"]
        assert receive(stream, "heartbeat")
    assert ward.alarms() == []
    (logged,) = ward.get("/alarms/log")["alarms"]
    assert logged["cleared_at"] > logged["raised_at"]

    with ward.socket(f"/alarms/stream?after={raised['cursor']}") as resumed:
        assert [receive(resumed).get("event") for _ in range(3)] == ["acknowledged", "cleared", None]


def test_a_bad_cursor_is_refused(ward):
    with pytest.raises(InvalidStatus) as refused, ward.socket("/alarms/stream?after=soon"):
        pass
    assert refused.value.response.status_code == 422


def test_a_silent_bed_rings_by_the_servers_clock_unless_on_standby(ward):
    for patient in ("p1", "p2"):
        ward.play(2, patient)
    assert ward.request("POST", "/patients/p2/standby").json()["standby"]
    ward.service.clock.seconds += 20
    (alarm,) = eventually(ward.alarms)
    assert (alarm["patient"], alarm["condition"]) == ("p1", "no_signal")
    for patient in ("p1", "p2"):
        ward.play(1, patient)
    assert (ward.alarms(), ward.get("/patients/p2")["standby"]) == ([], True)
    ward.service.clock.seconds += 120
    ward.play(1, "p2")
    assert not ward.get("/patients/p2")["standby"]


def test_a_pause_expires(ward):
    ward.play(30, SpO2=86)
    assert ward.request("POST", "/patients/p1/pause", {"seconds": 5}).json()["paused_until"]
    assert ward.alarms()[0]["paused_until"]
    ward.service.clock.seconds += 6
    eventually(lambda: ward.get("/patients/p1")["paused_until"] is None)
    assert ward.alarms()[0]["paused_until"] is None


def test_high_priority_stays_until_acknowledged(ward):
    ward.play(12, SpO2=70)
    ward.play(120)
    (latched,) = ward.alarms()
    assert latched["cleared_at"]
    for _ in range(2):
        assert ward.request("POST", f"/alarms/{latched['id']}/acknowledge").status_code == 200
    assert ward.alarms() == []


def test_limits_apply_from_the_next_sample(ward):
    limits = ward.request("PUT", "/patients/p1/limits", {"hr": {"high": 70}}).json()
    assert limits["HR"] == {"low": 50, "high": 70, "extreme_low": 40, "extreme_high": 150}
    ward.play(45)
    assert kinds(ward.alarms()) == [("HR", "high")]
    assert ward.get("/patients/p1/limits") == limits


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "detail"),
    [
        ("PUT", "/patients/p1/limits", {"RESP": {"low": 5}, "HR": {"low": 130}}, 422, "HR: low (130) must be below"),
        ("PUT", "/patients/p1/limits", {"HR": {"lo": 1}}, 422, "HR.lo"),
        ("PUT", "/patients/p1/limits", {"HR": {"low": "1"}}, 422, "HR.low"),
        ("PUT", "/patients/p9/limits", {"XX": {"low": 1}}, 422, "unknown variable 'XX'"),
        ("PUT", "/patients/p1", {"bed": "4", "profile": "loud"}, 422, "profile: unknown profile 'loud'"),
        ("POST", "/patients/p1/pause", {"seconds": 10**6}, 422, "seconds"),
        ("POST", "/patients/p9/pause", None, 404, "patient"),
        ("DELETE", "/patients/p9", None, 404, "patient"),
        ("GET", "/patients/p9/history", None, 404, "patient"),
        ("GET", "/patients/p1/history?from=5&to=4", None, 422, "from"),
        ("GET", "/patients/p1/history?variables=XX", None, 422, "variables"),
        ("POST", "/alarms/none/acknowledge", None, 404, "id"),
        ("GET", "/nothing", None, 404, "Not Found"),
    ],
)
def test_a_bad_request_names_its_cause_and_changes_nothing(ward, method, path, body, status, detail):
    ward.play(1)
    before = ward.get("/patients")
    answer = ward.service.http.request(method, ward.path + path, json=body)
    assert (answer.status_code, answer.headers["content-type"]) == (status, "application/problem+json")
    assert detail in answer.json()["detail"]
    assert ward.get("/patients") == before


def test_discharge_ends_alarms_and_state_and_keeps_history(ward):
    ward.request("PUT", "/patients/p1", {"bed": "Bed 4"})
    ward.play(60, SpO2=70)
    assert ward.alarms()[0]["bed"] == "Bed 4"
    assert ward.request("DELETE", "/patients/p1").status_code == 200
    assert (ward.alarms(), ward.get("/patients")["patients"]) == ([], [])
    ward.play(1)
    assert ward.get("/patients/p1")["bed"] is None
    assert ward.get("/patients/p1/history")["variables"]["SpO2"]["filtered"][-2:] == [70, None]


def test_resending_does_not_undo_a_discharge(ward):
    batch = samples(20, ward.service.clock.seconds - 20, SpO2=70)
    ward.send(batch)
    ward.request("DELETE", "/patients/p1")
    assert ward.send(batch)["duplicate"] == 20
    assert (ward.alarms(), ward.get("/patients")["patients"]) == ([], [])
    receipt = ward.send(batch[-2:] + samples(1, ward.service.clock.seconds))
    assert (receipt["duplicate"], receipt["accepted"], ward.get("/patients/p1")["id"]) == (2, 1, "p1")


def test_the_logs_are_paged_and_filtered(ward):
    for _ in range(3):
        ward.play(25, SpO2=84)
        ward.play(140)
    ward.play(5, SpO2=89)
    ward.play(12, "p2", HR=30)
    everything = ward.get("/alarms/log", patient="p1")["alarms"]
    assert kinds(everything) == [("SpO2", "low")] * 3
    first = ward.get("/alarms/log", patient="p1", limit=2)
    second = ward.get("/alarms/log", patient="p1", limit=2, page=first["next"])
    assert (first["alarms"] + second["alarms"], second["next"]) == (everything, None)
    middle = everything[1]["raised_at"]
    assert ward.get("/alarms/log", **{"from": middle, "to": middle})["alarms"] == [everything[1]]
    assert [alarm["spared"] for alarm in ward.get("/alarms/monitor", patient="p1")["alarms"]] == [True] + [False] * 3


def test_displays_get_the_census_and_live_signals(ward):
    ward.play(60)
    with ward.socket("/signals/stream") as stream:
        assert [patient["id"] for patient in receive(stream)["patients"]] == ["p1"]
        ward.play(1, SpO2=88)
        (sample,) = receive(stream)["samples"]
        assert (sample["raw"]["SpO2"], sample["filtered"]["SpO2"], sample["pending"]) == (88, 97, ["SpO2"])
        ward.request("PUT", "/patients/p1", {"bed": "7"})
        assert receive(stream)["patient"]["bed"] == "7"
        ward.request("DELETE", "/patients/p1")
        assert receive(stream) == {"type": "discharged", "patient": "p1"}


def test_the_site_routes(service):
    assert service.http.get("/healthz").status_code == service.http.get("/readyz").status_code == 200
    assert "quietward_commit_seconds" in service.http.get("/metrics").text
    assert "/v1/wards/{ward}/samples" in service.http.get("/openapi.json").json()["paths"]


def test_one_patients_alarm_is_found_and_acknowledged_by_the_alarms_own_field_names(ward):
    for patient in ("p1", "p2"):
        ward.play(12, patient, SpO2=70)
    (alarm,) = ward.get("/alarms", patient="p2")["alarms"]
    answer = ward.request("POST", f"/alarms/{alarm['id']}/acknowledge", {"acknowledged_by": "station 2"}).json()
    assert (answer["patient"], answer["acknowledged_by"]) == ("p2", "station 2")


def test_a_page_number_is_refused_rather_than_answered_with_the_first_page(ward):
    answer = ward.request("GET", "/alarms/log", page=2)
    assert (answer.status_code, answer.json()["field"]) == (422, "page")
