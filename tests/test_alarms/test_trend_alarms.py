import msgpack
import pytest

from alarms import Patient
from service.settings.site import build_site
from service.wire.errors import UsageError
from tests.test_alarms.timeline import settled


def site_with(**trends):
    return build_site({}, {"watched": {"trends": trends}}, "watched")


SITE = site_with(ABP_S={"fall": 20, "seconds": 300}, HR={"rise": 25, "fall": 25, "seconds": 120})


def falling():
    return settled(site=SITE, noise=1).play(240, ABP_S=lambda t: 120 - t / 9)


def test_a_fall_inside_the_limits_rings_and_clears_once_it_has_levelled_off():
    line = falling()
    (alarm,) = line.alarms()
    assert (alarm.variable, alarm.condition, alarm.limit) == ("ABP_S", "falling", 20)
    assert 180 < line.seconds(alarm.raised_at) < 220
    assert line.play(300, ABP_S=94).changes() == ["raised", "cleared"]


def test_a_slower_fall_a_flush_and_an_ecg_dropout_do_not_ring():
    line = settled(site=SITE, noise=1).play(10, ABP_S=300).play(60, HR=0).play(600, ABP_S=lambda t: 120 - t / 24)
    assert line.alarms("falling", "rising") == []


def test_a_rise_rings():
    assert settled(site=SITE).play(60, HR=105).kinds() == [("HR", "rising", "medium")]


def test_a_gap_does_not_clear_a_trend_alarm():
    (alarm,) = falling().play(600, ABP_S=None).play(60, ABP_S=94).alarms("falling")
    assert alarm.cleared_at is None


def test_a_trend_survives_a_restore_and_ends_with_its_profile():
    line = settled(site=SITE, noise=1).play(150, ABP_S=lambda t: 120 - t / 9)
    saved, line.patient = msgpack.packb(line.patient.save()), Patient("p1", SITE)
    line.patient.restore(msgpack.unpackb(saved))
    assert line.play(90, ABP_S=lambda t: 120 - (150 + t) / 9).alarms() == falling().alarms()
    line.patient.set_profile("default")
    assert line.play(1, ABP_S=94).changes() == ["raised", "cleared"]


@pytest.mark.parametrize("trend", [{"seconds": 300}, {"fall": -1, "seconds": 300}, {"fall": 5}, {"drop": 5}])
def test_a_bad_trend_is_named(trend):
    with pytest.raises(UsageError, match=r"profiles\.watched\.trends\.HR"):
        site_with(HR=trend)
