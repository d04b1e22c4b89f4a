"""What goes wrong between a monitor and its bed shows on that bed, and admins are told how to mend it."""

import pytest
from playwright.sync_api import expect

from tests.test_service.test_gateways.test_hl7.feeds import HR, Sender, obx, oru, stamp

pytestmark = pytest.mark.slow

YEAR = 365 * 86_400


def test_a_beds_troubles_show_on_it_and_its_sender_has_lines_to_mend_them(service, ward, screen):
    unknown = [obx(HR, 72), obx("17^P9 Sys^99ACME", 118, "mm[Hg]")]
    born = f"||{stamp(service.clock.seconds - 3 * YEAR)[:8]}"
    with Sender(service) as sender:
        sender.play(
            15,
            lambda at: oru(f"{ward.name}^^1", "p1", at, unknown, sender="ACME"),
            lambda at: oru(f"{ward.name}^^2", "twin", at),
            lambda at: oru(f"{ward.name}^^3", "twin", at),
            lambda at: oru(f"{ward.name}^^4", "child", at, name=born),
        )
    screen.open(service, ward=ward.name)
    expect(screen.tile()).to_contain_text("Unknown vital sign")
    expect(screen.tile("twin")).to_contain_text("Check who is in this bed")
    expect(screen.tile("child")).to_contain_text("Child on adult limits")
    screen.tile().click()
    expect(screen.page.locator(".bed-summary")).to_contain_text("P9 Sys")

    screen.page.get_by_role("link", name="Senders").click()
    screen.page.get_by_label("Search senders").fill("acme")
    card = screen.page.locator(".sender")
    expect(card).to_contain_text("every 1 s")
    expect(card.locator("tbody tr")).to_contain_text([f"{ward.name}1p1HR", "looks like a vital sign"])
    expect(screen.page.locator(".config pre")).to_contain_text("99ACME:17")


def test_one_slow_bed_behind_a_gateway_is_flagged(service, ward, screen):
    def bed(number, slow):
        return lambda at: oru(f"{ward.name}^^{number}", f"p{number}", at - slow, sender="HUB")

    with Sender(service) as sender:
        sender.play(3, bed(1, 0), bed(2, 0), bed(3, 420))
    screen.open(service, ward=ward.name)
    screen.page.get_by_role("link", name="Senders").click()
    screen.page.get_by_label("Search senders").fill("hub")
    card = screen.page.locator(".sender")
    expect(card).to_contain_text("clocks differ")
    expect(card.locator(".note")).to_contain_text("The clock of bed 3 is 7 min slow")
    expect(card.locator("tbody tr")).to_contain_text(["right", "right", "slow"])


def test_a_devices_alarm_is_marked_and_one_not_passed_on_is_listed(service, ward, screen):
    ward.play(5)
    alarms = [
        {"patient": "p1", "device": "ventilator", "text": "Disconnection", "priority": "high"},
        {"patient": "p1", "device": "pump", "text": "Bag nearly empty", "priority": "low"},
    ]
    ward.request("POST", "/device-alarms", alarms).raise_for_status()
    screen.open(service, ward=ward.name, patient="p1")
    expect(screen.lines).to_contain_text(["Disconnection"])
    expect(screen.lines.get_by_text("Device", exact=True)).to_be_visible()
    screen.page.get_by_text("Device alarms not passed on (1)").click()
    expect(screen.page.get_by_text("Bag nearly empty")).to_be_visible()
