"""ADT: each message acts on its own visit, and ends no sounding alarm."""

from functools import partial

import pytest

from tests.services import eventually
from tests.test_service.test_gateways.test_hl7.feeds import (
    HR,
    LOW,
    SPO2,
    acknowledge,
    census,
    changes,
    conditions,
    logged,
    low,
    msh,
    obx,
    oru,
    raw,
    set_low,
)


def test_discharge_and_its_cancellation(ward, sender, bed, his):
    patient = f"{ward.name}a"
    sender.play(11, bed(patient, rows=LOW))
    set_low(ward, patient)
    acknowledge(ward)
    ward.request("POST", f"/patients/{patient}/standby").raise_for_status()
    sender.clock.seconds += 11
    his("A03", "another name^^1")
    sender.send(bed(patient)(sender.clock.seconds - 11))
    assert (census(ward), conditions(ward)) == ({}, [])
    his("A03", "@^^1")
    his("A13", "@^^1")
    assert (census(ward), low(ward, patient)) == ({patient: "1"}, 44)
    his("A11", "@^^1")
    assert census(ward) == {}


def test_live_data_after_a_discharge_is_still_watched(ward, sender, bed, his):
    sender.play(1, bed(f"{ward.name}a"))
    his("A03", "@^^1")
    sender.play(11, bed(f"{ward.name}a", rows=LOW))
    assert conditions(ward) == [(f"{ward.name}a", "low")]


def test_transfers_within_and_between_wards_and_their_cancellation(service, ward, sender, bed, his):
    patient, other = f"{ward.name}a", service.ward(f"{ward.name}x")
    sender.play(1, bed(patient))
    set_low(ward, patient)
    ward.request("PUT", f"/patients/{patient}", {"profile": "borowski-2011"})
    his("A02", "@^^2", prior="@^^1")
    assert census(ward) == {patient: "2"}
    his("A02", "@x^^5")
    sender.send(bed(patient)(sender.clock.seconds))
    assert (census(ward), census(other), low(other, patient)) == ({}, {patient: "5"}, 44)
    assert other.get(f"/patients/{patient}")["profile"] == "borowski-2011"
    his("A12", "@^^2", prior="@x^^5")
    assert (census(ward), census(other), low(ward, patient)) == ({patient: "2"}, {}, 44)


def test_a_swap_discharges_nobody(ward, sender, bed):
    sender.play(11, bed("s1", 1, rows=LOW), bed("s2", 2))
    pairs = [f"PID|||s{patient}\rPV1||I|{ward.name}^^{number}" for patient, number in ((1, 2), (2, 1))]
    sender.send("\r".join([msh("ADT^A17"), *pairs]))
    assert (census(ward), conditions(ward)) == ({"s1": "2", "s2": "1"}, [("s1", "low")])


def test_adt_names_the_patient_of_a_monitor_that_does_not(ward, sender, bed, his):
    sender.play(1, bed(""))
    his("A01", "@^^1")
    sender.play(2, bed(""))
    assert (census(ward), raw(ward, f"{ward.name}a")) == ({f"{ward.name}a": "1"}, {"HR": [72, 72]})
    his("A03", "@^^1")
    sender.play(1, bed(""))
    his("A03", "@^^1")
    assert census(ward) == {"bed-1~2": "1"}


@pytest.mark.parametrize(("event", "patient"), [("A03", "a"), ("A03", ""), ("A02", "a"), ("A02", "")])
def test_adt_empties_a_bed_whose_patient_was_never_named(ward, sender, bed, his, event, patient):
    sender.play(1, bed(""), bed("", 2))
    his(event, "@^^1" if event == "A03" else "elsewhere^^4", patient, prior="@^^1")
    assert census(ward) == {"bed-2": "2"}


def test_admissions_to_other_units_make_no_wards(service, his):
    his("A01", "@maternity^^1")
    assert not any("maternity" in each["id"] for each in service.http.get("/v1/wards").json()["wards"])


@pytest.mark.parametrize("event", ["A02", "A03", "A04", "A13"])
@pytest.mark.parametrize(
    ("own", "place", "other"),
    [
        ("V1", "@^^2", {"kind": "O", "visit": "V2"}),
        ("V1", "DIALYSIS^^7", {"kind": "I", "visit": "V2"}),
        ("", "DIALYSIS^^7", {"kind": "O", "visit": "V2"}),
        ("", "^^7", {"kind": "R"}),
        ("", "", {"kind": "E"}),
    ],
)
def test_another_visits_news_changes_nothing(service, ward, sender, bed, his, event, own, place, other):
    patient = f"{ward.name}a"
    sender.play(1, bed(patient, visit=own))
    set_low(ward, patient)
    his(event, place, **other)
    assert (census(ward), low(ward, patient)) == ({patient: "1"}, 44)
    assert patient not in census(service.ward("usual")) | census(service.ward("DIALYSIS"))


def test_the_visit_is_known_from_the_admission_too(ward, sender, bed, his):
    sender.play(1, bed("", 9))
    his("A01", "@^^1", visit="V2")
    sender.play(1, bed(""))
    assert "another visit" in his("A03", "@^^1", visit="V1")
    assert f"{ward.name}a" in census(ward)
    his("A03", "elsewhere", kind="O", visit="V2")
    assert census(ward) == {"bed-9": "9"}


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("early", [True, False])
@pytest.mark.parametrize(("event", "place"), [("A03", "@^^1"), ("A11", "@^^1"), ("A02", "@x^^5"), ("A02", "@^^2")])
def test_news_and_then_a_dropout_end_no_alarm(ward, sender, bed, his, named, early, event, place):
    patient = f"{ward.name}a" * named
    sender.play(1, bed(patient))
    his("A01", "@^^1")
    sender.play(1 if early else 11, bed(patient, rows=LOW))
    assert ("left to staff" in his(event, place, prior="@^^1")) is not early
    sender.play(11, bed(patient, rows=LOW))
    (alarm,) = [each for each in ward.alarms() if each["condition"] == "low"]
    sender.clock.seconds += 60
    eventually(lambda: (alarm["patient"], "no_signal") in conditions(ward))
    assert (census(ward), alarm in ward.alarms()) == ({alarm["patient"]: "1"}, True)


@pytest.mark.parametrize("alarm", ["low", "no_signal"])
def test_a_discharge_after_a_dropout_is_shown_and_left_to_staff(ward, sender, bed, his, alarm):
    patient = f"{ward.name}a"
    sender.play(11, bed(patient, rows=LOW if alarm == "low" else None))
    sender.clock.seconds += 60
    eventually(lambda: (patient, "no_signal") in conditions(ward))
    assert "left to staff" in his("A03", "@^^1")
    assert {(patient, alarm), (patient, "identity_clash")} <= set(conditions(ward))
    his("A13", "@^^1")
    assert (patient, "identity_clash") not in conditions(ward)


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("by", ["A03", "staff"])
def test_an_empty_beds_blanks_admit_nobody(ward, sender, bed, his, named, by):
    patient = f"{ward.name}a" * named
    sender.play(3, bed(patient))
    his(by, "@^^1") if by == "A03" else ward.request("DELETE", f"/patients/{patient or 'bed-1'}")
    sender.play(20, bed(patient, rows=[obx(HR, ""), obx(SPO2, 0), obx("RESP", 0)]))
    assert (census(ward), logged(ward)) == ({}, set())
    sender.play(11, bed(patient, rows=[obx(HR, 0)]))
    assert [(each["bed"], each["priority"]) for each in ward.alarms()] == [("1", "high")]


@pytest.mark.parametrize(
    ("named", "event", "place", "watched_as"),
    [
        (True, "A02", "@x^^5", "@a"),
        (True, "A02", "@^^2", "@a"),
        (True, "A03", "@^^1", "@a"),
        (False, "A02", "@x^^5", "@a"),
        (False, "A02", "@^^2", "@a"),
        (False, "A03", "@^^1", "bed-1~2"),
    ],
)
def test_early_news_costs_no_limit_and_delays_no_alarm(ward, sender, bed, his, named, event, place, watched_as):
    patient, watched_as = f"{ward.name}a", watched_as.replace("@", ward.name)
    sender.play(1, bed(patient * named))
    his("A01", "@^^1")
    set_low(ward, patient)
    sender.play(7, bed(patient * named, rows=[obx(HR, 72), *LOW]))
    his(event, place, prior="@^^1")
    sender.play(3, bed(patient * named, rows=[obx(HR, 72), *LOW]))
    assert (census(ward), conditions(ward), low(ward, watched_as)) == ({watched_as: "1"}, [(watched_as, "low")], 44)


def test_early_news_costs_no_reading_of_a_monitor_that_is_a_little_behind(ward, sender, bed, his):
    def behind(at):
        return bed(f"{ward.name}a", rows=LOW)(at - 3)

    sender.play(7, behind)
    his("A03", "@^^1")
    sender.play(3, behind)
    assert conditions(ward) == [(f"{ward.name}a", "low")]


def test_an_admission_to_an_occupied_bed_takes_nobodys_readings(ward, sender, bed, his):
    sender.play(11, bed("p1", rows=LOW))
    his("A01", "@^^1")
    sender.play(12, bed("p1", rows=LOW))
    assert (census(ward), changes(ward, "p1")) == ({"p1": "1", f"{ward.name}a": None}, [True])
    assert ("p1", "identity_clash") in conditions(ward)


@pytest.mark.parametrize(("gap", "watched_as"), [(5, "@b"), (60, "bed-1~2"), (200, "@a")])
def test_once_adt_has_given_a_bed_away_a_break_in_unnamed_readings_counts(ward, sender, bed, his, gap, watched_as):
    watched_as = watched_as.replace("@", ward.name)
    sender.play(1, bed(""))
    his("A01", "@^^1", "b")
    sender.play(2, bed(""))
    his("A01", "@^^1", "a")
    sender.clock.seconds += gap
    sender.play(1, bed("", rows=[obx(HR, 99)]))
    assert raw(ward, watched_as)["HR"][-1] == 99
    assert ((watched_as, "identity_clash") in conditions(ward)) is (gap < 120)
    acknowledge(ward)
    assert (watched_as, "identity_clash") not in conditions(ward)


def test_an_early_transfer_does_not_give_its_patient_another_beds_readings(ward, sender, bed, his):
    patient, monitors = f"{ward.name}a", (bed(f"{ward.name}a"), bed("", 2, rows=[obx(HR, 99)]))
    sender.play(2, *monitors)
    his("A02", "@^^2", prior="@^^1")
    sender.play(2, *monitors)
    assert (census(ward), raw(ward, patient)) == ({patient: "1", "bed-2": "2"}, {"HR": [72] * 4})


def test_an_early_swap_mixes_nobody(ward, sender, bed):
    monitors = bed("e1"), bed("e2", 2, rows=[obx(HR, 99)])
    sender.play(2, *monitors)
    pairs = [f"PID|||e{patient}\rPV1||I|{ward.name}^^{number}" for patient, number in ((1, 2), (2, 1))]
    sender.send("\r".join([msh("ADT^A17"), *pairs]))
    sender.play(14, *monitors)
    assert (census(ward), logged(ward)) == ({"e1": "1", "e2": "2"}, set())
    assert (raw(ward, "e1"), raw(ward, "e2")) == ({"HR": [72] * 16}, {"HR": [99] * 16})


def test_an_admission_that_names_an_alarming_patient_keeps_their_alarm_and_limits(ward, sender, bed, his):
    sender.play(11, bed("", rows=LOW))
    set_low(ward, "bed-1")
    his("A01", "@^^1")
    patient = f"{ward.name}a"
    assert (census(ward), conditions(ward), low(ward, patient)) == ({patient: "1"}, [(patient, "low")], 44)


def test_a_low_alarm_is_not_ended_either(ward, sender, bed, his):
    patient, monitor = f"{ward.name}a", bed(f"{ward.name}a", rows=[obx(HR, 72), obx("9^ICP^99X", 30, "mmHg")])
    sender.play(2, monitor)
    eventually(lambda: conditions(ward) == [(patient, "unmapped")])
    assert "still sending" in his("A03", "@^^1")
    sender.play(2, monitor)
    assert changes(ward, patient, "unmapped") == [True]


def test_a_late_transfer_brings_the_limits_that_the_new_ward_has_not_set(service, ward, sender, bed, his):
    patient, other = f"{ward.name}a", service.ward(f"{ward.name}x")
    sender.play(2, bed(patient))
    ward.request("PUT", f"/patients/{patient}/limits", {"HR": {"low": 70, "high": 100}}).raise_for_status()
    sender.play(12, partial(oru, f"{other.name}^^5", patient))
    other.request("PUT", f"/patients/{patient}/limits", {"HR": {"high": 110}}).raise_for_status()
    his("A02", "@x^^5", prior="@^^1")
    limits = other.get(f"/patients/{patient}/limits")["HR"]
    assert (census(ward), limits["low"], limits["high"], raw(other, patient)) == ({}, 70, 110, {"HR": [72] * 12})


def test_limits_set_before_the_first_reading_are_not_lost_in_silence(ward, sender, bed, his):
    sender.play(1, bed("", 9))
    his("A01", "@^^1")
    set_low(ward, f"{ward.name}a")
    sender.play(1, bed("mistyped"))
    assert conditions(ward) == [("mistyped", "limits_reset")]


@pytest.mark.parametrize("kind", ["O", "U", "B", "N", ""])
def test_only_an_inpatient_is_registered_to_the_usual_ward(service, ward, his, kind):
    his("A04", "^^3", kind=kind)
    assert f"{ward.name}a" not in census(service.ward("usual"))


@pytest.mark.parametrize(("event", "place"), [("A01", "@^^1"), ("A04", "@")])
def test_a_message_that_moves_nobody_ends_no_sounding_clash(ward, sender, bed, his, event, place):
    sender.play(1, bed("", 9))
    his("A01", "@^^1")
    sender.play(5, bed(None))
    his("A01", "@^^1", "b")
    assert conditions(ward) == [(f"{ward.name}a", "identity_clash")]
    his(event, place)
    assert conditions(ward) == [(f"{ward.name}a", "identity_clash")]


@pytest.mark.parametrize(
    ("way", "rings"), [("to another ward", True), ("back after the trial", True), ("back in the trial", False)]
)
def test_limits_from_a_trial_reach_no_sounding_ward_unchecked(service, ward, sender, bed, his, way, rings):
    patient, other = f"{ward.name}a", service.ward(f"{ward.name}x")
    ward.request("PUT", "/trial", {"days": 60, "monitor_limits": True}).raise_for_status()
    sender.play(3, bed(patient, rows=[obx(SPO2, 97, limits="82-100")]))
    sender.clock.seconds += 11
    acknowledge(ward)
    if way == "to another ward":
        his("A02", "@x^^5", prior="@^^1")
    else:
        his("A03", "@^^1")
        if way == "back after the trial":
            ward.request("DELETE", "/trial").raise_for_status()
        his("A13", "@^^1")
    there = other if way == "to another ward" else ward
    assert there.get(f"/patients/{patient}/limits")["SpO2"]["low"] == 82
    assert ((patient, "limits_reset") in conditions(there)) == rings
