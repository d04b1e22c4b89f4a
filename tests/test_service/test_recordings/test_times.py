from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from service.wire.errors import UsageError
from tests.test_service.test_recordings.files import (
    CLEAN,
    DATED,
    NAMES,
    START,
    START_MS,
    long_table,
    opened,
    samples,
    save,
    spelt,
    table,
    text,
)

UNIX = START_MS // 1000
HOUR = timedelta(hours=1)


def timed(cells, label="time"):
    return [[label, "HR"], *([cell, 70 + i % 7] for i, cell in enumerate(cells))]


def times(folder, cells, label="time", **options):
    return [time for time, _ in samples(folder, timed(cells, label), **options)]


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S", "%Y-%m-%d %H:%M:%S.%f+00:00", "%Y-%m-%d %H:%M:%S,000",
        "%Y-%m-%d %H:%M:%S UTC", "%Y/%m/%d %H:%M:%S", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%Y %H:%M:%S",
        "%d.%m.%y, %H:%M:%S Uhr", "%m/%d/%y %H:%M:%S", "%d-%m-%Y %H:%M:%S", "%d-%b-%Y %H:%M:%S", "%d%b%Y:%H:%M:%S",
        "%B %d, %Y at %I:%M:%S\u202f%p", "%a %b %d %H:%M:%S %Y", "%a, %d %b %Y %H:%M:%S GMT", "%d. März %Y %H:%M:%S",
        "mardi %d mars %Y %H:%M:%S", "%d de marzo de %Y %H:%M:%S", "%d.%m.%Y klo %H.%M.%S", "%Y-%m-%d_%H-%M-%S",
        "%Y年%m月%d日 %H時%M分%S秒", "%Y. %m. %d. %H:%M:%S", "%Y%m%d%H%M%S", "%Y%m%dT%H%M%SZ", "%Y%m%d %H:%M:%S",
        "'[%H:%M:%S.000 %d/%m/%Y]'", "%a %b %d %Y %H:%M:%S GMT+0000 (Greenwich Mean Time)", "%d/%m/%Y %H:%M:%S:000",
    ],
)  # fmt: skip
def test_dates_in_any_spelling(tmp_path, pattern):
    recording = opened(tmp_path, table(time=spelt(pattern)))
    assert list(recording) == DATED
    assert recording.absolute and recording.dated


@pytest.mark.parametrize(
    ("time", "options"),
    [
        (spelt("%Y-%m-%dT%H:%M:%S+01:00", START + HOUR), {}),
        (spelt("%Y-%m-%d %H:%M:%S -0500", START - 5 * HOUR), {"time_zone": "Asia/Tokyo"}),
        (spelt("%Y%m%d%H%M%S+0100", START + HOUR), {}),
        (spelt("%Y-%m-%d %H:%M:%S CET", START + HOUR), {}),
        (spelt("%Y-%m-%d %H:%M:%S CDT", START - 5 * HOUR), {"time_zone": "America/Chicago"}),
        (spelt("%Y-%m-%d %H:%M:%S", START + HOUR), {"time_zone": "Europe/Berlin"}),
        (spelt("%Y-%m-%d %H:%M:%S", START + 5.5 * HOUR), {"time_zone": "+05:30"}),
        (spelt("%Y/%m/%d 下午%I:%M:%S", START + 8 * HOUR), {"time_zone": "Asia/Shanghai"}),
        (spelt("%H:%M:%S", START + HOUR), {"start": "2026-03-17", "time_zone": "Europe/Berlin"}),
        (spelt("%H:%M:%S", START - 11 * HOUR), {"start": "2026-03-17", "time_zone": "-11:00"}),
        (spelt("%d/%m/%Y %H:%M"), {"interval": 1, "start": "2026-03-17 11:59:30"}),
        (str, {"start": "2026-03-17T12:59:30+01:00"}),
        (lambda s: str(UNIX + s), {}),
        (lambda s: f"{UNIX + s:,}", {}),
        (lambda s: f"{UNIX + s}000", {}),
        (lambda s: f"{UNIX + s}000000", {}),
        (lambda s: f"{UNIX + s}000000000", {}),
        (lambda s: f"{25569 + (UNIX + s) / 86400:.8f}", {}),
    ],
)
def test_instants(tmp_path, time, options):
    assert samples(tmp_path, table(time=time), **options) == DATED


@pytest.mark.parametrize(
    ("header", "day", "clock"),
    [
        (("Date", "Time"), "%m/%d/%Y", "%I:%M:%S %p"),
        (("Datum", "Uhrzeit"), "%d.%m.%Y 00:00", "%H:%M:%S"),
        (("Date", "Time"), "%Y%m%d", "%H:%M:%S"),
        (("Date", "Time"), "%Y%m%d", "%H%M%S"),
        (("Pvm", "Aika"), "%d.%m.%Y", "%H.%M.%S"),
    ],
)
def test_date_and_time_in_two_columns(tmp_path, header, day, clock):
    rows = table((*header, *NAMES), time=lambda s: [spelt(day)(s), spelt(clock)(s)])
    assert samples(tmp_path, rows) == DATED


@pytest.mark.parametrize(
    ("label", "time", "options"),
    [
        ("Time (ms)", lambda s: f"{s * 1000:,}", {}),
        ("elapsed_min", lambda s: f"{s / 60:.6f}", {}),
        ("seconds", str, {}),
        ("time", "{} secs".format, {}),
        ("time", lambda s: str(timedelta(seconds=s)), {}),
        ("time", lambda s: f"0 days 00:{s // 60:02}:{s % 60:02}", {}),
        ("time", lambda s: f"P0DT0H{s // 60}M{s % 60}S", {}),
        ("time", lambda s: f"{s // 60:02}:{s % 60:02}.0", {}),
        ("Time (mm:ss)", lambda s: f"{s // 60}:{s % 60:02}", {}),
        ("time", lambda s: f"{s // 60}:{s % 60:02}", {"time_unit": "s"}),
        ("time", lambda s: str(s * 1000), {"time_unit": "ms"}),
        ("time", lambda s: str(s * 250), {"tick_rate": 250}),
        ("x", lambda s: str(s * 2), {"time_column": "x", "tick_rate": 2}),
    ],
)
def test_elapsed_times(tmp_path, label, time, options):
    recording = opened(tmp_path, table((label, *NAMES), time), **options)
    assert list(recording) == CLEAN
    assert not recording.absolute


@pytest.mark.parametrize("mark", ",.")
def test_thousands_in_seconds_are_not_decimals(tmp_path, mark):
    seconds = range(990, 1010)
    assert times(tmp_path, [f"{s:,}".replace(",", mark) for s in seconds]) == [s * 1000 for s in seconds]


def test_decimal_commas_in_seconds_are_not_thousands(tmp_path):
    assert times(tmp_path, ["0,000", "1,024", "2,048"]) == [0, 1024, 2048]


def test_times_of_day_pass_midnight(tmp_path):
    late = spelt("%H:%M:%S", START + 12 * HOUR)
    header, *rows = long_table(time=late)
    expected = [(time + 86_370_000, values) for time, values in CLEAN]
    assert samples(tmp_path, table(time=late)) == expected
    assert samples(tmp_path, [header, *sorted(rows, key=lambda row: row[1])]) == expected


def test_the_finest_of_two_times_is_read(tmp_path):
    recording = opened(tmp_path, table(("Date", "Elapsed", *NAMES), lambda s: [spelt("%d/%m/%Y %H:%M")(s), s]))
    assert (list(recording), recording.ignored) == (CLEAN, ["Date"])


@pytest.mark.parametrize(
    ("cells", "flag"),
    [
        (["01/03/2026 10:00:00", "01/03/2026 10:00:01"], "1 March 2026 or 3 January 2026.*--date-order"),
        ([608, 1632, 2624], "--tick-rate"),
        ([0, 1000, 2000], "--time-unit"),
        ([400_000_608, 400_001_632], "--tick-rate"),
        ([0, 0.0167, 0.0333], "--time-unit"),
        (["10:00", "10:01"], "--time-unit"),
        (["1,024", "2,048"], "--decimal"),
        (["17/03/2026 10:00"] * 30 + ["17/03/2026 10:01"] * 30, "--interval"),
        (["1.77E+09"] * 30, "--interval"),
        (["2026-03-17 10:00:00 IST"], "IST.*--time-zone"),
        (["2026-03-17 10:00:00+01:00", "2026-03-17 10:00:01"], "line 3.*--time-zone"),
        (["2026-03-17 10:00:00", "0001-01-01 00:00:00", "2026-03-17 10:00:02"], "line 3.*no valid date"),
        (["dawn", "noon"], "--time-column"),
        ([0, 1, "x2", 3], "line 4.*'x2'.*--skip-bad"),
        ([0, 1, "", 3], "line 4: there is no time"),
        ([0, 1, "inf", 3], "line 4"),
        (["17/03/2026 10:00:00", "31/02/2026 10:00:01", "17/03/2026 10:00:02"], "line 3"),
    ],
)
def test_a_doubtful_time_names_its_flag(tmp_path, cells, flag):
    with pytest.raises(UsageError, match=flag):
        times(tmp_path, cells)


def test_an_unlabelled_time_is_not_passed_over(tmp_path):
    with pytest.raises(UsageError, match="--time-column 'Laufz'"):
        times(tmp_path, range(0, 20, 2), "Laufz")


def test_the_order_of_a_date(tmp_path):
    def first(cells, label="time", **options):
        return datetime.fromtimestamp(times(tmp_path, cells, label, **options)[0] / 1000, UTC).strftime("%d %b")

    assert first(["01/03/2026 10:00:00"], date_order="mdy") == "03 Jan"
    assert first(["01/03/2026 10:00:00"], "Time (dd/mm/yyyy hh:mm:ss)") == "01 Mar"
    assert first(["01/03/2026 23:59:59", "02/03/2026 00:00:00"]) == "01 Mar"
    # Only rows far beyond the first show it.
    night = map(spelt("%m/%d/%Y %H:%M:%S", datetime(2026, 1, 3, 23)), range(3700))
    assert first(night) == "03 Jan"


@pytest.mark.parametrize("change", [datetime(2026, 10, 25, 1, tzinfo=UTC), datetime(2026, 3, 29, 1, tzinfo=UTC)])
@pytest.mark.parametrize("direction", [1, -1])
def test_daylight_saving(tmp_path, change, direction):
    instants = [change + timedelta(seconds=second) for second in range(-4000, 4000, 20)]
    cells = [f"{instant.astimezone(ZoneInfo('Europe/Berlin')):%d.%m.%Y %H:%M:%S}" for instant in instants[::direction]]
    with pytest.raises(UsageError, match=r"daylight saving.*--time-zone"):
        times(tmp_path, cells)
    assert times(tmp_path, cells, time_zone="Europe/Berlin") == [each.timestamp() * 1000 for each in instants]


def test_a_step_back_stays_in_place_and_a_long_one_is_told(tmp_path):
    seconds = [*range(100, 150), 147, *range(150, 200), *range(50)]
    recording = opened(tmp_path, timed(seconds))
    assert [time for time, _ in recording] == [second * 1000 for second in seconds]
    assert "line 103, by 199 s" in recording.notes[0]
    assert times(tmp_path, seconds, sort=True) == sorted(second * 1000 for second in seconds)


def test_ticks_follow_the_header_beside_them(tmp_path):
    save(tmp_path, "#wfdb 10.7\r\nvitals/3 5 62.5/500(1000) 37760 11:59:30 17/3/2026\r\n", "vitals.hea")
    assert samples(tmp_path, text(table(time=lambda s: str(1000 + s * 500)))) == DATED
