"""The times, limits and titles that the manual gives for alarms are the product's own."""

import re
import tomllib
from dataclasses import asdict

import pytest

from alarms import STANDARD, Condition, Confirmation, Limits, Site
from examples import what_rings
from service import settings
from service.wire.wording import TITLES
from tests.services import ROOT
from tests.test_manual import pages

REFERENCE = ROOT / "docs/alarm-reference.md"


@pytest.mark.parametrize("name", what_rings.EXAMPLES)
def test_a_worked_example_states_the_pipelines_times(name):
    page = pages.text(what_rings.PAGE)
    assert what_rings.with_table(page, name, what_rings.run(what_rings.EXAMPLES[name])) == page


def test_the_worked_examples_can_be_drawn(tmp_path):
    example = what_rings.EXAMPLES["apnoea"]
    what_rings.draw(example, what_rings.run(example), tmp_path / "plot.png")
    assert 2_000 < (tmp_path / "plot.png").stat().st_size < 20_000


def numbers(cell):
    return [float(each) for each in re.findall(r"-?[\d.]+", re.sub("`.*?`", "", cell))]


def limits_of(profile, variable):
    return [
        each for each in asdict(Site().profile(profile).limits.get(variable, Limits())).values() if each is not None
    ]


def test_the_table_of_variables_is_the_catalogue():
    listed = []
    for _, names, unit, limits, extreme, valid, margin in pages.table_rows(REFERENCE, "Variables and default limits"):
        for name in re.findall("`(.*?)`", names):
            listed.append(name)
            assert (unit, numbers(valid)) == (STANDARD[name].unit, list(STANDARD[name].range)), name
            like = name.replace("NIBP", "ABP") if limits == "as arterial" else None
            assert (limits_of("default", like) if like else numbers(f"{limits} {extreme}")) == limits_of(
                "default", name
            )
            assert (STANDARD[like].margin if like else float(margin)) == STANDARD[name].margin, name
    assert sorted(listed) == sorted(STANDARD.variables)


def test_the_table_of_profiles_by_age_has_their_limits():
    rows = {name.strip("`"): cells for name, *cells in pages.table_rows(REFERENCE, "Profiles by age")}
    assert set(rows) == {name for name, profile in Site().profiles.items() if profile.ages}
    for name, cells in rows.items():
        variables = ("HR", "ABP_S", "ABP_M", "RESP", "SpO2")
        assert list(map(numbers, cells)) == [limits_of(name, variable) for variable in variables], name


def test_the_example_profile_loads_and_gives_the_true_defaults(tmp_path):
    examples = pages.blocks(REFERENCE, "toml")
    (config := tmp_path / "site.toml").write_text("\n".join(examples), "utf-8")
    site = settings.load(config).site
    assert site.profile().limits["SpO2"] == Limits(86, extreme_low=78)
    assert site.profile("default").limits["ICP"] == Limits(high=22, extreme_high=40)
    assert tomllib.loads(examples[0])["profiles"]["copd"]["confirmation"] == asdict(Confirmation())


def test_the_reference_lists_every_condition():
    listed = [name for row in pages.table_rows(REFERENCE, "All conditions") for name in re.findall("`(.*?)`", row[0])]
    assert sorted(listed) == sorted(Condition)


@pytest.mark.parametrize(
    ("page", "heading", "column"), [("docs/nurse/guide.md", "What the alarm says", 0), (REFERENCE, "All conditions", 1)]
)
def test_every_alarm_title_is_explained(page, heading, column):
    said = " ".join(row[column] for row in pages.table_rows(page, heading))
    # A device's alarm is shown in the device's own words.
    titles = [named or general for condition, (named, general) in TITLES.items() if condition != "device_alarm"]
    assert [title for title in titles if not re.search(re.sub("{.*?}", r"\\S+", title), said)] == []
