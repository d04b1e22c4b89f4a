"""Devices' own alarms, as PCD-04 and as JSON."""

import pytest

from alarms import STANDARD
from service.delivery import pcd04
from service.delivery.notification import Notification
from tests.services import eventually
from tests.shared import shared_file
from tests.test_service.test_gateways.test_hl7.feeds import SPO2, census, msh, obx, raw, stamp

FIBRILLATION = "CWE|196616^MDC_EVT_ALARM^MDC|1.1.1.1.1|199806^MDC_EVT_ECG_V_FIB^MDC"
DISCONNECTION = "ST|0^MDCX_EVT_VENT_DISCONN^MDC|1.0.0.0.1|Patient disconnected"
TOO_LOW = "ST|196674^MDC_EVT_LO_VAL_LT_LIM^MDC|1.1.0.1.1|"
SATURATION = f"NM|{SPO2}|1.1.0.1.2|71|262688^MDC_DIM_PERCENT^MDC"


@pytest.fixture
def alert(ward, sender):
    """Sends PCD-04 about the bed `at`, and returns its ACK's note. `facets` replace those of a high alarm's start."""

    def send(
        event=FIBRILLATION, source=None, patient="p1", first=68481, order="1", parent="", flags="", at=1, **facets
    ):
        facets = {"phase": "start", "state": "active", "inactivation": "", "priority": "PH", "kind": "SP"} | facets
        rows = ["|69965^MDC_DEV_MON_PHYSIO_MULTI_PARAM_MDS^MDC|1.0.0.0", event and f"{event}|||{flags}", source]
        rows += [f"ST|{first + n if n < 4 else 68485}||{text}" for n, text in enumerate(facets.values()) if text]
        time = stamp(sender.clock.seconds)
        request = f"OBR|1||{order}|196616^MDC_EVT_ALARM^MDC|||{time}{'|' * 22}{parent}"
        segments = [msh("ORU^R40^ORU_R40", time), f"PID|||{patient}", f"PV1||I|{ward.name}^^{at}", request]
        code, note = sender.ask("\r".join([*segments, *(f"OBX|1|{row}" for row in rows if row)]))
        assert code == "AA", note
        return note

    return send


def shown(ward):
    found = [each for each in ward.alarms() if each["condition"] == "device_alarm"]
    return [(each["patient"], each["priority"], each["detail"], each["cleared_at"] is None) for each in found]


def entries(ward, **query):
    return ward.get("/device-alarms", **query)["device_alarms"]


def acknowledge(ward):
    for alarm in ward.alarms():
        ward.request("POST", f"/alarms/{alarm['id']}/acknowledge").raise_for_status()


@pytest.mark.parametrize(
    ("given", "text"),
    [
        ({}, "Ventricular fibrillation"),
        ({"first": 68165}, "Ventricular fibrillation"),
        ({"priority": "", "flags": "A~PH~SP"}, "Ventricular fibrillation"),
        ({"priority": "", "kind": ""}, "Ventricular fibrillation"),
        ({"event": DISCONNECTION, "kind": "ST"}, "Patient disconnected"),
        ({"event": TOO_LOW, "source": SATURATION}, "low: 71"),
    ],
)
def test_a_high_alarm_rings_until_its_end_and_is_latched(ward, sender, bed, alert, given, text):
    sender.play(1, bed("p1"))
    alert(**given)
    alert(**given, phase="continue", inactivation="audio-paused")
    ((patient, priority, detail, on),) = shown(ward)
    assert (patient, priority, detail.endswith(f"{text} (MONITOR WEST)"), on) == ("p1", "high", True, True)
    assert (ward.alarms()[0]["source"], ward.alarms()[0]["soundings"]) == ("device", 1)
    alert(**given, phase="end", state="inactive", order="2")
    assert shown(ward) == [("p1", "high", detail, False)]
    acknowledge(ward)
    assert (shown(ward), [each["state"] for each in entries(ward)]) == ([], ["ended", "active", "active"])


def test_an_end_that_only_points_back_ends_its_own_alarm(ward, alert):
    alert(order="A^X")
    alert(DISCONNECTION, order="B^X")
    alert(None, order="C^X", parent="^A&X", phase="end", state="")
    assert sorted((detail[:7], on) for _, _, detail, on in shown(ward)) == [("Patient", True), ("Ventric", False)]


def test_the_rest_are_only_logged(ward, sender, bed, alert):
    sender.play(2, bed("p1", rows=[obx(SPO2, 97)]))
    assert "priority is below" in alert(TOO_LOW, SATURATION, priority="PL")
    assert "priority is below" in alert(priority="PM")
    assert "priority is below" in alert(priority="PN", kind="SA", patient="p7")
    assert (ward.alarms(), census(ward), raw(ward)) == ([], {"p1": "1"}, {"SpO2": [97, 97]})
    logged = [(each["priority"], each["passed_on"]) for each in entries(ward, patient="p1")]
    assert logged == [("medium", False), ("low", False)]
    first = ward.get("/device-alarms", limit=2)
    assert first["device_alarms"] + entries(ward, page=first["next"]) == entries(ward)


@pytest.mark.parametrize(
    ("setting", "value", "given", "passed"),
    [
        ("device_alarm_priority", "medium", {"priority": "PM"}, True),
        ("device_alarm_priority", "none", {}, False),
        ("device_alarm_limits", True, {"event": TOO_LOW, "source": SATURATION}, True),
        ("device_alarm_limits", False, {"event": TOO_LOW, "source": SATURATION}, False),
        ("device_alarm_codes", {"196674": True}, {"event": TOO_LOW, "source": SATURATION}, True),
        ("device_alarm_codes", {"199806": False}, {}, False),
        ("device_alarm_codes", {"patient disconnected": True}, {"event": DISCONNECTION, "priority": "PL"}, True),
    ],
)
def test_the_site_chooses(service, ward, sender, bed, alert, monkeypatch, setting, value, given, passed):
    monkeypatch.setattr(service.settings, setting, value)
    sender.play(11, bed("p1", rows=[obx(SPO2, 71)]))
    alert(**given)
    assert (bool(shown(ward)), entries(ward)[0]["passed_on"]) == (passed, passed)


def test_an_alarm_whose_end_never_comes_waits_to_be_seen_and_then_goes(ward, sender, alert):
    alert()
    sender.clock.seconds += 601
    eventually(lambda: not shown(ward)[0][3])
    assert "has not said that it ended" in shown(ward)[0][2]
    acknowledge(ward)
    assert shown(ward) == []


def test_a_momentary_alarm_is_latched_at_once(ward, alert):
    alert(phase="tpoint", state="inactive")
    assert [on for *_, on in shown(ward)] == [False]


def test_an_alarm_finds_the_beds_patient_and_replaces_nobody(ward, sender, bed, alert):
    sender.play(1, bed("p1", name="Ash"))
    alert(patient="")
    alert(patient="p0", phase="end")
    assert (census(ward), shown(ward)[0][0]) == ({"p1": "1"}, "p1")


def test_an_alarm_under_a_mistyped_id_rings_at_its_own_bed(ward, sender, bed, alert):
    sender.play(4, bed("p1", 2), bed("p1"))
    alert()
    assert [each["bed"] for each in ward.alarms() if each["source"] == "device"] == ["1"]


@pytest.mark.parametrize("relay", ["QUIETWARD", "ENGINE"])
def test_our_own_alarms_do_not_echo(service, ward, sender, alert, relay):
    alert()
    (alarm,) = ward.alarms()
    for change in ("raised", "reminded"):
        notice = Notification(ward.name, "1-0", change, alarm, service.clock(), first=change == "raised")
        text = pcd04.message(notice, STANDARD, service.clock()).replace(b"QUIETWARD", relay.encode(), 1)
        assert "own alarms" in sender.ask(text)[1]
    assert (ward.alarms(), len(entries(ward))) == ([alarm], 1)


def test_a_vendors_sample_is_read(ward, sender):
    text = shared_file("messages/mindray_nseries_pcd04_abp_low.hl7").read_bytes()
    sender.send(text.replace(b"|I|", b"|I|" + ward.name.encode()))
    (entry,) = entries(ward)
    assert (entry["bed"], entry["priority"], entry["kind"], entry["text"][-7:]) == (
        "2",
        "medium",
        "physiological",
        "low: 61",
    )


def test_json_alarms_ring_and_end_and_a_bad_one_costs_no_other(ward):
    alarm = {"bed": "4", "device": "ventilator", "text": "Disconnection"}
    answer = ward.request("POST", "/device-alarms", [{**alarm, "priority": "loud"}, alarm]).raise_for_status().json()
    assert (answer["rejected"][0]["reason"][:8], answer["device_alarms"][0]["passed_on"]) == ("priority", True)
    assert shown(ward) == [("bed-4", "high", "Disconnection (ventilator)", True)]
    ward.request("POST", "/device-alarms", {**alarm, "state": "ended"}).raise_for_status()
    assert [on for *_, on in shown(ward)] == [False]


def report(ward, variable="SpO2", condition="low", **more):
    """Send a monitor's limit alarm as JSON, and say whether it is passed on."""
    alarm = {"patient": "p1", "device": "M", "text": "Limit", "variable": variable, "condition": condition, **more}
    return ward.request("POST", "/device-alarms", alarm).raise_for_status().json()["device_alarms"][0]["passed_on"]


def ours(ward):
    found = [each for each in ward.alarms() if each["condition"] == "low" and each["cleared_at"] is None]
    return [(each["variable"], each["priority"]) for each in found]


def test_a_limit_alarm_rings_when_our_limit_is_not_crossed(ward, sender, bed, alert):
    sender.play(5, bed("p1", rows=[obx("150039^^MDC", 68)]))
    alert(TOO_LOW, "NM|150039^^MDC|1.1.0.1.2|68||>80")
    assert (ours(ward), [(priority, on) for _, priority, _, on in shown(ward)]) == ([], [("high", True)])


def test_it_rings_when_ours_is_on_at_a_lower_priority(ward):
    ward.play(50, SpO2=87)
    assert (ours(ward), report(ward)) == ([("SpO2", "medium")], True)


@pytest.mark.parametrize("other", [{"variable": "RESP"}, {"condition": "high"}, {"condition": None}, {"variable": "X"}])
def test_it_rings_when_ours_is_for_something_else(ward, other):
    ward.play(11, SpO2=70)
    assert (ours(ward), report(ward, **other)) == ([("SpO2", "high")], True)


ENDINGS = {
    "the value is back inside our limit": lambda ward: ward.play(60),
    "our limit is turned off": lambda ward: ward.request("PUT", "/patients/p1/limits", {"SpO2": None}),
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_one_that_was_left_out_rings_as_soon_as_ours_ends(ward, ending):
    ward.play(11, SpO2=70)
    assert (report(ward), report(ward), shown(ward)) == (False, False, [])
    ENDINGS[ending](ward)
    assert (ours(ward), shown(ward)) == ([], [("p1", "high", "Limit (M)", True)])
    report(ward, state="ended")
    assert [on for *_, on in shown(ward)] == [False]


def test_another_replica_knows_what_was_left_out(ward, replica):
    ward.play(11, SpO2=70)
    assert not report(ward)
    replica.ward(ward.name).play(60)
    assert shown(replica.ward(ward.name)) == [("p1", "high", "Limit (M)", True)]


def test_it_still_rings_if_the_device_has_long_said_nothing(ward):
    ward.play(11, SpO2=70)
    assert not report(ward)
    ward.play(620, SpO2=70)
    ENDINGS["our limit is turned off"](ward)
    assert [priority for _, priority, *_ in shown(ward)] == ["high"]


@pytest.mark.parametrize("states", [["active", "ended"], ["momentary"]])
def test_one_that_is_over_before_ours_never_rings(ward, states):
    ward.play(11, SpO2=70)
    assert not any(report(ward, state=state) for state in states)
    ward.play(60)
    assert (ours(ward), shown(ward)) == ([], [])


def test_a_discharge_does_not_ring_what_was_left_out(ward):
    ward.play(11, SpO2=70)
    assert not report(ward)
    ward.request("DELETE", "/patients/p1").raise_for_status()
    assert {each["condition"] for each in ward.get("/alarms/log")["alarms"]} == {"low"}


def test_one_that_rang_first_stays_on_beside_ours(ward):
    ward.play(2, SpO2=70)
    assert report(ward)
    ward.play(10, SpO2=70)
    assert (report(ward), ours(ward), [on for *_, on in shown(ward)]) == (True, [("SpO2", "high")], [True])


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ({"text": "x"}, "patient"),
        ({"patient": "p"}, "text"),
        ({"patient": "p", "text": "x", "time": "soon"}, "time"),
        (7, "body"),
    ],
)
def test_an_unusable_json_alarm_is_refused_by_its_field(ward, body, field):
    answer = ward.request("POST", "/device-alarms", body)
    assert (answer.status_code, answer.json()["field"], census(ward)) == (422, field, {})


@pytest.mark.parametrize("moves", [False, True])
def test_an_alarm_that_comes_before_the_beds_first_reading_stays_on(ward, sender, bed, alert, moves):
    sender.play(2 * moves, bed("p1", 2))
    alert(patient="p1" * moves)
    sender.play(6, bed("p1"))
    assert (census(ward), [(patient, on) for patient, *_, on in shown(ward)]) == ({"p1": "1"}, [("p1", True)])


def test_alarms_that_share_an_order_number_neither_hide_nor_end_each_other(ward, alert):
    alert(DISCONNECTION)
    alert()
    alert(DISCONNECTION, phase="end")
    assert sorted((detail[:7], on) for _, _, detail, on in shown(ward)) == [("Patient", False), ("Ventric", True)]


def test_each_bed_counts_its_own_episodes(ward, alert):
    alert(parent="^7")
    alert(DISCONNECTION, patient="p2", at=2, parent="^7")
    for patient, at in (("p1", 1), ("p2", 2)):
        alert(None, patient=patient, at=at, parent="^7", phase="end")
    assert sorted((patient, on) for patient, _, _, on in shown(ward)) == [("p1", False), ("p2", False)]
