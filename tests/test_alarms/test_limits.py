"""Staff's limits over a profile's."""

from dataclasses import replace

import pytest

from alarms import Limits, Patient, Site
from alarms.profiles import BY_AGE, DEFAULT
from service.settings import Settings
from tests.test_alarms.timeline import settled


def test_an_extreme_that_staff_set_comes_back_too():
    patient = Patient("p")
    for fields in ({"extreme_low": 75}, {"low": 60}, {"low": 88}):
        patient.set_limits({"SpO2": fields})
    assert (patient.limits["SpO2"], patient.staff_limits) == (
        Limits(88, None, 75),
        {"SpO2": {"extreme_low": 75, "low": 88}},
    )


def test_a_new_profile_does_not_loosen_an_extreme_that_staff_set():
    patient = Patient("p", profile="infant")
    patient.set_limits({"HR": {"extreme_low": 80}})
    patient.set_profile("default")
    assert patient.limits["HR"] == Limits(80, 120, 80, 150)


def test_a_profile_that_contradicts_staffs_limits_is_refused():
    patient = Patient("p")
    patient.set_limits({"HR": {"high": 95}})
    with pytest.raises(ValueError, match=r"limits of HR that staff have set, low \(100\) must be below high \(95\)"):
        patient.set_profile("preterm")
    assert (patient.profile.name, patient.limits["HR"].low) == ("default", 50)


def test_staffs_limits_outlast_a_configuration_that_contradicts_them():
    before = Patient("p")
    before.set_limits({"HR": {"high": 95}})
    after = Patient("p", Site(profiles={"default": replace(DEFAULT, limits={"HR": Limits(100, 200, 80, 230)})}))
    (lost,) = after.restore(before.save())
    assert ("limits of HR" in lost, after.limits["HR"]) == (True, Limits(None, 95, 80, 230))


def test_a_patient_who_gains_an_id_keeps_limits_filters_and_alarms():
    line = settled()
    line.patient.set_limits({"HR": {"low": 100}})
    (old,) = line.play(45).alarms()
    state, line.patient, line.events = line.patient.save(), Patient("MRN-1"), []
    line.patient.continue_from(state, line.now)
    (new,) = line.play(1).alarms()
    assert (new.patient, new.limit, new.id != old.id, line.changes()) == ("MRN-1", 100, True, ["raised"])
    assert line.rows[-1].filtered["HR"] == 72


@pytest.mark.parametrize("profile", BY_AGE, ids=lambda profile: profile.name)
def test_a_profile_by_age_keeps_the_guarantees(profile):
    line = settled(profile=profile.name, base={"HR": 120}).play(10, HR=profile.limits["HR"].extreme_low - 1)
    assert line.kinds() == [("HR", "low", "high")]


@pytest.mark.parametrize("profile", ["preterm", "neonate"])
@pytest.mark.parametrize(("rate", "side"), [(160, "high"), (200, "high"), (15, "low")])
def test_a_newborns_breathing_rings_on_both_sides(profile, rate, side):
    line = settled(profile=profile, base={"HR": 140, "RESP": 45}).play(300, RESP=rate)
    assert [kind[:2] for kind in line.kinds()] == [("RESP", side)]


@pytest.mark.parametrize("profile", BY_AGE, ids=lambda profile: profile.name)
def test_every_age_has_a_high_pressure_limit(profile):
    assert not any(profile.limits[name].contains(170) for name in ("ABP_S", "NIBP_S"))


def test_a_sites_own_profile_keeps_its_meaning_beside_ours_of_that_name():
    site = Settings(profiles={"infant": {"limits": {"HR": {"high": 190}}}, "ours": {"base": "neonate"}}).site
    assert site.profile("infant").limits["RESP"] == DEFAULT.limits["RESP"]
    assert site.profile("ours").ages == (0, 28 / 365)
