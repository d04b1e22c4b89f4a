"""Stays, and what keeps a form from leaving a patient less watched unseen."""

import pytest

from service.wire import times


def warnings(document):
    return [(each["variable"], each["limit"], each["kind"]) for each in document["warnings"]]


def test_the_same_id_after_a_discharge_is_a_clean_stay_and_the_earlier_one_is_marked(ward):
    ward.play(200, HR=130, NIBP_S=80)
    first, ended = ward.get("/patients/p1"), times.text(ward.service.clock())
    ward.request("DELETE", "/patients/p1")
    assert ward.get("/patients/p1/history", stay="current")["variables"]["HR"]["raw"] == [130] * 200
    ward.play(100)
    patient = ward.get("/patients/p1")
    assert (patient["admitted_at"] > first["admitted_at"], "NIBP_S" in patient["variables"]) == (True, False)

    whole, current = ward.get("/patients/p1/history"), ward.get("/patients/p1/history", stay="current")
    assert (len(whole["time"]), whole["discharges"], current["discharges"]) == (300, [ended], [ended])
    assert (current["variables"]["HR"]["raw"], set(current["variables"].get("NIBP_S", {}).get("raw", [None]))) == (
        [72] * 100,
        {None},
    )
    assert ward.get("/patients/p1/trend")["from"] == current["time"][0]
    assert ward.get("/patients/p1/trend", to=ended)["from"] == whole["time"][0]
    preview = ward.request("POST", "/patients/p1/limits/preview", {}).json()
    assert (preview["from"], preview["current"]["calls"]) == (current["time"][0], 0)


@pytest.mark.parametrize(
    "limits", [{"SpO2": {"low": 100}}, {"TEMP": {"high": 3.8}}, {"HR": {"low": None, "extreme_low": None, "high": 0}}]
)
def test_a_limit_that_every_reading_would_break_is_refused(ward, limits):
    ward.play(1)
    before = ward.get("/patients/p1")
    for method, path, body in (
        ("PUT", "limits", limits),
        ("POST", "limits/preview", limits),
        ("POST", "check", {"limits": limits}),
    ):
        answer = ward.request(method, f"/patients/p1/{path}", body)
        assert (answer.status_code, "would always ring" in answer.json()["detail"]) == (422, True)
    assert ward.get("/patients/p1") == before


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ({"SpO2": {"low": 9}}, [("SpO2", "low", "implausible")]),
        ({"TEMP": {"low": 3.8}}, [("TEMP", "low", "implausible")]),
        ({"RESP": {"high": 90}}, [("RESP", "high", "implausible")]),
        ({"SpO2": {"low": 75}}, [("SpO2", "low", "past_extreme")]),
        ({"SpO2": None}, [("SpO2", None, "off")]),
        ({"HR": {"low": None}}, [("HR", "low", "off")]),
        ({"HR": {"extreme_high": None}}, [("HR", "extreme_high", "off")]),
        ({"SpO2": {"low": 88, "high": 100}, "HR": {"low": 45, "high": 140}, "TEMP": {"high": 38.5}}, []),
    ],
)
def test_a_warning_is_foretold_and_then_stays_in_the_patients_document(ward, limits, expected):
    ward.play(1)
    checked = ward.request("POST", "/patients/p1/check", {"limits": limits}).json()
    assert (warnings(checked), warnings(ward.get("/patients/p1"))) == (expected, [])
    assert ward.request("PUT", "/patients/p1/limits", limits).json() == checked["limits"]
    assert ward.get("/patients")["patients"][0]["warnings"] == checked["new_warnings"]
    assert ward.request("POST", "/patients/p1/check", {}).json()["new_warnings"] == []


@pytest.mark.parametrize(("keep", "low", "expected"), [(True, 45, [("HR", "low", "adult_limit")]), (False, 90, [])])
def test_a_change_of_profile_shows_the_limits_that_will_result(ward, keep, low, expected):
    ward.request("PUT", "/patients/p1/limits", {"HR": {"low": 45}})
    change = {"profile": "neonate", "keep_limits": keep}
    checked = ward.request("POST", "/patients/p1/check", change).json()
    patient = ward.request("PUT", "/patients/p1", change).json()
    assert (patient["limits"], patient["warnings"]) == (checked["limits"], checked["warnings"])
    assert (patient["limits"]["HR"]["low"], warnings(patient)) == (low, expected)
    assert {"variable": "HR", "limit": "high", "from": 120, "to": 200} in checked["loosened"]


@pytest.mark.parametrize(
    ("method", "path", "body"),
    [("PUT", "", {"bed": "Bed 9"}), ("PUT", "/limits", {"HR": {"low": 45}}), ("DELETE", "", None)],
)
@pytest.mark.parametrize("colleague", ["limits", "label", "new stay"])
def test_a_change_that_its_sender_has_not_seen_is_not_overwritten(ward, method, path, body, colleague):
    def ask(revision):
        url, headers = f"{ward.path}/patients/p1{path}", {"If-Match": f'"{revision}"'}
        return ward.service.http.request(method, url, json=body, headers=headers).status_code

    ward.play(1)
    seen = ward.get("/patients/p1")["revision"]
    if colleague == "limits":
        ward.request("PUT", "/patients/p1/limits", {"HR": {"low": 60}})
    else:
        ward.request(*(("PUT", "/patients/p1", {"bed": "4"}) if colleague == "label" else ("DELETE", "/patients/p1")))
    ward.play(1)
    now = ward.get("/patients/p1")
    assert (ask(seen), ward.get("/patients/p1"), "Bed 9" in str(ward.get("/beds"))) == (412, now, False)
    ward.play(20, SpO2=70)
    assert ask(now["revision"]) == 200


def test_an_alarm_that_a_discharge_ends_is_logged_so_and_not_as_acknowledged(ward):
    ward.play(11, SpO2=70)
    assert ward.alarms()[0]["ended_by"] is None
    ward.request("DELETE", "/patients/p1")
    (alarm,) = ward.get("/alarms/log")["alarms"]
    assert (alarm["ended_by"], alarm["acknowledged_by"], alarm["shown"]) == ("discharge", None, False)


@pytest.mark.parametrize(
    ("named", "status", "left"),
    [("oximeter", 200, {"arterial"}), ("ABP_S,spo2", 200, set()), ("", 422, None), ("oximeter,x", 422, None)],
)
def test_one_sensors_standby_ends_alone(ward, named, status, left):
    ward.play(3)
    ward.request("POST", "/patients/p1/standby", {"variables": ["SpO2", "ABP_M"]})
    assert ward.request("DELETE", "/patients/p1/standby", variables=named).status_code == status
    assert set(ward.get("/patients/p1")["standbys"]) == ({"arterial", "oximeter"} if left is None else left)


def test_variables_that_are_gone_for_good_are_not_missed_until_they_are_back(ward):
    ward.play(20)
    ward.play(20, ABP_S=None, ABP_D=None)
    assert [each["condition"] for each in ward.alarms()] == ["no_signal"]
    assert ward.request("POST", "/patients/p1/retire", {"variables": ["ABP_S", "TEMP"]}).status_code == 422
    patient = ward.request("POST", "/patients/p1/retire", {"variables": ["ABP_S", "ART.D"]}).json()
    ward.play(90, ABP_S=None, ABP_D=None)
    assert (patient["retired"], ward.alarms()) == (["ABP_S", "ABP_D"], [])
    assert ward.get("/audit")["entries"][0]["action"] == "retire"
    ward.play(5)
    assert ward.get("/patients/p1")["retired"] == []
