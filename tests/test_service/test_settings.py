import pytest

from service import settings
from service.wire.errors import UsageError


def load(tmp_path, text, **flags):
    (tmp_path / "quietward.toml").write_text(text)
    return settings.load(tmp_path / "quietward.toml", **flags)


def test_flags_beat_variables_which_beat_the_file(tmp_path, monkeypatch):
    monkeypatch.setenv("QUIETWARD_PORT", "2")
    monkeypatch.setenv("QUIETWARD_LOG_DAYS", "2")
    loaded = load(tmp_path, "port = 1\nlog_days = 1\nhistory_hours = 1", port=3, host=None)
    assert (loaded.port, loaded.log_days, loaded.history_hours) == (3, 2, 1)


def test_a_site_adds_variables_aliases_and_profiles(tmp_path):
    text = """
    profile = "neuro"
    variables.ICP = { unit = "mmHg", range = [-10, 100] }
    variables.HR.aliases = ["Herzfrequenz"]
    [profiles.neuro]
    limits = { ICP = { high = 20 }, RESP = false, HR = { extreme_high = false } }
    filters.ICP = { method = "rm", width = 11 }
    confirmation.clear_seconds = 10
    """
    site = load(tmp_path, text).site
    profile = site.profile()
    assert (site.catalogue.require("herzfrequenz").name, site.catalogue.require("ECG_HR").name) == ("HR", "HR")
    assert (profile.limits["ICP"].high, profile.limits["RESP"].low, profile.limits["HR"].extreme_high) == (
        20,
        None,
        None,
    )
    assert (profile.filter_for("ICP").method, profile.confirmation.clear_seconds) == ("rm", 10)


def test_a_ward_has_its_own_profile_however_it_is_spelled(tmp_path):
    loaded = load(tmp_path, 'ward_profiles.Neuro = "own"\n[profiles.own]')
    assert [loaded.site_of(ward).default_profile for ward in ("NEURO", "icu")] == ["own", "default"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("prot = 1", "setting prot: there is no such setting"),
        ("port = 70000", "setting port"),
        ("port = ", "is not TOML"),
        ('profile = "x"', "setting profile: unknown profile 'x'"),
        ('ward_profiles.icu = "x"', "setting ward_profiles.icu: unknown profile 'x'"),
        ("profiles.x.filters.heart.min_width = 0", "profiles.x.filters.heart: min_width"),
        ("profiles.x.filters.lung.min_width = 20", "lung is not a setting here"),
        ('profiles.x.filters.heart = { method = "rm", online = false }', "accept_delay"),
        ("profiles.x.limits.HR.low = 200", "profiles.x.limits.HR: low"),
        ("profiles.x.confirmation.clear_seconds = -1", "profiles.x.confirmation: clear_seconds"),
        ('variables.ICP.unit = "mmHg"', "variables.ICP.range"),
        ('variables.HR.aliases = ["PLS"]', "would mean both"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, text, message):
    with pytest.raises(UsageError, match=message):
        load(tmp_path, text)


def test_a_misspelt_variable_is_named(monkeypatch):
    monkeypatch.setenv("QUIETWARD_REDIS_URI", "redis://")
    with pytest.raises(UsageError, match="did you mean QUIETWARD_REDIS_URL"):
        settings.load()
