"""What goes wrong between a monitor and its bed shows on that bed, and admins are told how to mend it."""

from playwright.sync_api import expect

from tests.test_service.test_gateways.test_hl7.feeds import HR, Sender, obx, oru, stamp

YEAR = 365 * 86_400


def test_a_beds_troubles_show_on_it_and_its_sender_has_lines_to_mend_them(service, ward, screen):
    unknown = [obx(HR, 72), obx("17^Art2 Sys^99ACME", 118, "mm[Hg]")]
    born = f"||{stamp(service.clock.seconds - 3 * YEAR)[:8]}"
    with Sender(service) as sender:
        sender.play(
            70,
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
    expect(screen.page.locator(".bed-summary")).to_contain_text("Art2 Sys")

    screen.page.get_by_role("link", name="Senders").click()
    screen.page.get_by_label("Search senders").fill("acme")
    card = screen.page.locator(".sender")
    expect(card).to_contain_text("every 1 s")
    expect(card.locator("tbody tr")).to_contain_text([f"{ward.name}1p1HR", "looks like a vital sign"])
    expect(screen.page.locator(".config pre")).to_contain_text("99ACME:17")
