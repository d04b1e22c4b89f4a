"""Label, Limits, a shift's handover and Discharge, on a bed that each protocol feeds."""

import pytest
from playwright.sync_api import expect

from tests.test_service.test_delivery.phones import Phone
from tests.test_service.test_gateways.test_fhir.resources import bundle, observation
from tests.test_service.test_gateways.test_hl7.feeds import HR, Sender, obx, oru
from tests.test_service.test_gateways.test_senders.test_vscapture import export
from tests.test_service.test_web.test_dashboard.test_phones import take_beds

pytestmark = pytest.mark.slow


def hl7(ward, at, rate, patient="p1"):
    with Sender(ward.service) as sender:
        sender.send(oru(f"{ward.name}^^22", patient, at, [obx(HR, rate)]))


def hl7_with_no_patient(ward, at, rate):
    hl7(ward, at, rate, None)


def fhir(ward, at, rate):
    ward.request("POST", "/fhir", bundle(observation("8867-4", rate, "/min", at))).raise_for_status()


def vscapture(ward, at, rate):
    ward.request("POST", "/vscapture", export(at, {"NOM_ECG_CARD_BEAT_RATE": str(rate)})).raise_for_status()


def json(ward, at, rate):
    ward.send([{"patient": "p1", "time": at, "values": {"HR": rate}}])


@pytest.mark.parametrize("send", [hl7, hl7_with_no_patient, fhir, vscapture, json])
def test_a_stay_from_its_label_to_its_discharge(service, ward, screen, send):
    def play(seconds, rate):
        for _ in range(seconds):
            service.clock.seconds += 1
            send(ward, service.clock.seconds, rate)

    def open_form(name):
        screen.page.get_by_role("link", name="Ward", exact=True).click()
        tiles.click()
        screen.press(name)

    play(3, 120)
    tiles = screen.open(service, ward=ward.name).page.locator(".tile")
    take_beds(screen, "Ana", "Ben", tiles.locator(".tile-label").text_content())

    open_form("Label")
    screen.page.get_by_label("Bed label").fill("Isolation A")
    screen.page.get_by_label("Alarm profile").select_option("infant (not evaluated)")
    screen.press("Save")
    screen.confirm("Confirm profile")
    screen.press("Limits")
    screen.page.get_by_label("HR low", exact=True).fill("105")
    screen.press("Review changes")
    screen.press("Confirm limits")
    expect(screen.dialog).to_have_count(0)

    with Phone(ward, "Ana"), Phone(ward, "Cy"):
        play(12, 60)
        expect(screen.lines).to_contain_text(["***Isolation A HR low"])
        screen.hears("high")
        expect(screen.lines.locator(".line-called")).to_have_text("Ana")
        (patient,) = ward.get("/patients")["patients"]
        assert (patient["bed"], patient["profile"], patient["limits"]["HR"]["low"]) == ("Isolation A", "infant", 105)

        screen.page.get_by_role("link", name="Staff").click()
        screen.press("Change")
        expect(screen.dialog.get_by_label("Isolation A")).to_be_checked()
        screen.page.get_by_label("Nurse", exact=True).fill("Cy")
        screen.press("Save")
        expect(screen.lines.locator(".line-called")).to_have_text("Cy")

    screen.knows_time(service)
    play(1, 60)
    open_form("Discharge")
    expect(screen.dialog.get_by_text("The monitor is still sending")).to_be_visible()
    expect(screen.dialog).to_contain_text("ends what is on now: HR low")
    screen.dialog.get_by_role("button", name="Discharge").click()
    expect(screen.page.get_by_text("No patients are being monitored")).to_be_visible()
    screen.hears(None)

    play(3, 75)
    expect(tiles.locator('[data-parameter="HR"] .large')).to_have_text("75")
    assert [each["profile"] for each in ward.get("/patients")["patients"]] == ["default"]
