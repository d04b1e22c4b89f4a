"""A label is only what staff call a bed, whichever protocol feeds it."""

import pytest

from tests.test_service.test_gateways.test_fhir.resources import observation
from tests.test_service.test_gateways.test_hl7.feeds import HR, Sender, acknowledge, adt, census, conditions, obx, oru
from tests.test_service.test_gateways.test_senders.test_vscapture import export

PROTOCOLS = {"HL7 with no id": "bed-22", "HL7": "p1", "VSCapture": "bed-22", "FHIR": "p1", "JSON": "p1"}


def label(ward, patient, name, **more):
    return ward.request("PUT", f"/patients/{patient}", {"bed": name, **more})


def rows(ward):
    report = ward.get("/report", **{"from": ward.service.clock.seconds - 7200})
    return [(each["bed"], each["patients"], each["limit"], each["calls"]) for each in report["beds"]]


@pytest.fixture(params=PROTOCOLS)
def monitor(request, ward, sender):
    """Sends a heart rate for some seconds. Its `patient` has the first reading already."""

    def play(seconds, rate):
        for _ in range(seconds):
            sender.clock.seconds += 1
            now = sender.clock.seconds
            if request.param.startswith("HL7"):
                sender.send(oru(f"{ward.name}^^22", "p1" * (request.param == "HL7"), now, [obx(HR, rate)]))
                continue
            path, body = {
                "VSCapture": ("/vscapture", export(now, {"NOM_ECG_CARD_BEAT_RATE": str(rate)}, "22")),
                "FHIR": ("/fhir/Observation", observation(value=rate, at=now)),
                "JSON": ("/samples", {"patient": "p1", "time": now, "values": {"HR": rate}}),
            }[request.param]
            ward.request("POST", path, body).raise_for_status()

    play.patient = PROTOCOLS[request.param]
    play(1, 110)
    return play


@pytest.mark.parametrize("name", ["Bed 22", "Isolation A"])
def test_a_labelled_infant_is_one_patient_who_rings(ward, monitor, name):
    label(ward, monitor.patient, name, profile="infant").raise_for_status()
    monitor(12, 60)
    assert census(ward) == {monitor.patient: name}
    assert [(each["bed"], each["variable"], each["priority"]) for each in ward.alarms()] == [(name, "HR", "high")]


def test_a_relabelled_bed_keeps_its_nurse_and_its_row_of_the_report(ward, monitor):
    label(ward, monitor.patient, "Bed 22").raise_for_status()
    ward.request("POST", "/assignments", {"beds": ["Bed 22"], "nurse": "Ana"}).raise_for_status()
    monitor(12, 30)
    label(ward, monitor.patient, "Isolation A").raise_for_status()
    monitor(2, 30)
    (assignment,), (alarm,) = ward.get("/assignments")["assignments"], ward.alarms()
    assert (assignment["bed"], alarm["bed"], alarm["place"]) == ("Isolation A", "Isolation A", assignment["place"])
    assert rows(ward) == [("Isolation A", [monitor.patient], 1, 1)]


@pytest.mark.parametrize(("event", "place"), [("A03", "@^^22"), ("A02", "elsewhere^^1")])
def test_news_that_comes_early_undoes_no_label_and_no_profile(ward, sender, monitor, event, place):
    label(ward, monitor.patient, "Isolation A", profile="infant").raise_for_status()
    sender.send(adt(event, place.replace("@", ward.name), "p1", sender.clock.seconds, f"{ward.name}^^22"))
    assert census(ward) == {}
    monitor(12, 60)
    assert list(census(ward).values()) == ["Isolation A"]
    assert [(each["bed"], each["variable"], each["priority"]) for each in ward.alarms()] == [
        ("Isolation A", "HR", "high")
    ]


def test_a_label_that_another_bed_has_is_refused_and_changes_nothing(ward, monitor):
    label(ward, "other", "Bed 1").raise_for_status()
    before = ward.get("/patients")
    answer = label(ward, monitor.patient, " bed  1", profile="infant")
    assert (answer.status_code, answer.json()["field"], ward.get("/patients")) == (409, "bed", before)


def test_a_label_stays_with_the_bed_for_its_next_patient_on_any_replica(ward, sender, replica, bed):
    sender.play(11, bed("p1", rows=[obx(HR, 30)]))
    label(ward, "p1", "Isolation A")
    acknowledge(ward)
    with Sender(replica) as other:
        other.play(20, bed("p2"))
        other.play(11, bed("p2", rows=[obx(HR, 30)]))
    assert (census(ward), rows(ward)) == ({"p2": "Isolation A"}, [("Isolation A", ["p2", "p1"], 2, 2)])
    ward.request("DELETE", "/patients/p2")
    assert ward.get("/beds")["beds"] == [{"place": "1", "bed": "Isolation A", "patients": []}]
    sender.play(1, bed(""))
    assert label(ward, "bed-1", None).json()["bed"] == "1"


def test_a_patient_who_moves_leaves_the_label_and_their_calls_with_the_bed(ward, sender, bed):
    sender.play(11, bed("p1", rows=[obx(HR, 30)]))
    label(ward, "p1", "Isolation A")
    acknowledge(ward)
    sender.play(60, bed("p1"))
    sender.clock.seconds += 5
    sender.play(1, bed("p1", 2))
    assert rows(ward) == [("2", ["p1"], 0, 0), ("Isolation A", ["p1"], 1, 1)]


def test_json_patients_in_turn_under_one_label_share_a_bed(ward):
    for patient in ("p1", "p2"):
        ward.play(11, patient, SpO2=70)
        label(ward, patient, "Bed 1").raise_for_status()
        ward.request("DELETE", f"/patients/{patient}")
    assert rows(ward) == [("Bed 1", ["p2", "p1"], 2, 2)]


@pytest.mark.parametrize(("name", "shown"), [("Isolation A", "Isolation A"), ("Bed 01", "Bed 01"), ("Bed 7", "1")])
def test_a_label_given_before_the_monitor_names_the_bed_stays_unless_it_is_another_number(
    ward, sender, bed, name, shown
):
    label(ward, "p1", name)
    ward.request("POST", "/assignments", {"beds": [name], "nurse": "Ana"}).raise_for_status()
    sender.play(3, bed("p1"), bed("", sender="VENT", rows=[obx("PIP", 20)]))
    assert (census(ward), ward.get("/patients/p1")["place"], conditions(ward)) == ({"p1": shown}, "1", [])
    label(ward, "p1", "Window")
    assert [each["bed"] for each in ward.get("/assignments")["assignments"]] == ["Window" if shown == name else name]


def test_a_new_bed_whose_name_is_anothers_label_is_told_apart(ward, sender, bed):
    sender.play(1, bed("p1"))
    label(ward, "p1", "2")
    sender.play(2, bed("p1"), bed("p2", 2))
    assert census(ward) == {"p1": "2", "p2": "2 (no label)"}


def test_staff_move_a_patient_by_place_or_by_the_name_of_an_empty_bed(ward):
    for patient, name in (("p1", "Bed 1"), ("p2", "Bed 2")):
        label(ward, patient, name)
    assert ward.request("PUT", "/patients/p1", {"place": "Bed 2"}).status_code == 409
    ward.request("DELETE", "/patients/p2")
    assert label(ward, "p1", "Bed 2").json()["place"] == "Bed 2"
    assert ward.request("PUT", "/patients/p1", {"place": "Bed 3"}).json()["bed"] == "Bed 3"


def test_a_label_that_a_bed_has_given_up_does_not_put_two_patients_in_it(ward):
    for patient, name in (("p1", "Bed 1"), ("p1", "Isolation A"), ("p2", "Bed 1")):
        label(ward, patient, name).raise_for_status()
    assert [(each["bed"], each["patients"]) for each in ward.get("/beds")["beds"]] == [
        ("Isolation A", ["p1"]),
        ("Bed 1", ["p2"]),
    ]


def test_a_json_device_alarm_finds_its_bed_by_the_label(ward, sender, bed):
    sender.play(1, bed(""))
    label(ward, "bed-1", "Isolation A")
    ward.request("POST", "/device-alarms", {"bed": "Isolation A", "text": "Disconnection"}).raise_for_status()
    assert (census(ward), conditions(ward)) == ({"bed-1": "Isolation A"}, [("bed-1", "device_alarm")])
