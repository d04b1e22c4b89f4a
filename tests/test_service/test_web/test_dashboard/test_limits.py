"""Limits and profiles that fit the patient."""

import pytest
from playwright.sync_api import expect

from tests.services import eventually

pytestmark = pytest.mark.slow

# The rows of pixels on which the SpO2 lane has a limit's dashes, from one share of its width to another.
LIMIT_ROWS = """(canvas, [from, to]) => {
  const [left, width] = [Math.round(canvas.width * from), Math.round(canvas.width * (to - from))];
  const { data } = canvas.getContext("2d").getImageData(left, 0, width, canvas.height);
  const isDash = (i) => data[i + 3] > 150 && data[i + 2] > 180 && data[i] < 100;
  const dashes = (y) => [...Array(width).keys()].filter((x) => isDash(4 * (y * width + x))).length;
  return [...Array(canvas.height).keys()].filter((y) => dashes(y) > width * 0.4 && dashes(y) < width * 0.8);
}"""


def test_a_limit_that_keeps_calling_is_named_tried_and_drawn_as_it_was(service, ward, screen):
    for _ in range(5):
        ward.play(50, SpO2=88)
        ward.play(310)
    screen.open(service, ward=ward.name)
    expect(screen.tile()).to_contain_text("SpO₂ low keeps calling")
    screen.tile().click()
    expect(screen.page.locator(".bed-summary")).to_contain_text("SpO₂ low has called 5 times")

    screen.press("Limits")
    screen.page.get_by_label("SpO₂ low", exact=True).fill("86")
    expect(screen.dialog.get_by_role("status")).to_contain_text("SpO₂ would have called 0 times instead of 5")
    assert ward.get("/patients/p1/limits")["SpO2"]["low"] == 90
    screen.press("Review changes")
    screen.press("Confirm limits")
    expect(screen.dialog).to_have_count(0)

    ward.play(150)
    screen.press("5 min")
    lane = screen.page.get_by_role("img", name="SpO₂: raw and filtered")

    def the_limit_steps_down():
        before, after = (lane.evaluate(LIMIT_ROWS, part) for part in ([0.1, 0.3], [0.6, 0.8]))
        return len(before) == len(after) == 1 and before < after

    eventually(the_limit_steps_down)


def test_an_extreme_limit_makes_way_and_comes_back_without_being_sent(service, ward, screen):
    def set_low(typed, review):
        screen.press("Limits")
        screen.page.get_by_label("SpO₂ low", exact=True).fill(typed)
        screen.press("Review changes")
        expect(screen.dialog.locator(".review tr")).to_have_text(review)
        with screen.page.expect_request(lambda request: request.method == "PUT") as sent:
            (screen.confirm if int(typed) < 80 else screen.press)("Confirm limits")
        assert sent.value.post_data_json == {"SpO2": {"low": int(typed)}}
        expect(screen.readout("SpO2").locator(".limits")).to_have_text(f"≥{typed}")

    ward.play(5)
    screen.open(service, ward=ward.name, patient="p1")
    set_low("60", ["SpO₂ extreme low80 → 60looser", "SpO₂ low90 → 60looser"])
    set_low("90", ["SpO₂ extreme low60 → 80", "SpO₂ low60 → 90"])
    assert ward.get("/patients/p1/limits")["SpO2"]["extreme_low"] == 80


def test_a_profile_is_marked_where_it_is_chosen_and_where_it_is_used(service, ward, screen):
    ward.play(5)
    screen.open(service, ward=ward.name)
    for option, caution, mark in [
        ("borowski-2011 (no guarantees)", "none of the safety guarantees", "No guarantees"),
        ("infant (not evaluated)", "has not been evaluated", "infant: not evaluated"),
    ]:
        screen.tile().click()
        screen.press("Label")
        screen.page.get_by_label("Alarm profile").select_option(option)
        expect(screen.dialog).to_contain_text(caution)
        screen.press("Save")
        screen.confirm("Confirm profile")
        expect(screen.page.locator(".bed-summary")).to_contain_text(caution)
        screen.page.get_by_label("Back to the ward").click()
        expect(screen.tile().locator(".note")).to_have_text([mark])
