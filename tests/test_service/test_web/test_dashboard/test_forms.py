"""A form never overwrites what its user has not seen, and says when it leaves a patient less watched."""

import json

import pytest
from playwright.sync_api import expect

from service.store.embedded import EmbeddedStore
from tests.services import ThreadService
from tests.test_service.test_delivery.phones import Phone, assign, set_policy

pytestmark = pytest.mark.slow


def nurses(ward):
    return {each["bed"]: each["nurse"] for each in ward.get("/assignments")["assignments"]}


def is_held_back(screen, button, words):
    """The form says this, and is not sent until its user has ticked that they have seen it."""
    expect(screen.dialog).to_contain_text(words)
    screen.dialog.get_by_role("button", name=button).click()
    expect(screen.dialog.get_by_role("alert").last).to_contain_text("First tick")
    screen.dialog.get_by_label("I have seen this").check()


def test_a_limit_that_watches_less_is_refused_or_confirmed_and_stays_on_the_tile(service, ward, screen):
    def review(**typed):
        for label, text in typed.items():
            screen.page.get_by_label(label.replace("_", " ").replace("SpO2", "SpO₂"), exact=True).fill(text)
        screen.press("Review changes")

    ward.play(5)
    screen.open(service, ward=ward.name, patient="p1").press("Limits")
    review(SpO2_low="100")
    expect(screen.dialog.get_by_role("alert")).to_contain_text("100")
    review(SpO2_low="9", HR_extreme_low="", HR_low="", HR_high="", HR_extreme_high="")
    expect(screen.dialog).to_contain_text("This leaves a patient less watched")
    screen.press("Confirm limits")
    expect(screen.dialog.get_by_role("alert")).to_contain_text("First tick")
    assert ward.get("/patients/p1/limits")["SpO2"]["low"] == 90
    screen.confirm("Confirm limits")
    screen.page.keyboard.press("Escape")
    expect(screen.tile()).to_contain_text("Alarms off: HR")
    expect(screen.tile()).to_contain_text("Unusual limit: SpO₂ low 9")


@pytest.mark.parametrize("keep", [True, False])
def test_a_change_of_profile_asks_about_the_limits_that_staff_have_set(service, ward, screen, keep):
    ward.request("PUT", "/patients/p1/limits", {"HR": {"low": 45}}).raise_for_status()
    own = service.http.get("/v1/catalogue").json()["profile_details"]["neonate"]["limits"]["HR"]["low"]
    screen.open(service, ward=ward.name, patient="p1").press("Label")
    screen.page.get_by_label("Alarm profile").select_option("neonate (not evaluated)")
    screen.press("Save")
    expect(screen.dialog.get_by_role("alert").last).to_contain_text("Choose whether to keep")
    screen.page.get_by_label("HR low 45").select_option("Keep them" if keep else "Use the profile's limits instead")
    screen.press("Save")
    row = screen.dialog.get_by_role("row").filter(has_text="HR")
    expect(row).to_contain_text("45set by staff" if keep else f"{own:g}was 45")
    screen.confirm("Confirm profile")
    assert ward.get("/patients/p1/limits")["HR"]["low"] == (45 if keep else own)
    screen.page.keyboard.press("Escape")
    expect(screen.tile()).to_contain_text("neonate")
    expect(screen.tile().get_by_text("Adult limit: HR low 45")).to_have_count(int(keep))


def test_label_and_limits_notice_a_colleagues_change(service, ward, screen):
    ward.request("PUT", "/patients/p1", {"bed": "Bed 1"}).raise_for_status()
    screen.open(service, ward=ward.name, patient="p1").press("Limits")
    screen.page.get_by_label("HR low", exact=True).fill("55")
    screen.press("Review changes")
    expect(screen.dialog.locator(".review tr")).to_have_text(["HR low50 → 55"])
    ward.request("PUT", "/patients/p1/limits", {"HR": {"low": 60, "high": 110}}).raise_for_status()
    is_held_back(screen, "Review changes", "HR low is now 60. It was 50.")
    expect(screen.page.get_by_label("HR high", exact=True)).to_have_value("110")
    screen.press("Review changes")
    expect(screen.dialog.locator(".review tr")).to_have_text(["HR low60 → 55looser"])
    screen.press("Cancel")

    screen.press("Label")
    screen.page.get_by_label("Bed label").fill("Window")
    ward.request("PUT", "/patients/p1", {"bed": "Door", "profile": "infant"}).raise_for_status()
    is_held_back(screen, "Save", "The label is now Door. It was Bed 1.")
    screen.press("Save")
    expect(screen.dialog).to_have_count(0)
    assert [ward.get("/patients/p1")[key] for key in ("bed", "profile")] == ["Window", "infant"]


def test_a_change_that_has_not_reached_the_page_is_not_overwritten(service, ward, screen):
    def relay(socket):
        socket.connect_to_server().on_message(lambda text: json.loads(text)["type"] == "patient" or socket.send(text))

    ward.request("PUT", "/patients/p1", {"bed": "Bed 1"}).raise_for_status()
    screen.page.route_web_socket("**/signals/stream", relay)
    screen.open(service, ward=ward.name, patient="p1").press("Label")
    screen.page.get_by_label("Bed label").fill("Window")
    ward.request("PUT", "/patients/p1", {"bed": "Door"}).raise_for_status()
    screen.press("Save")
    expect(screen.dialog).to_contain_text("someone else has just changed this")
    assert ward.get("/patients/p1")["bed"] == "Door"


def test_release_and_change_notice_that_a_colleague_has_taken_a_bed(service, ward, screen):
    assign(ward, "1", "2", "3")
    screen.open(service, ward=ward.name, view="staff").press("Change")
    assign(ward, "3", nurse="Cy")
    is_held_back(screen, "Save", "3 is now with Cy")
    screen.press("Save")
    expect(screen.dialog).to_have_count(0)
    assert nurses(ward) == {"1": "Ana", "2": "Ana", "3": "Cy"}

    screen.button("Release").first.click()
    assign(ward, "2", nurse="Cy")
    is_held_back(screen, "Release", "2 is now with Cy")
    screen.dialog.get_by_role("button", name="Release").click()
    expect(screen.dialog).to_have_count(0)
    assert nurses(ward) == {"2": "Cy", "3": "Cy"}


def test_a_handover_begins_a_new_shift_and_a_bed_that_loses_its_nurse_is_announced(service, ward, screen):
    for patient in ("p1", "p2"):
        ward.play(1, patient)
    (before, _) = assign(ward, "p1", "p2", hours=0.005)
    screen.open(service, ward=ward.name, view="staff").press("Change")
    screen.page.get_by_label("Nurse", exact=True).fill("Cy")
    screen.dialog.get_by_label("p2").uncheck()
    screen.press("Save")
    expect(screen.dialog).to_contain_text("p2 will have no nurse")
    screen.confirm("Confirm beds")
    assert ward.get("/assignments")["assignments"][0]["until"][:13] > before["until"][:13]
    notice = screen.page.locator(".notice.vacant")
    expect(notice).to_contain_text("p2 has no nurse.")
    screen.hears(None)

    assign(ward, "p1", nurse="Di", hours=0.001)
    service.clock.seconds += 4
    expect(notice).to_contain_text("p1 and p2 have no nurse. Di's shift ended at")
    screen.hears("low")
    screen.press("Silence")
    screen.hears(None)
    screen.page.get_by_role("link", name="Ward", exact=True).click()
    expect(screen.tile()).to_contain_text("No nurse")
    screen.press("Give to a nurse")
    screen.page.get_by_label("Nurse", exact=True).fill("Ed")
    screen.press("Take these beds")
    expect(notice).to_be_hidden()
    expect(screen.tile()).not_to_contain_text("No nurse")


def test_midnight_is_no_change_to_a_shift(screen, tmp_path):
    with EmbeddedStore(tmp_path) as store, ThreadService(store.url) as service:
        ward = service.ward("night")
        ward.play(1, "p1")
        assign(ward, "p1", hours=12)
        screen.open(service, ward=ward.name, view="staff")
        screen.knows_time(service)
        screen.press("Change")
        service.clock.seconds += 9 * 3600
        screen.knows_time(service)
        screen.page.get_by_label("Nurse", exact=True).fill("Cy")
        screen.press("Save")
        expect(screen.dialog).to_have_count(0)
        assert ward.get("/assignments")["assignments"][0]["nurse"] == "Cy"


def test_the_order_of_calling_is_edited_in_plain_words(service, ward, screen):
    def refused(words):
        screen.press("Save")
        expect(screen.dialog.get_by_role("alert")).to_contain_text(words)

    with Phone(ward, "Cy"):
        screen.open(service, ward=ward.name, view="staff").press("Change order")
        last = screen.dialog.locator("tbody tr").last
        last.get_by_label("Who is called").select_option("A named person")
        refused("In step 3, give the name")
        last.get_by_label("Name").fill("cy")
        last.get_by_label("Seconds for high").fill("0")
        refused("In step 3, each wait must be a number of seconds from 1 to 3600.")
        last.get_by_label("Seconds for high").fill("20")
        last.get_by_label("Move step up").click()
        set_policy(ward, {"to": "everyone"})
        is_held_back(screen, "Save", "The order is now Everyone")
        screen.press("Save")
        expect(screen.page.locator(".steps strong")).to_have_text(["The bed's nurse", "Cy", "The backup"])
