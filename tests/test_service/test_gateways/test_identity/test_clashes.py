"""One id from two beds: a mistake, a placeholder, or a move."""

from functools import partial

import pytest

from tests.services import eventually
from tests.test_service.test_gateways.test_hl7.feeds import (
    HR,
    LOW,
    SPO2,
    Sender,
    census,
    conditions,
    frame,
    logged,
    low,
    obx,
    oru,
    raw,
    set_low,
)

FAST = [obx(HR, 99)]


def clashes(ward):
    return sorted(patient for patient, condition in conditions(ward) if condition == "identity_clash")


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("second", ["MONITOR", "OTHER"])
def test_a_mistyped_id_mixes_no_reading_and_shows_at_both_beds(ward, sender, bed, order, second):
    sender.play(3, bed("p1"))
    sender.play(10, *[bed("p1"), bed("p1", 2, rows=LOW, sender=second)][::order])
    assert (census(ward), clashes(ward)) == ({"p1": "1", "bed-2": "2"}, ["bed-2", "p1"])
    assert (raw(ward), raw(ward, "bed-2")) == ({"HR": [72] * 13}, {"SpO2": [70] * 10})
    assert ("bed-2", "low") in conditions(ward)


def test_two_beds_that_begin_at_once_on_two_replicas_stay_apart(ward, sender, replica, bed):
    with Sender(replica) as other:
        for _ in range(6):
            sender.clock.seconds += 1
            for link, writer in ((sender, bed("p1")), (other, bed("p1", 2, rows=FAST))):
                link.socket.sendall(frame(writer(sender.clock.seconds)))
            assert [link.ack()["MSA.F1"] for link in (sender, other)] == ["AA", "AA"]
    assert {number: raw(ward, each)["HR"] for each, number in census(ward).items()} == {"1": [72] * 6, "2": [99] * 6}


def test_slow_monitors_that_take_turns_stay_apart(ward, sender, bed):
    for _ in range(4):
        for writer in (bed("p1", sender="SLOW"), bed("p1", 2, rows=FAST, sender="SLOW")):
            sender.clock.seconds += 29
            sender.play(1, writer)
    assert (raw(ward), raw(ward, "bed-2"), clashes(ward)) == ({"HR": [72] * 4}, {"HR": [99] * 4}, ["bed-2", "p1"])


def test_once_both_have_sent_the_silence_of_one_is_no_move(ward, sender, bed):
    sender.play(4, bed("p1"), bed("p1", 2, rows=FAST))
    sender.play(20, bed("p1", 2, rows=FAST))
    assert (census(ward), raw(ward)) == ({"p1": "1", "bed-2": "2"}, {"HR": [72] * 4})
    eventually(lambda: ("p1", "no_signal") in conditions(ward))


@pytest.mark.parametrize(("first", "second"), [("p1", "p2"), ("p2", "p1")])
def test_correcting_either_id_ends_the_clash_and_the_second_bed_keeps_its_limits(ward, sender, bed, first, second):
    sender.play(4, bed("p1"), bed("p1", 2))
    set_low(ward, "bed-2")
    sender.play(2, bed(first), bed(second, 2))
    assert (census(ward), low(ward, second)) == ({first: "1", second: "2"}, 44)
    for _ in range(13):
        sender.clock.seconds += 9
        sender.play(1, bed(first), bed(second, 2))
    eventually(lambda: clashes(ward) == [])


def test_a_bed_keeps_its_patient_and_limits_when_a_wrong_id_is_entered(ward, sender, bed):
    sender.play(2, bed("p1"), bed("", 2, rows=FAST))
    set_low(ward, "bed-2")
    sender.play(4, bed("p1"), bed("p1", 2, rows=FAST))
    assert (raw(ward, "bed-2"), low(ward, "bed-2"), clashes(ward)) == ({"HR": [99] * 6}, 44, ["bed-2", "p1"])


@pytest.mark.parametrize("gap", [0, 5])
def test_a_move_is_no_clash_and_every_reading_is_kept(ward, sender, bed, gap):
    sender.play(5, bed("p1", rows=LOW))
    set_low(ward, "p1")
    sender.clock.seconds += gap
    sender.play(11, bed("p1", 2, rows=LOW))
    unsure = [] if gap else raw(ward, "bed-2")["SpO2"]
    assert (census(ward), raw(ward)["SpO2"] + unsure, low(ward, "p1")) == ({"p1": "2"}, [70] * 16, 44)
    assert logged(ward) == {("p1", "low")}


def test_an_id_that_may_be_mistyped_does_not_end_its_owners_alarm(ward, sender, bed):
    sender.play(50, bed("p1", rows=[obx(SPO2, 86)]))
    sender.clock.seconds += 5
    sender.play(70, bed("p1", 2, rows=[obx(SPO2, 98)]))
    assert (census(ward), clashes(ward)) == ({"p1": "1", "bed-2": "2"}, ["bed-2", "p1"])
    assert (("p1", "low") in conditions(ward), set(raw(ward)["SpO2"])) == (True, {86})


def test_a_monitor_with_nobody_on_it_neither_takes_nor_keeps_an_id(ward, sender, bed):
    nothing = [obx(HR, "--")]
    sender.play(6, bed("p1"), bed("p1", 2, rows=nothing))
    set_low(ward, "p1")
    assert census(ward)["p1"] == "1"
    sender.play(5, bed("p1", rows=nothing), bed("p1", 2, rows=nothing))
    sender.play(6, bed("p1", rows=nothing), bed("p1", 2, rows=FAST))
    assert (census(ward)["p1"], raw(ward)["HR"][-6:], low(ward, "p1"), clashes(ward)) == ("2", [99] * 6, 44, [])


def test_patients_who_trade_beds_without_adt_keep_their_limits(ward, sender, bed):
    sender.play(2, bed("p1"), bed("p2", 2))
    set_low(ward, "p2")
    sender.play(3, bed("p2"), bed("p1", 2))
    assert (census(ward), low(ward, "p2"), low(ward, "p1")) == ({"p2": "1", "p1": "2"}, 44, 50)


@pytest.mark.parametrize("placeholder", ["0", "99999999", "UNKNOWN", "N/A", "--", "Temp"])
def test_a_placeholder_names_nobody_even_at_different_times(ward, sender, bed, placeholder):
    sender.play(1, bed(placeholder))
    sender.clock.seconds += 300
    sender.play(1, bed(placeholder, 2, rows=FAST))
    assert (census(ward), raw(ward, "bed-2"), clashes(ward)) == ({"bed-1": "1", "bed-2": "2"}, {"HR": [99]}, [])


def test_a_real_identifier_is_preferred_and_senders_stand_for_missing_beds(ward, sender):
    senders = [partial(oru, ward.name, "000000", sender=name) for name in ("A", "B")]
    sender.play(1, *senders, partial(oru, ward.name, "0000^^^^MR~77^^^^AN"))
    assert census(ward) == {**{f"bed-{name} WEST 127.0.0.1": f"{name} WEST 127.0.0.1" for name in "AB"}, "77": None}


def test_a_patient_who_is_connected_in_asystole_keeps_their_id(ward, sender, bed):
    arrest = bed("p1", rows=[obx(HR, 0)])
    sender.play(5, arrest)
    sender.play(6, arrest, bed("p1", 2))
    assert (census(ward), raw(ward), clashes(ward)) == ({"p1": "1", "bed-2": "2"}, {"HR": [0] * 11}, ["bed-2", "p1"])
    assert ("p1", "low") in conditions(ward)


def test_another_name_under_the_id_of_a_disconnected_patient_is_no_move(ward, sender, bed):
    sender.play(2, bed("p1", name="SMITH^ANN"))
    set_low(ward, "p1")
    sender.clock.seconds += 5
    sender.play(5, bed("p1", 2, rows=FAST, name="JONES^BO"))
    assert (census(ward), clashes(ward)) == ({"p1": "1", "bed-2": "2"}, ["bed-2", "p1"])
    assert (raw(ward), low(ward, "bed-2")) == ({"HR": [72] * 2}, 50)
    sender.play(5, bed("p1", 2, name="Smith"))
    assert (census(ward), low(ward, "p1")) == ({"p1": "2"}, 44)


def test_the_limits_of_the_bed_that_loses_a_clash_do_not_go_in_silence(ward, sender, bed, his):
    patient = f"{ward.name}a"
    sender.play(2, bed(patient, name="SMITH"))
    set_low(ward, patient)
    sender.clock.seconds += 11
    sender.play(2, bed(patient, 2, name="SMYTH"))
    his("A02", "@^^2", prior="@^^1")
    assert (census(ward), conditions(ward)) == ({patient: "2"}, [(patient, "limits_reset")])


def test_monitors_that_name_no_bed_are_told_apart_by_their_addresses(service, ward, sender):
    second = "bed-MONITOR WEST 127.0.0.2"
    with Sender(service, address="127.0.0.2") as other:
        for _ in range(13):
            sender.play(1, partial(oru, ward.name, "p1", rows=[obx(SPO2, 97)]))
            other.send(oru(ward.name, "p1", sender.clock.seconds, LOW))
    assert (raw(ward, second), raw(ward)["SpO2"].count(97), clashes(ward)) == ({"SpO2": [70] * 11}, 13, [second, "p1"])
    assert (second, "low") in conditions(ward)


def test_a_monitor_that_names_no_bed_may_change_its_address(service, ward, sender):
    monitor = partial(oru, ward.name, "p1")
    sender.play(3, monitor)
    with Sender(service, address="127.0.0.2") as other:
        other.play(1, monitor)
        sender.send(monitor(sender.clock.seconds - 1))
        other.play(5, monitor)
    assert (census(ward), raw(ward), conditions(ward)) == ({"p1": None}, {"HR": [72] * 9}, [])
