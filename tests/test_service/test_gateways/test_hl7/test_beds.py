"""Who is in a bed: changes of patient, ADT, replicas and outages."""

from functools import partial

import pytest

from service.store.connection import StoreAway
from tests.services import eventually
from tests.test_service.test_gateways.test_hl7.feeds import (
    HR,
    SPO2,
    Sender,
    adt,
    census,
    mllp_service,
    msh,
    obx,
    oru,
    raw,
    stamp,
)

LOW = [obx(SPO2, 70)]


@pytest.fixture(scope="module")
def replica(service):
    with mllp_service(service.store.url, service.clock) as running:
        yield running


@pytest.fixture
def bed(ward):
    """Makes a writer of one monitor's messages."""
    return lambda patient, number=1, **options: partial(oru, f"{ward.name}^^{number}", patient, **options)


@pytest.fixture
def his(ward, sender):
    """Sends an ADT message, about a patient whom no other test has."""

    def send(event, place, patient="a", prior=""):
        place, prior = (each.replace("@", ward.name) for each in (place, prior))
        sender.send(adt(event, place, patient and ward.name + patient, sender.clock.seconds, prior))

    return send


def conditions(ward):
    return [(alarm["patient"], alarm["condition"]) for alarm in ward.alarms()]


def logged(ward):
    return {(alarm["patient"], alarm["condition"]) for alarm in ward.get("/alarms/log")["alarms"]}


def set_low(ward, patient):
    ward.request("PUT", f"/patients/{patient}/limits", {"HR": {"low": 44}}).raise_for_status()


def low(ward, patient):
    return ward.get(f"/patients/{patient}/limits")["HR"]["low"]


@pytest.mark.parametrize(
    ("before", "after", "ids"),
    [
        (("p1", ""), ("p2", ""), ("p1", "p2")),
        (("p1", ""), ("", ""), ("p1", "bed-1")),
        (("", ""), ("p2", ""), ("bed-1", "p2")),
        (("", "Ash^Ada"), ("", "Birch^Bo"), ("bed-1", "bed-1~2")),
        (("", "Ash^Ada"), ("", ""), ("bed-1", "bed-1~2")),
    ],
)
def test_a_new_patient_inherits_nothing_even_on_another_replica(ward, sender, replica, bed, before, after, ids):
    sender.play(11, bed(before[0], name=before[1], rows=LOW))
    set_low(ward, ids[0])
    assert conditions(ward) == [(ids[0], "low")]
    with Sender(replica) as other:
        other.play(1, bed(after[0], name=after[1]))
    assert (census(ward), conditions(ward), low(ward, ids[1])) == ({ids[1]: "1"}, [], 50)
    sender.play(17, bed(after[0], name=after[1]))
    assert (raw(ward, ids[0]), raw(ward, ids[1])) == ({"SpO2": [70] * 11}, {"HR": [72] * 18})
    assert (census(ward), logged(ward)) == ({ids[1]: "1"}, {(ids[0], "low")})


def test_a_name_typed_in_later_and_a_message_with_no_pid_are_the_same_patient(ward, sender, bed):
    for writer in (bed(""), bed("", name="Ash^Ada"), bed(None), bed("", name="ASH^Ada")):
        sender.play(1, writer)
    assert (census(ward), raw(ward, "bed-1")) == ({"bed-1": "1"}, {"HR": [72] * 4})


def test_after_staff_discharge_a_bed_has_a_new_patient(ward, sender, bed):
    sender.play(1, bed(""))
    ward.request("DELETE", "/patients/bed-1").raise_for_status()
    sender.play(1, bed(""))
    assert census(ward) == {"bed-1~2": "1"}


def test_a_device_that_names_nobody_feeds_the_beds_patient(ward, sender, bed):
    ventilator = bed("", rows=[obx("PIP", 20)], sender="VENT")
    for patient in ("p1", "p2"):
        sender.play(3, bed(patient), ventilator)
        assert (census(ward), raw(ward, patient)) == ({patient: "1"}, {"HR": [72] * 3, "PIP": [20] * 3})


@pytest.mark.parametrize(("first", "second", "left"), [("p1", "p2", "p1"), ("", "p2", "bed-1")])
def test_the_last_patients_late_data_is_theirs_and_does_not_bring_them_back(ward, sender, bed, first, second, left):
    start = sender.clock.seconds
    sender.play(6, bed(first))
    sender.play(2, bed(second))
    sender.send(bed(first, rows=[obx(HR, 99)])(start))
    assert (census(ward), conditions(ward), raw(ward, left)["HR"]) == ({second: "1"}, [], [99] + [72] * 6)


@pytest.mark.parametrize("stamped", [True, False])
def test_the_last_patients_cuff_reading_is_not_the_next_ones(ward, sender, replica, bed, stamped):
    rows = [obx(HR, 72), obx("NBPs", 60, time=stamp(sender.clock.seconds - 9) if stamped else "")]
    sender.play(2, bed("p1", rows=rows))
    with Sender(replica if stamped else ward.service) as other:
        other.play(2, bed("p2", rows=rows))
    assert ("NIBP_S" in raw(ward), raw(ward, "p2"), conditions(ward)) == (True, {"HR": [72, 72]}, [])


def test_when_the_monitor_is_replaced_too_the_last_patient_leaves_before_no_signal(ward, sender, bed):
    sender.play(2, bed("p1"))
    sender.play(18, bed("p2", sender="OTHER"))
    assert (census(ward), logged(ward)) == ({"p2": "1"}, set())


@pytest.mark.parametrize("second", ["MONITOR", "OTHER"])
def test_two_patients_who_both_send_from_one_bed_are_both_watched(ward, sender, bed, second):
    sender.play(1, bed("p1", rows=LOW))
    set_low(ward, "p1")
    sender.play(14, bed("p2", rows=LOW, sender=second), bed("p1", rows=LOW))
    assert (sorted(conditions(ward)), low(ward, "p1")) == ([("p1", "low"), ("p2", "low")], 44)
    sender.play(16, bed("p2", rows=LOW, sender=second))
    eventually(lambda: ("p1", "no_signal") in conditions(ward))


def test_a_mistyped_id_that_is_corrected_costs_no_limits(ward, sender, bed):
    sender.play(2, bed("p1"))
    set_low(ward, "p1")
    sender.play(2, bed("p7"))
    sender.play(17, bed("p1"))
    assert (census(ward), low(ward, "p1"), logged(ward)) == ({"p1": "1"}, 44, set())


def test_changes_of_patient_within_one_burst_are_followed(ward, sender, bed):
    sender.play(1, bed("", name="Ash"))
    names = ["Ash", "Ash", "Birch", "Birch", "Cedar", "Cedar"]
    sender.send(*(bed("", name=name)(sender.clock.seconds + 1 + i) for i, name in enumerate(names)))
    assert census(ward) == {"bed-1~3": "1"}
    assert [len(raw(ward, each)["HR"]) for each in ("bed-1", "bed-1~2", "bed-1~3")] == [3, 2, 2]


def test_a_straggler_does_not_keep_the_last_patient(ward, sender, bed):
    sender.play(2, bed("p1"))
    sender.play(1, bed("p2"), bed("p1"))
    sender.play(17, bed("p2"))
    assert (census(ward), logged(ward)) == ({"p2": "1"}, set())


def test_a_monitor_with_a_slow_clock_hides_nobody(ward, sender, bed, his):
    def slow(patient, number):
        return lambda at: bed(patient, number, rows=[obx(HR, 72), obx("NBPs", 100 + at % 50)])(at - 3600)

    sender.play(2, slow("", 1), slow(f"{ward.name}b", 2))
    his("A01", "@^^1")
    his("A03", "@^^2", "b")
    sender.play(1, slow("", 1), slow(f"{ward.name}b", 2))
    assert (list(census(ward)), set(raw(ward, f"{ward.name}a"))) == ([f"{ward.name}a"], {"HR", "NIBP_S"})
    sender.clock.seconds += 60
    sender.play(1, slow(f"{ward.name}b", 2))
    assert f"{ward.name}b" in census(ward)


def test_a_patient_who_changes_beds_keeps_their_state(ward, sender, bed):
    sender.play(2, bed("p1"))
    set_low(ward, "p1")
    sender.play(2, bed("p1", 2, sender="OTHER"))
    sender.play(12, bed("p1", 2, sender="OTHER"), bed("p2"))
    assert (census(ward), low(ward, "p1")) == ({"p1": "2", "p2": "1"}, 44)


def test_two_names_for_one_bed_do_not_alternate(ward, sender, bed):
    sender.play(5, bed("p1"), bed("p1", "Bed1", sender="VENT", rows=[obx("PIP", 20)]))
    assert len(ward.get("/audit")["entries"]) == 2


def test_discharge_and_its_cancellation(ward, sender, bed, his):
    patient = f"{ward.name}a"
    sender.play(11, bed(patient, rows=LOW))
    set_low(ward, patient)
    his("A03", "another name^^1")
    sender.send(bed(patient)(sender.clock.seconds))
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


def test_while_the_store_is_away_patients_are_watched_and_beds_change_hands(store, monkeypatch):
    async def away(call, *_):
        call.close()
        raise StoreAway("switched off")

    bed = partial(oru, "icu^^1")
    with mllp_service(store.url) as service, Sender(service) as sender:
        ward = service.ward("icu")
        sender.play(2, partial(bed, "p1"))
        with monkeypatch.context() as patch:
            patch.setattr(service.engine.store, "_bounded", away)
            assert sender.ask(bed("p1", service.clock.seconds)) == (
                "AA",
                "watched, but held in memory only, as the store is away",
            )
            assert sender.ask(adt("A03", "icu")) == ("AR", "the store is away; send this again")
            sender.play(11, partial(bed, "p2", rows=LOW))
            assert (census(ward), ("p2", "low") in conditions(ward)) == ({"p2": "1"}, True)
            patch.setattr(service.settings, "mllp_ack", "CA")
            assert sender.ask(bed("p2", service.clock.seconds, LOW))[0] == "CE"
        eventually(service.ready)
        sender.play(12, partial(bed, "p2", rows=LOW))
        assert (census(ward), conditions(ward), raw(ward, "p2")) == ({"p2": "1"}, [("p2", "low")], {"SpO2": [70] * 23})
    with mllp_service(store.url, service.clock) as restarted, Sender(restarted) as sender:
        sender.play(1, partial(bed, ""))
        assert (census(restarted.ward("icu")), conditions(restarted.ward("icu"))) == ({"bed-1": "1"}, [])
