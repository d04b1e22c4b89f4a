"""Each layout that VSCapture writes."""

import json

import pytest

from service.wire import times
from service.wire.errors import UsageError
from tests.test_service.test_recordings.files import opened, samples

HR, SPO2, TEMP, PERFUSION = "NOM_ECG_CARD_BEAT_RATE", "NOM_PULS_OXIM_SAT_O2", "NOM_TEMP", "NOM_PULS_OXIM_PERF_REL"
# The first of March, which could also be read as the third of January.
START = times.parse("2026-03-01T10:00:00Z")
POLLS = [
    {SPO2: "97", PERFUSION: "1.5", HR: "78", TEMP: "36.6"},
    {HR: "79", TEMP: "-8388608"},
    {SPO2: "-", HR: "80", "NOM_PRESS_BLD_NONINV_SYS": "110"},
]
EXPECTED = [
    (START, {"SpO2": 97, "HR": 78, "TEMP": 36.6}),
    (START + 1024, {"HR": 79, "TEMP": None}),
    (START + 2048, {"SpO2": None, "HR": 80, "NIBP_S": 110}),
]
TIMES = "Time,RelativeTime,SystemLocalTime"


def stamp(poll):
    return f"01-03-2026 10:00:{poll * 1.024:06.3f}"


def clocks(poll):
    return f"{stamp(poll)},{500_000_000 + 8192 * poll},{stamp(poll + 3)}"


def one_value_a_row(polls=POLLS):
    return "".join(f"{clocks(i)},{label},{value}\r\n" for i, poll in enumerate(polls) for label, value in poll.items())


def header_above_each_row():
    rows = ((",".join(poll), clocks(i), ",".join(poll.values())) for i, poll in enumerate(POLLS))
    return "".join(f"{TIMES},{labels}\r\n{when},{values}\r\n" for labels, when, values in rows)


def as_json():
    arrays = (
        [{"Timestamp": stamp(i), "PhysioID": label, "Value": value, "DeviceID": "4"} for label, value in poll.items()]
        for i, poll in enumerate(POLLS)
    )
    return "".join(map(json.dumps, arrays))


@pytest.mark.parametrize(
    "content",
    [
        one_value_a_row(),
        "\ufeff" + one_value_a_row().replace("36.6", "36,6").replace(",1.5", ",1,5"),
        one_value_a_row().replace(",", ";"),
        header_above_each_row(),
        header_above_each_row() + f"{TIMES},{HR},{SPO2}\r\n{clocks(3)},8",
        "\ufeff" + as_json().replace("36.6", "36,6"),
        as_json() + '[{"Timestamp": "01-',
    ],
)
def test_each_layout_gives_the_same_samples(tmp_path, content):
    assert samples(tmp_path, content) == EXPECTED


@pytest.mark.parametrize(
    ("odd", "cause"), [("78,16", "has stopped"), ("97,78,16,110", "has begun"), ("97,5,78,16", "decimal commas")]
)
def test_a_row_of_another_width_under_one_header_stops_the_reading(tmp_path, odd, cause):
    rows = [f"{clocks(poll)},{odd if poll == 15 else '97,78,16'}\n" for poll in range(16)]
    content = "".join([f"{TIMES},{SPO2},{HR},NOM_RESP_RATE\n", *rows])
    with pytest.raises(UsageError, match=f"line 17: .*{cause}.*-export 4"):
        samples(tmp_path, content)
    recording = opened(tmp_path, content, skip_bad=True)
    assert [values for _, values in recording] == [{"SpO2": 97, "HR": 78, "RESP": 16}] * 15
    assert "unreadable rows are skipped: 1, the first at line 17" in recording.notes


def test_two_sensors_with_one_label_are_both_read(tmp_path):
    content = "".join(f"{clocks(0)},{SPO2},{value}\n" for value in (97, 70))
    assert [values for _, values, _ in opened(tmp_path, content).sourced()] == [{"SpO2": 97}, {"SpO2": 70}]


def test_the_file_of_a_ge_monitor(tmp_path):
    content = (
        "Time,ECG_HR,NIBP_Systolic,SpO2,ET_CO2,Agent_AA,CO2_RR,T1_Temp,P1_Systolic,PPeak,NMT_T1,NMT_T1\n"
        "01-03-2026 10:00:00,72,110,97,38,SEV,12,36.60,118,20,-,-\n"
    )
    expected = {"HR": 72, "NIBP_S": 110, "SpO2": 97, "EtCO2": 38, "RESP": 12, "TEMP": 36.6, "PIP": 20}
    assert samples(tmp_path, content) == [(START, expected)]
    assert samples(tmp_path, content, columns={"P1_Systolic": "ABP_S"})[0][1]["ABP_S"] == 118


def test_the_file_of_the_oldest_tool(tmp_path):
    content = (
        "VitalSignsCapture v1.005\nDatex AS3 Monitor\n"
        "Date,Time,Heart Rate(/min),Systolic BP(mmHg),SpO2(%), AA MAC SUM, RR, T1, RR\n"
        "3/17/2026,10:00:00 AM,72,110,97,0,12,36.6,13,\n"
    )
    first, second = (values for _, values, _ in opened(tmp_path, content).sourced())
    assert (first, second) == ({"HR": 72, "NIBP_S": 110, "SpO2": 97, "RESP": 12, "TEMP": 36.6}, {"RESP": 13})


def test_a_ventilators_measurements_are_read_and_its_settings_are_not(tmp_path):
    row = f"{stamp(0)},  14, 20,5.0\n"
    measured = f"Time,Respiratory_rate,Peak_inspiratory_pressure,Endtidal_CO2_concentration_kPa\n{row}"
    assert samples(tmp_path, measured) == [(START, {"RESP": 14, "PIP": 20, "EtCO2": 37.503})]
    with pytest.raises(UsageError, match="settings are left out"):
        samples(tmp_path, f"Time,Respiratory_rate,Pressure_limitation,Positive_end_expiratory_pressure\n{row}")


def test_two_devices_in_one_file_are_not_mixed(tmp_path):
    content = as_json() + as_json().replace('"4"', '"5"')
    with pytest.raises(UsageError, match="--where 'bed="):
        samples(tmp_path, content)
    assert samples(tmp_path, content, where={"bed": "5"}) == EXPECTED


def test_times_that_run_backwards_give_way_to_the_computers(tmp_path):
    rows = (f"{stamp(own)},0,{stamp(poll)},{HR},{70 + poll}\n" for poll, own in enumerate([0, 1, 40, 39, 38]))
    assert samples(tmp_path, "".join(rows)) == [(START + 1024 * poll, {"HR": 70 + poll}) for poll in range(5)]


@pytest.mark.parametrize("order", [(0, 0, 1, 1, 1, 2), (0, 1, 0, 1, 2)])
def test_a_repeated_record_is_no_second_sensor(tmp_path, order):
    rows = (f"{clocks(i)},{label},{value}\n" for i in order for label, value in POLLS[i].items())
    assert list(opened(tmp_path, "".join(rows)).sourced()) == [(*sample, None) for sample in EXPECTED]
