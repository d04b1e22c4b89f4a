"""The notice that a child is on adult limits."""

import pytest

from tests.test_service.test_gateways.test_hl7.feeds import (
    HR,
    changes,
    conditions,
    obx,
)


@pytest.mark.parametrize(
    ("born", "row", "shown"),
    [
        ("20230115", None, "3 years old"),
        ("202602", None, "under a year old"),
        ("20080601120000+0100", None, "17 years old"),
        ("20080101", None, None),
        ("19000101", None, None),
        ("20991231", None, None),
        ("00000000", None, None),
        ("", ("30525-0^Age^LN", 7, "a"), "7 years old"),
        ("", ("68056^MDC_ATTR_PT_AGE^MDC", 20, "mo"), "a year old"),
        ("", ("^Age", 30, "days"), "under a year old"),
        ("", ("30525-0^Age^LN", 30, ""), None),
        ("", ("30525-0^Age^LN", 0, "a"), None),
    ],
)
def test_a_birth_date_or_an_age_tells_of_a_child(ward, sender, bed, born, row, shown):
    sender.play(2, bed("p1", born=born, rows=[obx(HR, 72), *([obx(*row)] if row else [])]))
    notices = [(each["condition"], each["priority"], shown in each["detail"]) for each in ward.alarms()]
    assert notices == ([("adult_limits", "low", True)] if shown else [])
    assert ward.get("/patients/p1")["profile"] == "default"


def test_choosing_a_childs_profile_ends_it(ward, sender, bed):
    sender.play(1, bed("p1", born="20260101"))
    assert "infant" in ward.alarms()[0]["detail"]
    ward.request("PUT", "/patients/p1", {"profile": "infant"}).raise_for_status()
    sender.play(2, bed("p1", born="20260101"))
    assert changes(ward, "p1", "adult_limits") == [False]


@pytest.mark.parametrize("event", ["A01", "A08"])
def test_adt_tells_of_it_too(ward, sender, bed, his, event):
    sender.play(1, bed(f"{ward.name}a"))
    his(event, "@^^1", born="20200101")
    sender.play(1, bed(f"{ward.name}a"))
    assert conditions(ward) == [(f"{ward.name}a", "adult_limits")]
