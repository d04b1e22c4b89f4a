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


@pytest.mark.parametrize(("keep", "low", "expected"), [(True, 45, [("HR", "low", "adult_limit")]), (False, 80, [])])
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
