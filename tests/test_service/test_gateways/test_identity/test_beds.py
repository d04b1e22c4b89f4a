"""Who is in a bed: changes of patient, replicas and outages."""

import json
from functools import partial

import pytest
import redis

from service.store.connection import StoreAway
from tests.services import eventually
from tests.test_service.test_gateways.test_hl7.feeds import (
    HR,
    LOW,
    Sender,
    acknowledge,
    adt,
    census,
    changes,
    conditions,
    logged,
    low,
    mllp_service,
    obx,
    oru,
    raw,
    set_low,
    stamp,
)


@pytest.mark.parametrize(
    ("before", "after", "ids"),
    [
        (("p1", ""), ("p2", ""), ("p1", "p2")),
        (("p1", ""), ("", ""), ("p1", "bed-1")),
        (("", "Ash^Ada"), ("p2", "Birch^Bo"), ("bed-1", "p2")),
        (("", "Ash^Ada"), ("", "Birch^Bo"), ("bed-1", "bed-1~2")),
        (("", "Ash^Ada"), ("", ""), ("bed-1", "bed-1~2")),
    ],
)
def test_a_new_patient_inherits_nothing_and_the_reset_rings_even_on_another_replica(
    ward, sender, replica, bed, before, after, ids
):
    sender.play(11, bed(before[0], name=before[1], rows=LOW))
    set_low(ward, ids[0])
    assert conditions(ward) == [(ids[0], "low")]
    acknowledge(ward)
    with Sender(replica) as other:
        other.play(1, bed(after[0], name=after[1]))
    assert (census(ward), conditions(ward), low(ward, ids[1])) == ({ids[1]: "1"}, [(ids[1], "limits_reset")], 50)
    sender.play(17, bed(after[0], name=after[1]))
    assert (raw(ward, ids[0]), raw(ward, ids[1])) == ({"SpO2": [70] * 11}, {"HR": [72] * 18})
    assert (census(ward), logged(ward)) == ({ids[1]: "1"}, {(ids[0], "low"), (ids[1], "limits_reset")})


def test_a_change_of_patient_on_the_usual_limits_is_quiet(ward, sender, bed):
    sender.play(2, bed("p1"))
    sender.play(2, bed("p2"))
    assert (census(ward), logged(ward)) == ({"p2": "1"}, set())


@pytest.mark.parametrize(("before", "name"), [("", ""), ("", "Ash^Ada"), ("000000", "UNKNOWN"), (None, "")])
def test_a_patient_who_gains_an_id_keeps_their_limits_profile_and_alarms(ward, sender, replica, bed, before, name):
    sender.play(11, bed(before, name=name, rows=LOW))
    set_low(ward, "bed-1")
    ward.request("PUT", "/patients/bed-1", {"profile": "infant"}).raise_for_status()
    with Sender(replica) as other:
        other.play(1, bed("p1", name="Ash^Ada", rows=LOW))
    assert (census(ward), conditions(ward), low(ward, "p1")) == ({"p1": "1"}, [("p1", "low")], 44)
    assert ward.get("/patients/p1")["profile"] == "infant"
    sender.play(15, bed("p1", name="Ash^Ada", rows=LOW))
    assert (census(ward), changes(ward, "p1"), conditions(ward)) == ({"p1": "1"}, [True], [("p1", "low")])


def test_a_monitor_that_names_nobody_feeds_the_patient_whom_staff_have_put_in_its_bed(ward, sender, bed):
    ward.request("PUT", "/patients/p1", {"bed": "1"}).raise_for_status()
    set_low(ward, "p1")
    sender.play(2, bed(""))
    assert (census(ward), raw(ward), low(ward, "p1")) == ({"p1": "1"}, {"HR": [72, 72]}, 44)


def test_a_device_left_with_the_last_patients_id_does_not_name_the_next(ward, sender, bed):
    sender.play(1, bed("p1"))
    sender.play(1, bed(""))
    sender.play(2, bed(""), bed("p1", rows=[obx("PIP", 20)], sender="VENT"))
    assert (raw(ward, "bed-1"), raw(ward)["HR"][1:]) == ({"HR": [72] * 3}, [None, None])


def test_a_bed_that_has_been_empty_passes_nothing_on(ward, sender, bed):
    sender.play(2, bed(""))
    set_low(ward, "bed-1")
    sender.clock.seconds += 600
    eventually(lambda: ("bed-1", "no_signal") in conditions(ward))
    acknowledge(ward)
    sender.play(1, bed("p1"))
    assert (census(ward), conditions(ward), low(ward, "p1")) == ({"p1": "1"}, [], 50)


@pytest.mark.parametrize(("patient", "before", "after"), [("", "bed-1", "bed-1~2"), ("p1", "p1", "p1")])
def test_a_discharge_by_staff_that_drops_limits_while_data_flows_rings(ward, sender, bed, patient, before, after):
    sender.play(2, bed(patient))
    set_low(ward, before)
    sender.play(1, bed(patient))
    ward.request("DELETE", f"/patients/{before}").raise_for_status()
    sender.play(2, bed(patient))
    assert (census(ward), conditions(ward)) == ({after: "1"}, [(after, "limits_reset")])


@pytest.mark.parametrize("patient", ["", "p2"])
def test_a_clock_that_is_put_back_after_a_change_of_patient_hides_nobody(ward, sender, bed, patient):
    sender.play(2, bed("p1"))
    sender.play(2, bed(patient))
    sender.play(25, lambda at: bed(patient, rows=LOW)(at - 3600))
    assert (list(census(ward)), (patient or "bed-1", "low") in conditions(ward)) == ([patient or "bed-1"], True)


def test_the_records_of_the_first_release_are_read(service, ward, sender, bed):
    """As that release wrote them: Ash is the second unnamed patient of bed 1, and 000000 was taken for an id."""
    now, prefix = sender.clock.seconds * 1000, f"qw:{{{ward.name}}}:"
    ash = {"patient": "bed-1~2", "since": now, "marks": {"MONITOR WEST": ["77d60b"]}, "follows": "bed-1"}
    zero = {"patient": "000000", "since": now, "marks": {"MONITOR WEST": ["20fdf6"]}, "follows": None}
    left = {"time": now, "noted": now, "heard": now, "bed": "3", "profile": "default", "replaced": True}
    left["limits"] = {"HR": {"low": 44, "high": 120, "extreme_low": 40, "extreme_high": 150}}
    with redis.Redis.from_url(service.store.url) as store:
        for number, occupant in ((1, ash), (2, zero)):
            record = {"occupants": [occupant], "stays": 2, "leaving": {}, "keys": [occupant["patient"]]}
            store.set(f"{prefix}bed:{number}", json.dumps(record))
            ward.request("PUT", f"/patients/{occupant['patient']}", {"bed": str(number)}).raise_for_status()
        store.set(f"{prefix}left:p3", json.dumps(left))
    sender.play(2, bed("", name="Ash"), bed("000000", 2), bed("p3", 3))
    assert (census(ward), low(ward, "p3")) == ({"bed-1~2": "1", "000000": "2", "p3": "3"}, 44)
    sender.play(1, bed("", name="Birch"))
    assert "bed-1~3" in census(ward)


def test_a_name_typed_in_later_and_a_message_with_no_pid_are_the_same_patient(ward, sender, bed):
    for writer in (bed(""), bed("", name="Ash^Ada"), bed(None), bed("", name="ASH^Ada")):
        sender.play(1, writer)
    assert (census(ward), raw(ward, "bed-1")) == ({"bed-1": "1"}, {"HR": [72] * 4})


def test_after_staff_discharge_a_bed_has_a_new_patient(ward, sender, bed):
    sender.play(1, bed(""))
    ward.request("DELETE", "/patients/bed-1").raise_for_status()
    sender.play(1, bed(""))
    assert census(ward) == {"bed-1~2": "1"}


@pytest.mark.parametrize("patient", ["", "p1"])
def test_a_resend_does_not_undo_a_discharge_by_staff(ward, sender, bed, patient):
    sender.play(2, bed(patient))
    ward.request("DELETE", f"/patients/{patient or 'bed-1'}").raise_for_status()
    sender.send(bed(patient)(sender.clock.seconds))
    assert census(ward) == {}


@pytest.mark.parametrize("patient", ["", "p1"])
@pytest.mark.parametrize("speed", [0, -1])
def test_a_clock_that_stands_still_or_runs_backwards_hides_nobody_after_a_discharge(ward, sender, bed, patient, speed):
    start = sender.clock.seconds

    def monitor(rate):
        return lambda at: bed(patient, rows=[obx(HR, rate + (at - start) % 100 / 100)])(start + speed * (at - start))

    sender.play(15, monitor(72))
    ward.request("DELETE", f"/patients/{patient or 'bed-1'}").raise_for_status()
    sender.clock.seconds += 600
    sender.play(30, monitor(20))
    assert (patient or "bed-1~2", "low") in conditions(ward)


def test_after_staff_discharge_the_last_patients_cuff_reading_is_not_the_next_ones(ward, sender, replica, bed):
    rows = [obx(HR, 72), obx("NBPs", 120, time=stamp(sender.clock.seconds))]
    sender.play(2, bed("", rows=rows))
    ward.request("DELETE", "/patients/bed-1").raise_for_status()
    with Sender(replica) as other:
        other.play(2, bed("", rows=rows))
    assert raw(ward, "bed-1~2") == {"HR": [72, 72]}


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
    assert ("NIBP_S" in raw(ward), raw(ward, "p2")) == (True, {"HR": [72, 72]})
    assert {patient for patient, _ in conditions(ward)} == {"p1"}


def test_when_the_monitor_is_replaced_too_the_last_patient_leaves_before_no_signal(ward, sender, bed):
    sender.play(2, bed("p1"))
    sender.play(18, bed("p2", sender="OTHER"))
    assert (census(ward), logged(ward)) == ({"p2": "1"}, set())


@pytest.mark.parametrize("second", ["MONITOR", "OTHER"])
def test_two_patients_who_both_send_from_one_bed_are_both_watched(ward, sender, bed, second):
    sender.play(1, bed("p1", rows=LOW))
    set_low(ward, "p1")
    sender.play(14, bed("p2", rows=LOW, sender=second), bed("p1", rows=LOW))
    both = {(patient, condition) for patient in ("p1", "p2") for condition in ("low", "identity_clash")}
    assert (set(conditions(ward)), low(ward, "p1")) == ({*both, ("p2", "limits_reset")}, 44)
    sender.play(16, bed("p2", rows=LOW, sender=second))
    eventually(lambda: ("p1", "no_signal") in conditions(ward))


def test_a_mistyped_id_that_is_corrected_costs_no_limits(ward, sender, bed):
    sender.play(2, bed("p1"))
    set_low(ward, "p1")
    sender.play(2, bed("p7"))
    sender.play(17, bed("p1"))
    assert (census(ward), low(ward, "p1"), conditions(ward)) == ({"p1": "1"}, 44, [])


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
    assert set(raw(ward, f"{ward.name}a")) == {"HR", "NIBP_S"}
    sender.play(5, slow("", 1), slow(f"{ward.name}b", 2))
    assert census(ward) == {f"{ward.name}a": "1", f"{ward.name}b": "2"}


def test_a_patient_who_changes_beds_keeps_their_state(ward, sender, bed):
    sender.play(2, bed("p1"))
    set_low(ward, "p1")
    sender.play(2, bed("p1", 2, sender="OTHER"))
    sender.play(12, bed("p1", 2, sender="OTHER"), bed("p2"))
    assert (census(ward), low(ward, "p1")) == ({"p1": "2", "p2": "1"}, 44)


def test_two_names_for_one_bed_do_not_alternate(ward, sender, bed):
    sender.play(5, bed("p1"), bed("p1", "Bed1", sender="VENT", rows=[obx("PIP", 20)]))
    assert (census(ward), conditions(ward), len(ward.get("/audit")["entries"])) == ({"p1": "1"}, [], 1)
    assert raw(ward) == {"HR": [72] * 5, "PIP": [20] * 5}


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
        acknowledge(restarted.ward("icu"))
        sender.play(1, partial(bed, ""))
        assert (census(restarted.ward("icu")), conditions(restarted.ward("icu"))) == ({"bed-1": "1"}, [])
