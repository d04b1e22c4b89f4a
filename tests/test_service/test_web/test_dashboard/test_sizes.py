"""Nothing that matters is cut off on a phone, a tablet or a station."""

import pytest
from playwright.sync_api import expect

from tests.services import samples
from tests.test_service.test_web.test_dashboard.browser import PHONE

pytestmark = pytest.mark.slow

SIZES = [PHONE, {"width": 820, "height": 1180}, {"width": 1180, "height": 820}, {"width": 1920, "height": 1080}]
WORDS = "header, .ward, .ward-name, .bed-name > *, .line-title, .line .mark, .tile-message, .tile-large .value"
LAST_COLUMN_IS_BLANK = """(canvas) =>
  !canvas.getContext("2d").getImageData(canvas.width - 1, 0, 1, canvas.height).data.some(Boolean)"""


def test_alarms_numbers_and_limits_are_whole_at_every_size(service, ward, screen):
    now = service.clock.seconds
    wide = {"HR": 170, "PULSE": 170, "SpO2": 100, "ABP_S": 155, "ABP_M": 108, "ABP_D": 100}
    for n in range(1, 13):
        ward.request("PUT", f"/patients/p{n}", {"bed": f"Bed {n:02}"})
    ward.send([sample for n in range(1, 13) for sample in samples(15, now - 14, f"p{n}", **(wide if n > 7 else {}))])
    screen.page.set_viewport_size(PHONE)
    screen.open(service, ward=ward.name)
    notice = screen.page.locator(".notice.blocked")
    expect(notice).to_be_visible()
    assert notice.bounding_box()["height"] < PHONE["height"] / 12

    for size in SIZES:
        screen.page.set_viewport_size(size)
        screen.open(service, ward=ward.name)
        expect(screen.tile("p12").locator('[data-parameter="ABP"] .value')).to_have_text("155/100(108)")
        assert screen.clipped(WORDS) == []
        mark, name = (screen.lines.first.locator(part).bounding_box() for part in (".mark", ".line-bed"))
        assert name["x"] - mark["x"] - mark["width"] >= 4

        screen.open(service, ward=ward.name, patient="p12")
        expect(screen.page.locator(".episodes li")).to_have_count(1)
        assert screen.clipped(".bed, .controls button, .lane .value") == []
        assert screen.page.get_by_role("img", name="ABP: raw and filtered").evaluate(LAST_COLUMN_IS_BLANK)


@pytest.mark.parametrize("beds", [6, 12])
def test_a_filtered_value_clips_no_limit(service, ward, screen, beds):
    now = service.clock.seconds
    ward.send([sample for n in range(beds) for sample in samples(120, now - 119, f"p{n}", RESP=14)])
    ward.play(10, SpO2=70, RESP=0)
    screen.page.set_viewport_size({"width": 1280, "height": 900})
    screen.open(service, ward=ward.name).allow_sound()
    expect(screen.tile()).to_contain_text("filtered 97")
    expect(screen.tile().get_by_text("≥90")).to_be_visible()
    assert screen.clipped(".tile .limits, .tile .caption") == []
