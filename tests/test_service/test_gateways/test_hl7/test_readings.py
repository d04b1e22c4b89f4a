"""Codes, units, validity, times and sources, with no service."""

import itertools
from datetime import UTC
from zoneinfo import ZoneInfo

import pytest

from alarms import STANDARD
from service.gateways.hl7.clock import Clock
from service.gateways.hl7.observations import read_rows
from service.gateways.hl7.subjects import groups
from service.gateways.sources import Feed
from service.gateways.variable_lookup import Codes
from service.wire.hl7 import encoding, message
from tests.services import START
from tests.test_service.test_gateways.test_hl7.feeds import HR, SPO2, TEMP, obx, oru, stamp

CODES = Codes(STANDARD)
NOW = START * 1000


def findings(text):
    parsed = message.parse(text if isinstance(text, bytes) else text.encode())
    return read_rows(next(groups(parsed)).rows, parsed.header.text(7), CODES, Clock(UTC, NOW))


def values(*rows):
    return {each.variable.name: each.value for each in findings(oru("icu", rows=rows)).readings}


@pytest.mark.parametrize(
    ("code", "name"),
    [
        ("150033^MDC_PRESS_BLD_ART_SYS^MDC", "ABP_S"),
        ("150302^MDC_PRESS_CUFF_DIA^MDC", "NIBP_D"),
        ("147842", "HR"),
        ("0002-4A1D^PAPs^MDIL", "PAP_S"),
        ("0002-4822^Pulse^MDIL", "PULSE"),
        ("8867-4^Heart rate^LN", "HR"),
        ("8480-6^Systolic blood pressure^LN", "NIBP_S"),
        ("8480-6^Systolic^LN^150045^PAP^MDC", "PAP_S"),
        ("8867-4^Heart rate^LN^149530^Pulse^MDC", "PULSE"),
        ("76215-3^Arterial^LN^150021^Cuff^MDC", "NIBP_S"),
        ("364^MNDRY_BLD_PULS_RATE_ART_ABP^99MNDRY", "PULSE"),
        ("501^ART-Mean", "ABP_M"),
        ("502^ART-Dia", "ABP_D"),
        ("170^Sys", "NIBP_S"),
        ("IABP_SBP^Bx50/ART1_SBP", "ABP_S"),
        ("^%SpO2", "SpO2"),
        ("150017^PAPs^MDC", "PAP_S"),
        ("150017^MDC_PRESS_BLD_SYS^MDC", None),
        ("150019^MAP^MDC", None),
        ("147842^ST segment^99ACME", None),
        ("149546^Pulse^MDC", None),
        ("8867-4^Heart rate^LN^149546^Cuff pulse^MDC", None),
        ("161^Sys", None),
    ],
)
def test_codes(code, name):
    assert values(obx(code, 40)) == ({name: 40} if name else {})


def test_a_generic_pressure_goes_by_its_site():
    assert values(obx("150017^^MDC", 30, site="81040000^Pulmonary artery^SCT")) == {"PAP_S": 30}


@pytest.mark.parametrize(
    ("code", "value", "unit", "expected"),
    [
        (TEMP, "98.6", "266560^MDC_DIM_FAHR^MDC", 37),
        (TEMP, "98.6", "0004-1140^F^MDIL", 37),
        (TEMP, "98.6", "[degF]^^UCUM", 37),
        (TEMP, "98.6", "17^°F^99ACME", 37),
        (TEMP, "36,8", "°C", 36.8),
        ("150037^^MDC", "16", "kPa", 120.01),
        ("150087^^MDC", "-2", "cm[H2O]", -1.471),
        ("151708^^MDC", "5", "262688^MDC_DIM_PERCENT^MDC", 38),
        (HR, "+072.", "{beat}/min", 72),
        (HR, "0", "262656^MDC_DIM_DIMLESS^MDC", 0),
    ],
)
def test_units(code, value, unit, expected):
    assert list(values(obx(code, value, unit)).values()) == [expected]


@pytest.mark.parametrize(("code", "unit"), [("PR", "ms"), ("MAP", "cmH2O"), (HR, "mmHg")])
def test_a_unit_of_another_kind_costs_its_own_row_and_is_named(code, unit):
    found = findings(oru("icu", rows=[obx(code, 12, unit), obx(SPO2, 97)]))
    assert [each.variable.name for each in found.readings] == ["SpO2"]
    assert (found.unmapped[0].unit, found.faults[0][:5]) == (unit, "OBX-6")


def test_every_way_of_writing_no_valid_value():
    texts = ["", '""', "(75)", "-", "--", "---", "-?-", "?75", "***", "NaN", "-100", "-100.00", "8388607", "8388606"]
    texts += ["-8388608", "2047", "2046", "2050", "-32767", "-32768", "-327.67", "1e999"]
    rows = [obx(HR, text) for text in texts] + [obx(HR, 75, status="X")]
    rows += [obx(HR, 75, flags=flags) for flags in ("INV", "NAV", "QUES", "CAL", "NI", "OFF", "H~ques")]
    found = findings(oru("icu", rows=rows))
    assert ([each.value for each in found.readings], found.faults) == ([None] * len(rows), [])
    assert values(obx(TEMP, -100, "[degF]")) == {"TEMP": None}


def test_demo_rows_device_rows_and_waveforms_are_nothing():
    rows = [obx(HR, 75, flags="DEMO"), obx(HR, 75, flags="TEST"), obx("69965^MDS^MDC", "", kind="", status="X")]
    rows += [obx(HR, "1^2^3" * 5000, kind="NA"), "OBR|2|||69121^MDC_OBS_WAVE_CTS^MDC", obx(HR, 250)]
    found = findings(oru("icu", rows=rows))
    assert (found.readings, found.unmapped, found.faults) == ([], [], [])


def test_a_reading_beyond_the_scale_is_the_scales_end():
    rows = obx(HR, 300, flags=">"), obx(SPO2, "<^30", kind="SN"), obx("RR", ">120", kind="ST")
    assert values(*rows) == {"HR": 300, "SpO2": 30, "RESP": 120}


def test_limits_in_each_form():
    rows = [obx("CVP", 5, limits=text) for text in ("4-12", "4^12", ">4", "<12", "-5--1", "high", "")]
    found = [each.limits for each in findings(oru("icu", rows=rows)).readings]
    assert found == [(4, 12), (4, 12), (4, None), (None, 12), (-5, -1), (None, None), (None, None)]


def test_what_is_written_is_read_back_exactly():
    sent = {variable.name: 20 + index / 7 for index, variable in enumerate(STANDARD)} | {"HR": None, "CVP": 1e-7}
    found = findings(encoding.oru("icu", "p1", NOW + 24, sent, STANDARD, "1"))
    assert {(each.variable.name, each.value, each.time) for each in found.readings} == {
        (*item, NOW + 24) for item in sent.items()
    }


def test_other_separators_line_ends_and_a_byte_order_mark():
    text = oru("icu", rows=[obx(HR, 72)]).translate(str.maketrans("|^", "#$")).replace("\r", "\r\n")
    assert [each.value for each in findings(b"\xef\xbb\xbf" + text.encode()).readings] == [72]


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["20260301095950+0000", "20260301095951+0000"], -10_000),
        (["", "20260301175950.5980+0800"], -9_402),
        (["", "", "20260301045950250-0500"], -9_750),
        (["20260301152950+05:30"], -10_000),
        (["20260301095950"], -10_000),
        (["00000000000000", "20260301", "20261301095950", "20260301095950+9900", "20260301095950Z"], -10_000),
        (["", "", ""], 0),
        (["202603010959", "20260301095950"], -10_000),
        (["202603010959"], 0),
        (["202603010900", "20260301095950"], -3_600_000),
    ],
)
def test_times(texts, expected):
    assert Clock(UTC, NOW).time(texts) - NOW == expected


@pytest.mark.parametrize("behind", [1, 600, 86_400])
def test_the_hour_that_repeats_is_gone_through_twice(behind):
    berlin, change, previous = ZoneInfo("Europe/Berlin"), 1_792_890_000, None
    assert stamp(change, berlin) == stamp(change - 3600, berlin)
    for seconds in range(change - 4000, change + 4000, 20):
        previous = Clock(berlin, (seconds + behind) * 1000, previous).time([stamp(seconds, berlin, "")])
        assert previous == seconds * 1000


def test_a_setting_is_no_measurement():
    rows = [with_method(obx("151586^MDC_VENT_RESP_RATE^MDC", 14), f"{name}^setting^MDC") for name in ("MSET", "aset")]
    rows += [
        obx(code, 14, "/min") for code in ("16928802^^MDC", "0402-5012^sAWRR^MDIL", "RR^RR set^L", "9279-1^Set RR^LN")
    ]
    found = findings(oru("icu", rows=[*rows, with_method(obx("151586^^MDC", 45), "AMEAS")]))
    assert [each.value for each in found.readings] == [45]
    assert ({each.reason for each in found.unmapped}, len(found.unmapped), found.unknown) == ({"a setting"}, 6, False)


def with_method(row, method):
    fields = row.split("|")
    return "|".join([*fields[:17], method, *fields[18:]])


@pytest.mark.parametrize(
    ("parent", "child", "age"),
    [
        ("1.0.1", "1.0.1.1", 83_000),
        ("1.13.1.0", "1.13.1.2", 83_000),
        ("1.13.0.0", "1.13.1.2", 83_000),
        ("1.2", "1.21.1", 0),
    ],
)
def test_a_row_takes_the_time_of_the_row_above_it_in_the_tree(parent, child, age):
    head = obx("150020^MDC_PRESS_BLD_NONINV^MDC", "", kind="", sub=parent, status="X", time=stamp(START - 83_000))
    rows = [head, obx("150021^^MDC", 78, sub=child), obx(HR, 70, sub="1.5.1.1")]
    assert [NOW - each.time for each in findings(oru("icu", rows=rows)).readings] == [age * 1000, 0]


def selected(name, messages):
    """What one feed makes of a message a second: each source's values."""
    feed, found = Feed(), {}
    for second, rows in enumerate(messages):
        for row in feed.rows("p1", "M", findings(oru("icu", at=START + second, rows=rows)).readings):
            if name in row.raw:
                found.setdefault(row.source, []).append(row.raw[name])
    return found


def test_each_sensor_is_a_source_whatever_the_order_of_rows():
    line, oximeter = obx("149522^^MDC", 70), obx("149530^^MDC", 80)
    messages = [[line, oximeter], [oximeter, line], [line], [line, oximeter]]
    assert selected("PULSE", messages) == {"M": [80] * 3, "M 149522": [70] * 4}
    foot, hand = obx("150456", 70, sub="1.2.2"), obx("150456", 97, sub="1.2.1")
    assert selected("SpO2", [[foot, hand], [hand, foot], [foot], [hand]]) == {"M": [97] * 3, "M #2": [70] * 3}
    assert selected("SpO2", [[obx("150456", 97), obx("150456", 70)]] * 2) == {"M": [97] * 2, "M #2": [70] * 2}
    apart = [[obx("150456^Right^MDC", 97)], [obx("150456^Left^MDC", 70)]]
    assert selected("SpO2", apart * 2) == {"M": [97] * 2, "M Left": [70] * 2}


@pytest.mark.parametrize(
    "codes", [("150033^^MDC", "150034^^MDC"), ("FEM S", "FEM D"), ("0002-f0bd^FAPs^MDIL", "0002-f0be^FAPd^MDIL")]
)
def test_the_pressures_of_a_second_line_stay_together(codes):
    rows = [obx("150037^^MDC", 120), obx("150038^^MDC", 70), obx(codes[0], 55), obx(codes[1], 30)]
    first, second = Feed().rows("p1", "M", findings(oru("icu", rows=rows)).readings)
    assert (first.raw, second.raw) == ({"ABP_S": 120, "ABP_D": 70}, {"ABP_S": 55, "ABP_D": 30})


def test_a_second_sensor_counts_once_it_is_in_use():
    chest, capnograph = (lambda value: obx("151578^^MDC", value)), (lambda value: obx("151594^^MDC", value))
    messages = [[chest(16), capnograph(value)] for value in (0, -1, "--", 14, 0, "--")]
    assert selected("RESP", messages) == {"M": [16] * 6, "M 151594": [14, 0, None]}
    assert selected("RESP", [[chest(0), capnograph(14)]] * 2) == {"M": [14, 14]}
    assert selected("HR", [[obx(HR, 0)]] * 2) == {"M": [0, 0]}


@pytest.mark.parametrize("skin", ["150388^^MDC", "0002-4b74^Tskin^MDIL", "13^VITAL TSKIN", "150344^Skin^MDC", "8328-7"])
def test_skin_is_the_temperature_only_where_there_is_no_other(skin):
    skin, core = obx(skin, 33), obx("188420^^MDC", 37)
    assert selected("TEMP", [[skin], [skin, core], [skin, obx("188420^^MDC", "--")], [skin]]) == {"M": [33, 37, None]}


def test_a_saturation_of_one_or_less_is_a_fraction_unless_the_sender_writes_percent():
    assert selected("SpO2", [[obx(SPO2, value, "%")] for value in (1, 0.72, 0, 1.0)]) == {"M": [100, 72, 0, 100]}
    assert selected("SpO2", [[obx(SPO2, value, "%")] for value in (30, 1)]) == {"M": [30, 1]}


def test_a_lone_sensor_may_be_numbered_afresh():
    assert selected("HR", [[obx(HR, 70 + i, sub=f"1.0.0.{i}")] for i in range(3)]) == {"M": [70, 71, 72]}


@pytest.mark.parametrize("stamped", [True, False])
def test_a_cuff_reading_that_every_message_repeats_counts_once(stamped):
    def cuff(systolic, at):
        time = stamp(at) if stamped else ""
        return [obx(HR, 70), obx("NBPs", systolic, time=time), obx("NBPd", 60, time=time)]

    messages = [cuff(110, START)] * 100 + [cuff(95, START + 100)] * 5
    assert (selected("NIBP_S", messages), selected("NIBP_D", messages)) == ({"M": [110, 95]}, {"M": [60, 60]})


def cuff_at(ago):
    return obx("NBPs", 78, time=stamp(START - ago))


def rate_at(ago):
    return obx(HR, 70, time=stamp(START - ago))


@pytest.mark.parametrize(
    ("rows", "history"),
    [
        ([rate_at(0), cuff_at(899)], False),
        ([rate_at(0), cuff_at(900)], True),
        ([cuff_at(900)], True),
        ([rate_at(0), obx(TEMP, 37, time=stamp(START - 7200)), cuff_at(3600)], True),
        # A slow clock, and a backlog.
        ([rate_at(7200), cuff_at(7260)], False),
        ([*map(rate_at, range(3600, -1, -60)), cuff_at(1800)], False),
    ],
)
def test_a_cuff_reading_is_history_if_15_minutes_older_than_the_rest_of_its_message(rows, history):
    made = Feed().rows("p1", "M", findings(oru("icu", rows=rows)).readings)
    assert [row.history for row in made if "NIBP_S" in row.raw] == [history]
    assert not any(row.history for row in made if "NIBP_S" not in row.raw)


def test_a_gateways_clock_in_the_header_makes_no_cuff_reading_old():
    slow = oru("icu", at=START - 1440, rows=[obx("NBPs", 60)]).replace(stamp(START - 1440), stamp(START), 1)
    (row,) = Feed().rows("p1", "M", findings(slow).readings)
    assert (NOW - row.time, row.history) == (1_440_000, False)


def test_nor_does_a_heart_rate_that_has_no_time_but_its_arrival():
    made = Feed().rows("p1", "M", findings(oru("icu", at="", rows=[obx(HR, 70), cuff_at(1440)])).readings)
    assert [(row.raw, row.history) for row in made] == [({"NIBP_S": 78}, False), ({"HR": 70}, False)]


@pytest.mark.parametrize("method", ["Manual^", "MMEAS^manual-measurement^MDC", "^manual"])
def test_a_value_by_hand_is_no_feed_and_leaves_the_sensor_one(method):
    rows = [with_method(obx("RR", 16), method), with_method(obx("RR", 18), "AMEAS"), obx(HR, 70)]
    made = Feed().rows("p1", "M", findings(oru("icu", rows=rows)).readings)
    assert [(row.source.startswith("M by hand"), row.interval, row.raw) for row in made] == [
        (False, None, {"RESP": 18, "HR": 70}),
        (True, 86_400_000, {"RESP": 16}),
    ]


def test_two_sensors_with_one_code_may_have_messages_of_their_own():
    feed, found = Feed(), {}
    for second, (value, port) in itertools.product(range(3), [(97, "1.1.1.1"), (70, "1.2.1.1")]):
        readings = findings(oru("icu", at=START + second, rows=[obx("150456", value, sub=port)])).readings
        for row in feed.rows("p1", "M", readings):
            found.setdefault(row.source, []).append(row.raw["SpO2"])
    assert found == {"M": [97] * 3, "M #2": [70] * 3}


@pytest.mark.parametrize(("kind", "value"), [("FT", 70), ("CQ", "70^%"), ("CE", 70), ("NUM", "70.0")])
def test_a_number_counts_under_any_type(kind, value):
    assert values(obx(SPO2, value, kind=kind)) == {"SpO2": 70}


def test_a_coded_value_is_no_number():
    found = findings(oru("icu", rows=[obx(HR, "70^Sinus^99X", kind="CWE"), obx("1^Heart rhythm^99X", 7, kind="CE")]))
    assert (found.readings, found.unmapped, found.faults) == ([], [], [])


def test_masimo_set_is_no_setting():
    assert values(obx("150456^SpO2 Masimo SET^MDC", 70)) == {"SpO2": 70}


@pytest.mark.parametrize(
    ("label", "value", "unit", "kind"),
    [
        ("SpO2", "70%", "", "ST"),
        ("NIBP", "60/30(40)", "mmHg", "ST"),
        ("Blood pressure", "^60^/^30", "mmHg", "SN"),
        ("Resp rate (flow)", 50, "/min", "NM"),
        ("Paw peak", 50, "cmH2O", "NM"),
        ("MDC_ECG_HR", 30, "bpm", "NM"),
        ("HF", 30, "Schl/min", "NM"),
    ],
)
def test_a_vital_sign_that_is_not_read_is_shown(label, value, unit, kind):
    found = findings(oru("icu", rows=[obx(f"5^{label}^99X", value, unit, kind=kind)]))
    assert ([each.label for each in found.unwatched], found.unknown) == ([label], True)
