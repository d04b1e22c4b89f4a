"""Patients as version 1 saved them, each after two healthy minutes and then what its name says."""

import gzip
from pathlib import Path

import msgpack
import pytest

from alarms import Limits
from tests.test_alarms.timeline import Timeline

SAVED = msgpack.unpackb(gzip.decompress((Path(__file__).parents[1] / "data" / "patients-1.msgpack.gz").read_bytes()))
NO_OXIMETER = {"SpO2": 0, "PULSE": 0}


def restored(name):
    line = Timeline()
    line.now = line.origin = SAVED[name]["now"]
    assert line.patient.restore(SAVED[name]["state"]) == []
    assert len(line.patient.board.alarms) == len(SAVED[name]["state"]["board"][1])
    return line


@pytest.mark.parametrize("name", SAVED)
def test_whatever_was_on_ends_when_the_patient_is_well(name):
    line = restored(name)
    state, line.patient = msgpack.packb(line.patient.save()), Timeline().patient
    line.patient.restore(msgpack.unpackb(state))
    line.play(200, NIBP_S=120)
    assert "raised" not in line.changes()
    assert [alarm for alarm in line.patient.board.alarms.values() if alarm.cleared_at is None] == []


def test_filters_are_warm_and_every_limit_is_kept():
    line = restored("limits").play(1)
    assert line.rows[0].filtered["ABP_S"] == 120
    kept = [line.patient.limits[name] for name in ("HR", "SpO2", "RESP", "EtCO2")]
    assert kept == [Limits(50, 160, 40, 160), Limits(85, None, 70), Limits(), Limits(high=50)]
    assert line.patient.staff_limits["HR"] == {"high": 160}


def test_a_run_that_had_begun_rings_on_time():
    line = restored("extreme").play(4, SpO2=70)
    assert line.kinds() == [("SpO2", "low", "high")]


def test_an_acknowledged_alarm_stays_silent_until_it_is_worse():
    line = restored("acknowledged").play(30, SpO2=86)
    assert line.events == []
    assert line.play(10, SpO2=81).changes() == ["escalated"]


@pytest.mark.parametrize(("name", "sensor"), [("bed on standby", ""), ("sensor on standby", "oximeter")])
def test_a_standby_is_shown_and_expires(name, sensor):
    line = restored(name)
    assert 7190 <= line.seconds(line.patient.standbys[sensor]) <= 7200
    assert "SpO2" in line.wait(7201).alarms("no_signal")[-1].detail


def test_a_loss_goes_on_as_the_same_alarm():
    assert restored("probe off").play(90, **NO_OXIMETER).events == []
