"""Patients as versions 1 and 2 saved them, each after two healthy minutes and then what its name says."""

import gzip
from pathlib import Path

import msgpack
import pytest

from alarms import Limits
from tests.test_alarms.timeline import Timeline

NO_OXIMETER = {"SpO2": 0, "PULSE": 0}


def saved(version):
    path = Path(__file__).parents[1] / "data" / f"patients-{version}.msgpack.gz"
    return msgpack.unpackb(gzip.decompress(path.read_bytes()), strict_map_key=False)


SAVED = {version: saved(version) for version in (1, 2)}
both = pytest.mark.parametrize("version", SAVED)


def restored(version, name):
    line, state = Timeline(), SAVED[version][name]["state"]
    line.now = line.origin = SAVED[version][name]["now"]
    assert line.patient.restore(state) == []
    assert list(line.patient.board.alarms) == [alarm[0] for alarm in state["board"][1]]
    return line


@pytest.mark.parametrize(("version", "name"), [(version, name) for version in SAVED for name in SAVED[version]])
def test_whatever_was_on_ends_when_the_patient_is_well(version, name):
    line = restored(version, name)
    state, line.patient = msgpack.packb(line.patient.save()), Timeline().patient
    line.patient.restore(msgpack.unpackb(state))
    line.play(200, NIBP_S=120)
    on = [alarm.detail for alarm in line.patient.board.alarms.values() if alarm.cleared_at is None]
    # That patient's named oximeter is no longer heard.
    assert on == ["SpO2 of oximeter"] * (name == "clock ahead")
    assert line.changes().count("raised") == len(on)


@both
def test_filters_are_warm_and_every_limit_is_kept(version):
    line = restored(version, "limits").play(1)
    assert line.rows[0].filtered["ABP_S"] == 120
    kept = [line.patient.limits[name] for name in ("HR", "SpO2", "RESP", "EtCO2")]
    assert kept == [Limits(50, 160, 40, 160), Limits(85, None, 70), Limits(), Limits(high=50)]
    assert line.patient.staff_limits["HR"] == {"high": 160}


@both
def test_a_run_that_had_begun_rings_on_time(version):
    line = restored(version, "extreme").play(4, SpO2=70)
    assert line.kinds() == [("SpO2", "low", "high")]


@both
def test_an_acknowledged_alarm_stays_silent_until_it_is_worse(version):
    line = restored(version, "acknowledged").play(30, SpO2=86)
    assert line.events == []
    assert line.play(10, SpO2=81).changes() == ["escalated"]


@pytest.mark.parametrize(("name", "sensor"), [("bed on standby", ""), ("sensor on standby", "oximeter")])
@both
def test_a_standby_is_shown_and_expires(version, name, sensor):
    line = restored(version, name)
    assert 7190 <= line.seconds(line.patient.standbys[sensor]) <= 7200
    assert "SpO2" in line.wait(7216).alarms("no_signal")[-1].detail


@both
def test_a_loss_goes_on_as_the_same_alarm(version):
    assert restored(version, "probe off").play(90, **NO_OXIMETER).events == []


@both
def test_no_alarm_ends_while_its_cause_goes_on(version):
    causes = {"silent": None, "open line": {"ABP_S": 2, "ABP_M": 0, "ABP_D": -3}, "cuff": {}, "probe off": NO_OXIMETER}
    for name, values in causes.items():
        line = restored(version, name)
        assert "cleared" not in (line.wait(60) if values is None else line.play(60, **values)).changes(), name


@both
def test_a_silent_fault_becomes_the_asystole_that_it_now_is(version):
    assert ("HR", "low", "high") in restored(version, "fault").play(10, HR=0).kinds()


def test_dips_go_on_adding_up():
    assert restored(2, "dips").play(5, SpO2=70).kinds() == [("SpO2", "low", "high")]


def test_a_clock_that_was_moved_is_judged_at_once_and_filed_as_before():
    line = restored(2, "clock ahead")
    row = line.send({"SpO2": 97.0}, line.now + 3_600_000, source="oximeter")
    assert (row.at, row.filtered) == (line.now, {"SpO2": 97})
