"""Fitting limits to the patient: the notice, the preview, the limits over time, and calls a bed-day."""

import pytest

from service.wire import times
from tests.services import ThreadService, samples


def hover(ward, times_over):
    """Saturation that dips just under its limit for a minute in every seven. Returns the samples' seconds."""
    clock = ward.service.clock
    for _ in range(times_over):
        for seconds, saturation in ((360, 95), (60, 88)):
            batch = samples(seconds, clock.seconds + 1, SpO2=saturation)
            for start in range(0, seconds, 20):
                for second, sample in enumerate(batch[start : start + 20]):
                    sample["values"]["HR"] += second % 2
                clock.seconds += 20
                ward.send(batch[start : start + 20])
    return times_over * 420


def test_a_limit_that_keeps_calling_is_pointed_out_previewed_and_counted(ward):
    start = ward.service.clock.seconds
    seconds = hover(ward, 3)
    assert ward.get("/patients/p1")["recurring"] == []
    seconds += hover(ward, 1)
    (notice,) = ward.get("/patients/p1")["recurring"]
    assert (notice["variable"], notice["condition"], notice["limit"], notice["calls"]) == ("SpO2", "low", 90, 4)

    before = ward.get("/patients/p1"), ward.get("/audit")
    preview = ward.request("POST", "/patients/p1/limits/preview", {"spo2": {"low": 87}}).json()
    assert preview["current"] == {"calls": 4, "variables": {"SpO2": 4}}
    assert (preview["proposed"], preview["hours"]) == ({"calls": 0, "variables": {}}, round(seconds / 3600, 2))
    assert ward.request("POST", "/patients/p1/limits/preview", {}, hours=0.1).json()["proposed"]["calls"] == 1
    assert (ward.get("/patients/p1"), ward.get("/audit")) == before

    ward.request("PUT", "/patients/p1/limits", {"HR": {"low": 45}})
    assert ward.get("/patients/p1")["recurring"] == [notice]
    assert ward.request("PUT", "/patients/p1/limits", {"SpO2": {"low": 87}}).status_code == 200
    assert ward.get("/patients/p1")["recurring"] == []

    report = ward.get("/report", **{"from": start // 3600 * 3600})
    assert (report["calls"], report["monitor_calls"], report["variables"][0]["calls"]) == (4, 4, 4)
    assert report["calls_per_bed_day"] == report["beds"][0]["calls_per_bed_day"] == round(4 * 86_400 / (seconds - 1), 1)
    assert ward.get("/report", to=start - 3600)["calls_per_bed_day"] is None


@pytest.mark.parametrize(
    ("patient", "body", "query", "status"),
    [("p1", {"HR": {"low": 500}}, {}, 422), ("p1", {"XX": {}}, {}, 422), ("p1", {}, {"hours": 99}, 422),
     ("nobody", {}, {}, 404), ("p1", {}, {}, 200)],
)  # fmt: skip
def test_a_preview_needs_a_patient_and_limits_that_could_be_set(ward, patient, body, query, status):
    ward.request("PUT", "/patients/p1", {"bed": "1"})
    assert ward.request("POST", f"/patients/{patient}/limits/preview", body, **query).status_code == status


def test_the_limits_that_held_over_time_outlast_a_discharge(ward):
    def periods(**span):
        found = ward.get("/patients/p1/limits/history", **span)["periods"]
        return [(each["from"], each["to"], each["limits"]["HR"]["high"]) for each in found]

    assert ward.request("GET", "/patients/p1/limits/history").status_code == 404
    moments = []
    for method, path, body in (
        ("PUT", "/limits", {"HR": {"high": 130}}),
        ("PUT", "/limits", {"HR": {"high": 140}}),
        ("DELETE", "", None),
    ):
        ward.play(10)
        ward.request("PUT", "/patients/p1", {"bed": f"Bed {len(moments)}"})
        if method == "DELETE":
            assert periods()[-1] == (moments[-1], None, 140)
        ward.request(method, f"/patients/p1{path}", body)
        moments.append(times.text(ward.service.clock()))
    assert periods() == [(None, moments[0], 120), (*moments[:2], 130), (*moments[1:], 140)]
    inside = times.parse(moments[0]) / 1000 + 5
    assert periods(**{"from": inside, "to": inside}) == [(None, moments[1], 130)]


def test_a_ward_has_its_own_default_profile_and_profiles_are_marked(service):
    with ThreadService(service.store.url, service.clock, ward_profiles={"trial": "borowski-2011"}) as other:
        other.ward("trial").play(1)
        other.ward("plain").play(1)
        found = [other.ward(name).get("/patients/p1") for name in ("trial", "plain")]
        assert [(each["profile"], each["guaranteed"]) for each in found] == [
            ("borowski-2011", False),
            ("default", True),
        ]
        catalogue = other.http.get("/v1/catalogue").json()
    assert (catalogue["default_profile"], catalogue["ward_profiles"]) == ("default", {"trial": "borowski-2011"})
    details = catalogue["profile_details"]
    assert [name for name in catalogue["profiles"] if not details[name]["guaranteed"]] == ["borowski-2011"]
    assert {each["evaluated"] for each in details.values() if each["ages"]} == {False}
