"""What monitors send beside plain readings: alarms among the rows, other scripts, and messages that we cannot use."""

from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from service.gateways.hl7.clock import written_like
from service.wire.hl7.message import parse
from tests.services import START, eventually
from tests.test_service.test_gateways.test_fhir.resources import observation
from tests.test_service.test_gateways.test_hl7.feeds import HR, SPO2, Sender, census, frame, msh, obx, oru, raw, stamp
from tests.test_service.test_gateways.test_senders.test_every_reading import fault, pass_time, ringing, rows_of
from tests.test_service.test_gateways.test_senders.test_inspect import inspect  # noqa: F401
from tests.test_service.test_gateways.test_senders.test_vscapture import export

FAULTS = Path(__file__).parent / "faults"


def device_alarms(ward):
    found = (each for each in ward.alarms() if each["condition"] == "device_alarm")
    return [(each["detail"].partition(" (")[0], each["priority"], each["cleared_at"] is None) for each in found]


def test_an_older_mindray_monitors_alarm_rings_until_its_list_lacks_it(service):
    ward, (readings, alarm) = service.ward("older"), fault("alarm-in-r01")
    with Sender(service, address="127.0.0.7") as sender:
        sender.play(2, readings, alarm)
        assert device_alarms(ward) == [("Vtac", "high", True)]
        sender.play(1, lambda at: alarm(at).split("\r")[0])
        assert device_alarms(ward) == [("Vtac", "high", False)]


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        (obx("ALARM", "*** ASYSTOLE", kind="ST"), "ASYSTOLE"),
        (obx("77^Alarm text^99X", "VFIB/VTAC ***", kind="TX"), "VFIB/VTAC"),
        (obx("RR", "***Apnea", kind="ST"), "Apnea"),
        (obx("4", "9^!!!Cuff overpressure", kind="CE"), "Cuff overpressure"),
        (obx("196616^MDC_EVT_ALARM^MDC", "199684^Asystole^MDC", kind="CWE"), "Asystole"),
        (obx("ALARM", "***V-Fib/V-Tach", kind="ST"), "V-Fib/V-Tach"),
        (obx("ALARM", "V TACH ***", kind="ST"), "V TACH"),
        (obx("ALARM", "*** P1 < 40", kind="ST"), "P1 < 40"),
        (obx("199806^MDC_EVT_ECG_V_FIB^MDC", 1, flags="PH"), "MDC_EVT_ECG_V_FIB"),
        (obx("199806^MDC_EVT_ECG_V_FIB^MDC", "**VFIB", kind="ST", flags="PH"), "VFIB"),
        (obx("199806^MDC_EVT_ECG_V_FIB^MDC", "***VFIB", kind="ST", flags="PL"), "VFIB"),
        (obx("199806^MDC_EVT_ECG_V_FIB^MDC", 0), None),
        (obx("RR", "***12", kind="ST"), None),
        (obx("2", "10033^**SpO2 Too High", kind="CE"), None),
        (obx("RR", "***", kind="ST"), None),
        (obx("2302^Blood", "0^N", kind="CE"), None),
    ],
)
def test_a_high_alarm_among_the_readings_rings(sender, ward, row, expected):
    sender.play(1, rows_of(ward, obx(HR, 70), row))
    assert (device_alarms(ward), raw(ward)["HR"]) == ([(expected, "high", True)] if expected else [], [70])


def test_inspect_foresees_that_alarm(inspect):  # noqa: F811
    content = "".join(write(START) + "\r" for write in fault("alarm-in-r01"))
    assert "expected a patient" in inspect(content, "--ward", "icu")
    assert "p1 in ward icu would show device_alarm: Vtac" in inspect(
        oru("icu^^1", rows=[obx("1", "***Vtac", kind="ST")])
    )


UNUSABLE = {
    "no row is a number or an alarm: 9 Rhythm": lambda name: oru(
        "icu^^1", rows=[obx("9^Rhythm", "1^Sinus", kind="CE")], sender=name
    ),
    "no OBX row": lambda name: oru("icu^^1", rows=[], sender=name),
    "ADT A40 is not used": lambda name: f"{msh('ADT^A40', sender=name)}\rPID|||p1\r",
    "expected the rows of an alarm": lambda name: oru("icu^^1", rows=[], kind="ORU^R40", sender=name),
}


@pytest.mark.parametrize("cause", UNUSABLE)
def test_no_message_is_dropped_whole_in_silence(service, sender, ward, inspect, cause):  # noqa: F811
    def listed():
        return [
            each["faults"] for each in service.http.get("/v1/senders").json()["senders"] if ward.name in each["name"]
        ]

    sender.ask(UNUSABLE[cause](ward.name))
    assert cause in str(eventually(listed)) and cause in inspect(UNUSABLE[cause]("A"))


def test_nor_is_one_in_fhir(inspect):  # noqa: F811
    assert "DeviceAlert is not used" in inspect(
        '{"resourceType": "Bundle", "entry": [{"resource": {"resourceType": "DeviceAlert"}}]}'
    )


def test_a_battery_and_a_signals_quality_are_no_vital_signs(inspect):  # noqa: F811
    (found,) = inspect((FAULTS / "battery-and-quality.json").read_text(), "--json")["senders"]
    assert found["beds"][0]["variables"] == ["SpO2", "PULSE"]
    assert [(row["code"], row["ancillary"]) for row in found["dropped"]] == [("150320", True), ("67996", True)]


@pytest.mark.parametrize("code", ["150320^MDC_SAT_O2_QUAL^MDC", "2711-0^Oxygen saturation^LN", "67996^^MDC"])
def test_a_standard_code_is_never_suggested_as_another_measurement(inspect, code):  # noqa: F811
    assert '"SpO2"' not in inspect(oru("icu^^1", rows=[obx(HR, 70), obx(code, 60, "%")]), "--json")["config"]


def test_three_more_codes_are_read(sender, ward):
    sender.play(1, rows_of(ward, obx("18686-6^^LN", 16), obx("151712^^MDC", 38, "mmHg"), obx("SPO2P", 97, "%")))
    assert raw(ward) == {"RESP": [16], "EtCO2": [38], "SpO2": [97]}


def test_a_spot_check_that_a_device_has_measured_is_quiet(service, sender, ward):
    sender.play(1, lambda at: rows_of(ward, obx(SPO2, 97))(at).replace("OBR|1|||", "OBR|1|||S^S"))
    spot = {"code": {"text": "MDC_ATTR_SUPPLEMENTAL_TYPES"}, "valueCodeableConcept": {"coding": [{"code": "150588"}]}}
    ward.request("POST", "/fhir", observation("9279-1", 16, at=service.clock.seconds, component=[spot]))
    for seconds in (20, 3600):
        pass_time(service, ward, seconds)
    assert (ringing(ward), set(raw(ward))) == (set(), {"SpO2", "RESP"})


@pytest.mark.parametrize(
    ("declared", "encoding"), [("~ISO IR87", "iso2022_jp"), ("", "iso2022_jp"), ("ASCII~Shift_JIS", "cp932")]
)
def test_japanese_text_shifts_no_field(declared, encoding):
    # In these encodings the name has the bytes of ^, & and |.
    message = parse(oru("集中治療室^^1", name="万宮ポ^太郎", born="20260101", charset=declared).encode(encoding))
    assert [message.first("PID").text(5), message.first("PID").text(7)] == ["万宮ポ", "20260101"]
    assert message.first("PV1").components(3, 3) == ["集中治療室", "", "1"]


@pytest.mark.parametrize(
    ("sent", "zone", "expected"),
    [
        ("20260301110700", "Europe/Berlin", "20260301110000"),
        ("20000101000000", "Europe/Berlin", "20260301110000"),
        ("20260301153100", None, "20260301153000"),
        ("20260301052000", None, "20260301050000"),
        ("20000101000000", None, "20260301100000"),
        ("20260301180000024+0800", "Europe/Berlin", "20260301180000500+0800"),
    ],
)
def test_the_present_as_a_sender_writes_it(sent, zone, expected):
    now = round(datetime(2026, 3, 1, 10, tzinfo=UTC).timestamp() * 1000) + 500
    assert written_like(sent, now, zone and ZoneInfo(zone)) == expected


def test_an_ack_is_in_the_senders_zone_and_form(service, sender, ward):
    zone = ZoneInfo("Asia/Tokyo")
    sender.socket.sendall(frame(oru(f"{ward.name}^^1", at=stamp(service.clock.seconds - 90, zone, ""), sender="TOKYO")))
    assert sender.ack()["MSH.F7"] == stamp(service.clock.seconds, zone, "")


def test_vscapture_is_timed_by_its_computer_once_its_counter_has_wrapped(service, ward):
    began = service.clock.seconds
    for second in range(1, 21):
        service.clock.seconds += 1
        own = began + second if second < 5 else began + 9000 - second
        (now,), (value,) = export(began + second, {"HR": ""}), export(own, {"HR": str(70 + second)})
        ward.request("POST", "/vscapture", [{**value, "SystemLocalTime": now["Timestamp"]}] * 2).raise_for_status()
    assert (list(census(ward)), raw(ward, "bed-4"), ward.alarms()) == (["bed-4"], {"HR": list(range(71, 91))}, [])
