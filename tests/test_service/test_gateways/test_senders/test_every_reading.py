"""Readings that once went unheard or rang falsely, through the service."""

import re
from pathlib import Path

import pytest
import redis

from service.wire import times
from tests.services import eventually
from tests.test_service.test_gateways.test_fhir.resources import bundle, observation
from tests.test_service.test_gateways.test_hl7.feeds import HR, SPO2, TEMP, census, logged, obx, oru, raw, stamp
from tests.test_service.test_gateways.test_hl7.test_readings import with_method


def fault(name):
    """A writer for each message of a file, in which @NOW-26@ stands for 26 s ago."""

    def writer(text):
        return lambda at: re.sub(r"@NOW(-\d+)?@", lambda ago: stamp(at + int(ago[1] or 0)), text).replace("\n", "\r")

    return map(writer, (Path(__file__).parent / "faults" / f"{name}.hl7").read_text().split("\n\n"))


def ringing(ward, patient="p1"):
    return {
        (each["variable"], each["condition"], each["priority"]) for each in ward.alarms() if each["patient"] == patient
    }


def rows_of(ward, *rows):
    return lambda at: oru(f"{ward.name}^^1", at=at, rows=rows, sender=ward.name)


def test_a_saturation_under_an_older_loinc_code_rings(service, sender):
    sender.play(11, *fault("unknown-spo2-code"))
    assert ringing(service.ward("icu"), "m12-1") == {("SpO2", "low", "high")}


def test_a_ventilators_measured_rate_rings_beside_its_set_rate(service, sender):
    sender.play(46, *fault("ventilator-setting"))
    assert set(raw(service.ward("icu"), "vent-1")["RESP"]) == {45}
    assert {each[:2] for each in ringing(service.ward("icu"), "vent-1")} == {("RESP", "high")}


def test_channels_that_were_never_connected_are_quiet(service, sender):
    sender.play(70, *fault("unused-channels"))
    assert ringing(service.ward("icu"), "zero-1") == ringing(service.ward("icu"), "minus-1") == set()


def test_an_old_cuff_reading_is_history_only(service, sender):
    sender.play(12, *fault("old-cuff"))
    assert (ringing(service.ward("icu"), "cuff-1"), raw(service.ward("icu"), "cuff-1")["NIBP_S"][0]) == (set(), 78)


@pytest.mark.parametrize("with_heart_rate", [True, False])
def test_so_is_one_whose_time_is_in_its_parent_row(service, sender, ward, with_heart_rate):
    head = obx("150020^^MDC", "", kind="", sub="1.0.1", status="X", time=stamp(service.clock.seconds - 83_000))
    rows = [head, obx("150021^^MDC", 60, sub="1.0.1.1"), *([obx(HR, 70)] if with_heart_rate else [])]
    sender.play(12, rows_of(ward, *rows))
    assert (ringing(ward), raw(ward)["NIBP_S"][0]) == (set(), 60)


def test_so_is_one_in_a_fhir_bundle_but_one_alone_is_judged(service, ward):
    now = service.clock.seconds
    cuff = observation("8480-6", 60, "mm[Hg]", now - 3600, issued=times.text(now * 1000))
    ward.request("POST", "/fhir", bundle(observation(at=now), cuff)).raise_for_status()
    assert (ringing(ward), raw(ward)["NIBP_S"][0]) == (set(), 60)
    ward.request("POST", "/fhir", {**cuff, "subject": {"reference": "Patient/p2"}}).raise_for_status()
    assert ("NIBP_S", "low") in {each[:2] for each in ringing(ward, "p2")}


def pass_time(service, ward, seconds):
    """Move the clock on, and wait until the service has met the ward's deadlines."""
    service.clock.seconds += seconds
    with redis.Redis.from_url(service.store.url) as store:
        eventually(lambda: not store.zcount(f"qw:{{{ward.name}}}:deadlines", 0, service.clock()))


def test_a_spot_check_is_quiet_however_long_the_next_takes(service, sender):
    sender.play(1, *fault("spot-check"))
    for seconds in (20, 100, 3600):
        pass_time(service, service.ward("icu"), seconds)
    assert (ringing(service.ward("icu"), "S100"), raw(service.ward("icu"), "S100")["RESP"]) == (set(), [16])


@pytest.mark.parametrize(
    "method", [{"coding": [{"code": "MMEAS"}]}, {"coding": [{"code": "87982008"}]}, {"text": "Manual"}]
)
def test_so_is_one_in_fhir_unless_it_is_beyond_a_limit(service, ward, method):
    ward.request("POST", "/fhir", observation("9279-1", 16, at=service.clock.seconds, method=method))
    for seconds in (20, 3600):
        pass_time(service, ward, seconds)
    assert ringing(ward) == set()
    ward.request("POST", "/fhir", observation("9279-1", 45, at=service.clock.seconds, method=method))
    assert {each[:2] for each in ringing(ward)} == {("RESP", "high")}


@pytest.mark.parametrize("method", ["Manual", ""])
def test_a_spot_temperature_that_every_message_repeats_is_quiet(service, sender, ward, method):
    temperature = with_method(obx(TEMP, 37, time=stamp(service.clock.seconds - 5000)), method)
    sender.play(70, rows_of(ward, obx(HR, 70), temperature))
    assert (logged(ward), [value for value in raw(ward)["TEMP"] if value]) == (set(), [37])


def test_a_value_by_hand_does_not_excuse_the_monitors_silence(service, sender, ward):
    sender.play(10, rows_of(ward, obx("RR", 16)))
    sender.play(1, rows_of(ward, with_method(obx("RR", 18), "Manual")))
    pass_time(service, ward, 15)
    assert "no_signal" in {each[1] for each in ringing(ward)}


@pytest.mark.parametrize(
    ("first", "second", "well", "extreme", "name"),
    [
        (SPO2, SPO2, 97, 70, "SpO2"),
        ("0002-f1c0^SpO2pr^MDIL", "0002-f1d4^SpO2po^MDIL", 97, 70, "SpO2"),
        ("150037^^MDC", "FEM S", 120, 55, "ABP_S"),
    ],
)
def test_the_first_sensor_does_not_hide_the_second(sender, ward, first, second, well, extreme, name):
    sender.play(20, rows_of(ward, obx(first, well, sub="1"), obx(second, well - 2, sub="2")))
    assert ringing(ward) == set()
    sender.play(11, rows_of(ward, obx(first, well, sub="1"), obx(second, extreme, sub="2")))
    assert ringing(ward) == {(name, "low", "high")}


def test_a_second_sensor_that_is_taken_off_rings_once(sender, ward):
    sender.play(20, rows_of(ward, obx(SPO2, 97, sub="1"), obx(SPO2, 96, sub="2")))
    sender.play(70, rows_of(ward, obx(SPO2, 96, sub="2")))
    assert ringing(ward) == {("SpO2", "no_signal", "medium")}
    ward.request("POST", f"/alarms/{ward.alarms()[0]['id']}/acknowledge").raise_for_status()
    sender.play(320, rows_of(ward, obx(SPO2, 96, sub="2")))
    assert [each["acknowledged_by"] for each in ward.alarms()] == ["anonymous"]


@pytest.mark.parametrize("devices", [("a", "b"), ("a", "a")])
def test_nor_does_one_fhir_device_or_site_hide_another(service, ward, devices):
    for _ in range(11):
        service.clock.seconds += 1
        for device, site, value in zip(devices, ("hand", "foot"), (97, 70), strict=True):
            more = {"device": {"reference": f"Device/{device}"}, "bodySite": {"text": site}}
            ward.request("POST", "/fhir", observation("59408-5", value, at=service.clock.seconds, **more))
    assert ringing(ward) == {("SpO2", "low", "high")}


def test_a_row_that_looks_like_a_vital_sign_shows_on_its_bed_while_it_is_sent(service, sender, ward):
    quiet = [obx(HR, 70), obx("150488^PERF^MDC", 2, "%"), obx("5^P2 Sys^99X", 0, "mmHg"), obx("6^Mode^99X", 3)]
    sender.play(3, rows_of(ward, *quiet))
    assert ringing(ward) == set()
    sender.play(1, rows_of(ward, *quiet, obx("17^O2 level^99X", 72, "%")))
    (shown,) = eventually(ward.alarms)
    assert (shown["condition"], shown["priority"], shown["detail"]) == ("unmapped", "low", "not watched: O2 level")
    for second in range(1, 200, 5):
        ward.send([{"patient": "p1", "time": service.clock.seconds + second, "values": {"HR": 70}}])
    service.clock.seconds += 200
    eventually(lambda: "unmapped" not in {each[1] for each in ringing(ward)})


def test_a_monitor_that_maps_nothing_appears_and_rings_until_it_is_understood(sender, ward):
    sender.play(16, rows_of(ward, obx("1^A^99X", 70), obx("2^B^99X", 97)))
    eventually(lambda: ringing(ward) == {("codes", "unjudged", "medium")})
    assert census(ward) == {"p1": "1"}
    sender.play(1, rows_of(ward, obx(HR, 70)))
    eventually(lambda: not ringing(ward))


def test_so_does_a_fhir_device(service, ward):
    for _ in range(2):
        sent = observation("0000-0", at=service.clock.seconds, device={"reference": "Device/7"})
        assert ward.request("POST", "/fhir", bundle(sent)).status_code == 422
        service.clock.seconds += 20
    eventually(lambda: ringing(ward) == {("codes", "unjudged", "medium")})


def test_a_pump_or_a_laboratory_is_no_monitor(service, sender, ward):
    def from_another(patient, *rows):
        return lambda at: oru(f"{ward.name}^^{patient[1]}", patient, at, rows, sender="OTHER")

    laboratory = from_another("p2", obx("2345-7^Glucose^LN", 90, "mg/dL"))
    sender.play(20, rows_of(ward, obx(HR, 70)), from_another("p1", obx("1^Channel^PUMP", 5)), laboratory)
    result = observation("2019-8", 40, "mm[Hg]", service.clock.seconds, category=[{"coding": [{"code": "laboratory"}]}])
    ward.request("POST", "/fhir", {**result, "subject": {"reference": "Patient/p3"}})
    assert (census(ward), ward.alarms()) == ({"p1": "1"}, [])


def test_a_pump_that_was_connected_before_the_monitor_stops_ringing(sender, ward):
    def pump(at):
        return oru(f"{ward.name}^^1", at=at, rows=[obx("1^Channel^PUMP", 5)], sender="OTHER")

    sender.play(2, pump)
    eventually(lambda: ringing(ward) == {("codes", "unjudged", "low")})
    sender.play(15, rows_of(ward, obx(HR, 70)), pump)
    eventually(lambda: not ringing(ward))


def test_admins_see_each_sender_and_what_would_mend_it(service, sender, ward):
    for _ in range(3):
        service.clock.seconds += 60
        rows = [obx(HR, 70), obx("17^Sat. O2 (finger)^99X", 97, "%")]
        sender.ask(oru(f"{ward.name}^^1", at=stamp(service.clock.seconds - 3600, offset=""), rows=rows, sender="SLOW"))

    def heard():
        return [each for each in service.http.get("/v1/senders").json()["senders"] if each["name"] == "SLOW WEST"]

    (slow,) = eventually(lambda: [each for each in heard() if each["messages"] == 3])
    assert (slow["interval_seconds"], slow["clock_seconds"]) == (60, -3600)
    assert slow["beds"] == [
        {"ward": ward.name, "bed": "1", "patient": "p1", "variables": ["HR"], "clock_seconds": -3600}
    ]
    assert [line.partition("  #")[0] for line in slow["config"] if line[0] != "#"] == [
        'codes."99X:17" = "SpO2"',
        'mllp_senders."SLOW".interval = 60',
        'mllp_senders."SLOW".zone = "Etc/GMT+1"',
    ]
    service.clock.seconds += 601
    assert heard() == []


@pytest.mark.parametrize(("header", "cause"), [({"mode": "D"}, "demo"), ({"kind": "ORU^R30"}, "ORU R30 is not used")])
def test_a_sender_whose_messages_are_accepted_and_not_read_is_listed(service, ward, sender, header, cause):
    sender.send(oru(f"{ward.name}^^1", sender=ward.name, **header))

    def listed():
        return [each for each in service.http.get("/v1/senders").json()["senders"] if ward.name in each["name"]]

    ((fault,),) = [each["faults"] for each in eventually(listed)]
    assert cause in fault
