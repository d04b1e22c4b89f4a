"""Messages in the shapes of real monitors', each of which once left a bed unwatched, and others of their kinds."""

import re
from functools import partial
from pathlib import Path

import pytest
import redis

from tests.services import eventually
from tests.test_service.test_gateways.test_hl7.feeds import (
    LOW,
    SPO2,
    census,
    changes,
    conditions,
    logged,
    low,
    obx,
    oru,
    raw,
    set_low,
    stamp,
)


@pytest.fixture
def icu(service, ward, monkeypatch):
    """A new ward, which is also the usual one."""
    monkeypatch.setattr(service.settings, "mllp_ward", f"icu{ward.name}")
    return service.ward(f"icu{ward.name}")


@pytest.fixture
def sample(icu):
    """Makes a writer for each message of a file, with some text replaced."""

    def write(text, at):
        return re.sub(r"@NOW(-\d+)?@", lambda match: stamp(at + int(match[1] or 0)), text)

    def read(name, *replacements):
        text = (Path(__file__).parent / "faults" / f"{name}.hl7").read_text()
        for old, new in replacements:
            assert old in text
            text = text.replace(old, new)
        text = text.replace("icu", icu.name).replace("ICU^", f"{icu.name.upper()}^")
        return [partial(write, each.replace("\n", "\r")) for each in text.strip().split("\n\n")]

    return read


def ringing(ward):
    return {(each["bed"] or each["patient"], each["variable"], each["priority"]) for each in ward.alarms()}


@pytest.mark.parametrize("sent", ["000000", "UNKNOWN", "4711"])
def test_two_beds_with_one_id(icu, sender, sample, sent):
    sender.play(10, *sample("placeholder-id", ("000000", sent)))
    assert sorted(census(icu).values()) == ["BED1", "BED2"]
    assert {each for each in ringing(icu) if each[1]} == {("BED2", "HR", "high"), ("BED2", "SpO2", "high")}
    assert {each["bed"] for each in icu.alarms() if each["condition"] == "identity_clash"} == {"BED1", "BED2"}


def test_rows_before_pv1(icu, sender, sample):
    for writer, patient, rate in zip(sample("rows-before-pv1"), ("MRN-A", "MRN-B"), (70, 110), strict=True):
        sender.play(3, writer)
        assert (list(census(icu)), raw(icu, patient)["HR"]) == ([patient], [rate] * 3)


@pytest.mark.parametrize("order", ["PV1 PID OBR OBX", "OBR OBX PID PV1", "PID OBR OBX PV1", "PV1 OBR OBX PID"])
def test_segments_in_any_order(icu, sender, order):
    header, *lines = oru("^^4", at=sender.clock.seconds).split("\r")[:-1]
    sender.send("\r".join([header, *sorted(lines, key=lambda line: order.index(line[:3]))]))
    assert (census(icu), raw(icu)) == ({"p1": "4"}, {"HR": [72]})


@pytest.mark.parametrize("event", ["A11", "A03", "A23", "A02", "A04"])
def test_an_outpatient_visit(icu, sender, sample, event):
    monitor, news = sample("other-visit", ("A11", event), ("stay-1", "icu-1"))
    sender.play(11, monitor)
    set_low(icu, patient := f"{icu.name}-1")
    sender.play(1, news, monitor)
    assert (census(icu), changes(icu, patient), low(icu, patient)) == ({patient: "11"}, [True], 44)


@pytest.mark.parametrize(
    ("place", "bed"), [("G41002", "G41002"), ("12", "12"), ("RESUS", None), ("ICU^^3", "3"), ("ICU^", None)]
)
def test_a_lone_location_or_another_case_makes_no_ward(service, icu, sender, sample, place, bed):
    def wards():
        return {each["id"] for each in service.http.get("/v1/wards").json()["wards"]}

    before = wards()
    sender.play(10, *sample("lone-location", ("G41002", place)))
    assert (ringing(icu), wards() - before) == ({(bed or "555001", "SpO2", "high")}, {icu.name})


def test_a_lone_name_of_a_ward_that_has_patients_is_that_ward(service, icu, sender):
    other = service.ward(f"Cardiac{icu.name}")
    other.play(1, "earlier")
    sender.play(1, partial(oru, other.name.upper(), "p1"))
    assert (census(other), census(icu)) == ({"earlier": None, "p1": None}, {})


@pytest.mark.parametrize("code", ["2710-2^OXYGEN_SATURATION^LN", "20564-1^Oxygen saturation^LN"])
def test_a_less_usual_code(icu, sender, sample, code):
    sender.play(10, *sample("unknown-spo2-code", ("2710-2^OXYGEN_SATURATION^LN", code)))
    assert ringing(icu) == {("m12-1", "SpO2", "high")}


def test_a_monitor_with_no_known_code(icu, sender):
    sender.play(20, partial(oru, "^^4", "p1", rows=[obx("17^K17^99ZZ", 72, "/min"), obx("18^K18^99ZZ", 97, "%")]))
    assert census(icu) == {"p1": "4"}
    eventually(lambda: ("p1", "unjudged") in conditions(icu))


@pytest.mark.parametrize("change", [("MSET", "MSET"), ("MSET^manual", "ASET^auto"), ("1.1.1.1", "1.1.1.3")])
def test_a_ventilators_setting(icu, sender, sample, change):
    sender.play(45, *sample("ventilator-setting", change))
    assert (set(raw(icu, "vent-1")["RESP"]), conditions(icu)) == ({45}, [("vent-1", "high")])


@pytest.mark.parametrize("none", ["-1", "--"])
def test_channels_that_were_never_connected(icu, sender, sample, none):
    sender.play(65, *sample("unused-channels", ("|-1|", f"|{none}|")))
    assert (sorted(census(icu)), logged(icu)) == (["minus-1", "zero-1"], set())


@pytest.mark.parametrize("in_parent", [False, True])
def test_an_old_cuff_reading(icu, sender, sample, in_parent):
    taken = stamp(sender.clock.seconds - 83_000)
    parent = f"OBX|||150020^MDC_PRESS_BLD_NONINV^MDC|1.1.1|||||||X|||{taken}\nOBX||NM|0002-4a05"
    moved = [
        ("@NOW-83000@", ""),
        ("OBX||NM|0002-4a05", parent),
        *((f"NBP{p}^MDIL|0", f"NBP{p}^MDIL|1.1.1.{n}") for n, p in enumerate("sdm", 1)),
    ]
    sender.play(20, *sample("old-cuff", *(moved if in_parent else [("@NOW-83000@", taken)])))
    assert ([each for each in raw(icu, "cuff-1")["NIBP_S"] if each], logged(icu)) == ([78], set())


def test_an_old_cuff_reading_whose_time_moves_along(icu, sender, sample):
    sender.play(40, *sample("old-cuff"))
    assert (78 in raw(icu, "cuff-1")["NIBP_S"], logged(icu)) == (True, set())


@pytest.mark.slow
@pytest.mark.parametrize(("interval", "most"), [(60, 0), (None, 1)])
def test_a_message_a_minute(service, icu, sender, sample, monkeypatch, interval, most):
    monkeypatch.setattr(service.settings, "mllp_interval", interval)
    for _ in range(4):
        sender.play(1, *sample("once-a-minute"))
        sender.clock.seconds += 59
        with redis.Redis.from_url(service.store.url) as store:
            eventually(lambda: not store.zcount(f"qw:{{{icu.name}}}:deadlines", 0, service.clock()))
    assert len([each for each in icu.get("/alarms/log")["alarms"] if each["priority"] != "low"]) <= most


@pytest.mark.parametrize("offset", [-3600, -45, 20, 360, 7200])
def test_a_clock_that_is_wrong_or_steps_costs_seconds(icu, sender, offset):
    def play(seconds, rows, offset, patient):
        for _ in range(seconds):
            sender.clock.seconds += 1
            sender.ask(oru(f"^^{patient}", patient, sender.clock.seconds + offset, rows))

    play(5, [obx(SPO2, 97)], 0, "steps")
    for patient in ("steps", "wrong"):
        play(25, LOW, offset, patient)
        assert (patient, "SpO2", "high") in ringing(icu)


def test_each_sender_is_judged_on_its_own(icu, sender):
    ventilator = partial(oru, "^^4", "p1", rows=[obx("RR", 14)], sender="VENT")
    sender.play(45, lambda at: ventilator(at + 2), partial(oru, "^^4", "p1", rows=[obx("RR", 45)]))
    assert conditions(icu) == [("p1", "high")]
