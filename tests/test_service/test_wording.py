import pytest

from alarms import STANDARD, Condition
from service.wire.wording import TITLES, alarm_title


@pytest.mark.parametrize(
    ("variable", "condition", "title"),
    [
        ("SpO2", "low", "SpO2 low"),
        ("ABP_S", "no_signal", "ABP no signal"),
        (None, "no_signal", "No signal"),
        ("NIBP_S", "low", "NIBP sys low"),
        ("ABP_M", "unjudged", "ABP mean not watched"),
        ("pager", "destination_down", "Alarm forwarding down"),
    ],
)
def test_a_pager_calls_an_alarm_what_the_station_does(variable, condition, title):
    assert alarm_title({"variable": variable, "condition": condition}, STANDARD) == title


def test_every_technical_condition_has_a_title():
    assert set(Condition) - set(TITLES) == {"low", "high", "falling", "rising"}


def test_the_dashboard_gets_the_titles_with_the_catalogue(service):
    titles = service.http.get("/v1/catalogue").json()["alarm_titles"]
    assert titles["no_signal"] == ["{parameter} no signal", "No signal"]
