import gzip

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from alarms import STANDARD, units
from service.recordings import read
from service.wire.errors import UsageError
from tests.test_service.test_recordings.files import CLEAN, long_table, opened, samples, table, text

PLAIN = text(table())


def values(folder, content, **options):
    return [values for _, values in samples(folder, content, **options)]


def test_labels_that_only_resemble_a_variable_are_listed(tmp_path):
    others = ["Pulse (NBP) [1/min]", "HR min", "HR_filtered", "PR (ms)", "RR [mmHg]", "SpO2 low limit"]
    recording = opened(tmp_path, [["time", "HR", *others], [0, 70, *[50] * 6]])
    assert (list(recording), recording.ignored) == ([(0, {"HR": 70})], others)


@pytest.mark.parametrize(
    ("label", "cell", "expected"),
    [
        ("ABP_M (kPa)", "12", 90.007),
        ("ABP_M (кПа)", "12", 90.007),
        ("EtCO2 %", "5", 38),
        ("CVP [cmH₂O]", "10", 7.356),
        ("PIP (mbar)", "20", 20.394),
        ("Temp ℉", "98.6", 37),
        ("CVP", "\u22122", -2),
        ("RESP", ">150", 150),
        ("HR", "131*", 131),
        ("HR", "?72", None),
    ],
)
def test_values(tmp_path, label, cell, expected):
    assert list(values(tmp_path, [["time", label], [0, cell]])[0].values()) == [expected]


def test_a_unit_in_another_script_is_not_taken_for_none():
    with pytest.raises(ValueError, match="cannot be converted"):
        units.conversion("千帕斯卡", STANDARD["ABP_S"])


def test_three_pressures_in_a_cell(tmp_path):
    found = values(tmp_path, "time,NIBP (mmHg)\n0,120/80 (93)\n1,118/79\n2,---/--- (--)\n3,(90)\n4,\n")
    assert found == [
        {"NIBP_S": 120, "NIBP_D": 80, "NIBP_M": 93},
        {"NIBP_S": 118, "NIBP_D": 79},
        {"NIBP_S": None, "NIBP_D": None, "NIBP_M": None},
        {"NIBP_M": 90},
        {},
    ]


def test_flags_settle_columns_units_and_markers(tmp_path):
    content = "time,Herz,T (°F),HR,Druck\n0,70,98.6,1,12\n1,999,98.6,1,12\n"
    options = {"columns": {"herz": "hr", "T": "TEMP", "#5": "MAP"}, "units": {"abp_m": "kPa"}, "missing": ("999",)}
    assert values(tmp_path, content, **options) == [{"HR": hr, "TEMP": 37, "ABP_M": 90.007} for hr in (70, None)]


def test_with_no_times_a_row_without_readings_keeps_its_second(tmp_path):
    found = samples(tmp_path, "HR,SpO2\n70,97\n,\nOFF,OFF\nHR,SpO2\n71 bpm,98%\n,\n,\n")
    assert found == [
        (0, {"HR": 70, "SpO2": 97}),
        (1000, {}),
        (2000, {"HR": None, "SpO2": None}),
        (3000, {"HR": 71, "SpO2": 98}),
    ]


def test_no_header(tmp_path):
    columns = {"#2": "HR", "#3": "SpO2", "#4": "ABP_S", "#5": "TEMP"}
    assert samples(tmp_path, table()[1:], time_column="#1", columns=columns) == CLEAN


def test_of_two_sensors_the_one_in_use_is_first_and_the_other_named(tmp_path):
    recording = opened(tmp_path, "time,Tblood,T1\n0,,36\n1,,36\n")
    assert [values for _, values in recording] == [{"TEMP": 36}] * 2
    assert "Tblood is judged as a further sensor" in recording.notes[0]


@pytest.mark.parametrize(
    "content",
    [
        "time,SpO2po,SpO2,ABPs,ABPd,FAPs,FAPd\n0,70,97,120,70,55,30\n",
        "time,name,value\n0,SpO2po,70\n0,SpO2,97\n0,ABPs,120\n0,ABPd,70\n0,FAPs,55\n0,FAPd,30\n",
    ],
)
def test_a_further_sensor_is_a_source_of_its_own(tmp_path, content):
    recording, first = opened(tmp_path, content), {"SpO2": 97, "ABP_S": 120, "ABP_D": 70}
    assert list(recording) == [(0, first)]
    assert list(recording.sourced()) == [
        (0, first, None),
        (0, {"SpO2": 70}, "SpO2po"),
        (0, {"ABP_S": 55, "ABP_D": 30}, "FAP"),
    ]


def test_what_is_only_nearly_a_variable_is_no_further_sensor(tmp_path):
    recording = opened(tmp_path, "time,Tskin,Trect,ABPm,MAP\n0,33,37,80,12\n")
    assert list(recording.sourced()) == [(0, {"TEMP": 37, "ABP_M": 80}, None)]
    assert samples(tmp_path, "time,Tskin\n0,33\n") == [(0, {"TEMP": 33})]


@pytest.mark.parametrize("cells", [("0.72", "1.0"), ("1", "1")])
def test_a_saturation_as_a_fraction(tmp_path, cells):
    found = samples(tmp_path, "time,SpO2 (%)\n0,{}\n1,{}\n".format(*cells))
    assert [values["SpO2"] for _, values in found] == [float(cell) * 100 for cell in cells]


@pytest.mark.parametrize("short", ["2,78,16", "2,97,16", "2,16"])
def test_a_short_row_whose_cells_have_moved_stops_the_reading(tmp_path, short):
    content = f"time,SpO2,HR,RESP\n0,97,78,16\n1,97,78,16\n{short}\n"
    with pytest.raises(UsageError, match=r"line 4: .* moved to the left"):
        samples(tmp_path, content)
    assert samples(tmp_path, content, skip_bad=True)[2:] == []


def test_rows_that_only_lack_their_last_cells_are_read_however_their_values_drift(tmp_path):
    rows = "".join(f"{second},{97 - second}\n" for second in range(1, 30))
    assert samples(tmp_path, f"time,SpO2,HR\n0,97,78\n{rows}")[-1] == (29_000, {"SpO2": 68})


@pytest.mark.parametrize("row", ["{0},{1},{2}", "2026-03-17T10:00:0{0}Z;monitor;{1};{2}", "{0},{1},{2},{3}"])
def test_one_value_a_row_needs_no_header(tmp_path, row):
    given = [("HR", 78, "bpm"), ("SpO2", 72, "%"), ("RESP", 16, "/min")]
    content = "".join(row.format(second, *each) + "\n" for second in range(4) for each in given)
    assert [values for _, values in samples(tmp_path, content, time_column="#1")] == [
        {"HR": 78, "SpO2": 72, "RESP": 16}
    ] * 4


@pytest.mark.parametrize("rows", [table(), long_table()])
def test_two_patients_are_never_mixed(tmp_path, rows):
    header, *body = rows
    both = [["subject_id", *header], *([person, *row] for row in body for person in "12")]
    with pytest.raises(UsageError, match="--where 'subject_id="):
        samples(tmp_path, both)
    assert samples(tmp_path, both, where={"subject_id": "2"}) == CLEAN


def test_a_row_cut_short_by_the_end_of_the_file_is_skipped(tmp_path):
    recording = opened(tmp_path, "time,HR,SpO2\n0,120,97\n1,121,97\n2,12")
    assert [time for time, _ in recording] == [0, 1000]
    assert "line 4" in recording.notes[0]


def test_skip_bad_counts_what_it_skips(tmp_path):
    recording = opened(tmp_path, "time,HR\n0,70\nx1,71\n2,7.2.1\n3,73\n", skip_bad=True)
    assert list(recording) == [(0, {"HR": 70}), (2000, {"HR": None}), (3000, {"HR": 73})]
    assert ["line 3" in recording.notes[0], "line 4" in recording.notes[1]] == [True, True]


def test_values_that_no_patient_has_are_told(tmp_path):
    recording = opened(tmp_path, "time,TEMP\n0,371\n1,372\n")
    list(recording)
    assert "TEMP is never within" in recording.notes[0]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("time,HR\n", {}, "no rows of data"),
        ("0,70\n1,71\n", {}, "no header.*--column"),
        ("time,a,b\n0,1,2\n", {}, "no vital sign is among a, b.*--column"),
        ("time,0,1,2\nHR,70,71,72\nSpO2,97,97,97\n", {}, "transpose"),
        ("time,HR,HR\n0,70,80\n", {}, "--column '#3='"),
        ("time,HR\n0,70\n1,7o\n", {}, "line 3: HR '7o'"),
        ("time,HR\n0,70\n1,about 70\n", {}, "line 3"),
        ("time,HR\n0,70\n#VALUE!,70\n2,70\n", {}, "line 3"),
        ("time,HR\n0,70\n1,12. Mai\n", {}, "line 3"),
        ("time,TEMP,HR\n0,37,1,70\n1,37,2,70\n", {}, "line 2: 4 cells under 3 labels"),
        ("time,TEMP,HR\n1,37,1,70\n2,37,2,70\n3,37,2,70\n", {}, "line 2: 4 cells under 3 labels"),
        ('time,HR,note\n0,70,"open\n1,71,\n2,72,\n', {}, "line 2: a quote"),
        ("time,HR,SpO2\n0,70,97\n1,70,97\ntime,SpO2,HR\n2,97,70\n", {}, "line 4: a table with other columns"),
        (gzip.compress(PLAIN.encode())[:-20], {}, "cut short"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), {}, "save it as"),
        (b"PK\x03\x04" + bytes(100), {}, "damaged"),
        (bytes(range(256)), {}, "not text"),
        (PLAIN, {"encoding": "klingon"}, "--encoding"),
        ("time,Température\n0,37\n".encode("cp1252"), {"encoding": "utf-8"}, "--encoding"),
        (PLAIN, {"columns": {"nope": "HR"}}, "--column.*nope"),
        (PLAIN, {"columns": {"HR": "nope"}}, "--column.*nope"),
        (PLAIN, {"units": {"HR": "kPa"}}, "--unit"),
        (PLAIN, {"time_zone": "Mars/Olympus"}, "--time-zone"),
        (PLAIN, {"time_column": "when"}, "--time-column"),
        (PLAIN, {"start": "soon"}, "--start"),
        (PLAIN, {"interval": 0}, "--interval"),
        (PLAIN, {"date_order": "dym"}, "--date-order"),
    ],
)
def test_a_fault_names_its_cause(tmp_path, content, options, message):
    with pytest.raises(UsageError, match=message):
        samples(tmp_path, content, **options)


def test_a_file_that_is_not_there(tmp_path):
    with pytest.raises(UsageError, match="No such file"):
        read(tmp_path / "absent.csv", STANDARD)


CELLS = st.sampled_from(
    [
        *["time", "HR", "SpO2", "date", "value", "variable", "NIBP", "patient", "Temp", "unit", "(s)", "°F"],
        *["0", "1", "2", "70", "1,024", "1.000,5", "1e999", "-1", "1e18", "99%"],
        *["", " ", '"', "--", "10:00", "10:00:01", "01/02/2026", "0001-01-01 00:00:00", "9999-12-31 23:59:59-23:00"],
        *["120/80", "1/", "20260317", "PT1S", "1 secs", "46000.5", "²", "\0", "1.2.3"],
    ]
)


@settings(
    max_examples=150, derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture]
)
@given(
    st.sampled_from(["", "time,HR\n", "date,time,HR\n", "time,variable,value\n", "HR\n"]),
    st.lists(st.lists(CELLS, min_size=1, max_size=3), max_size=5),
    st.booleans(),
)
def test_no_file_gives_a_traceback(tmp_path, header, rows, any_column):
    try:
        found = samples(tmp_path, header + "\n".join(map(",".join, rows)), any_column=any_column)
    except UsageError as error:
        assert "vitals.csv" in str(error)
    else:
        assert found and all(isinstance(time, int) for time, _ in found)
