"""An alarm that sounds again is heard again, and says what is wrong in plain words."""

import json

import pytest
from playwright.sync_api import expect

from alarms import Condition
from tests.services import samples
from tests.test_service.test_web.test_dashboard.browser import PULSES

pytestmark = pytest.mark.slow


class Tap:
    """Stands in a page's alarm stream, to hold messages back or to add its own."""

    def __init__(self, screen):
        self.holding, self.socket = False, None
        screen.page.route_web_socket("**/alarms/stream*", self._relay)

    def _relay(self, socket):
        self.socket = socket
        socket.connect_to_server().on_message(self._pass_on)

    def _pass_on(self, message):
        if not self.holding or json.loads(message)["type"] == "heartbeat":
            self.socket.send(message)

    def snapshot(self, alarms):
        self.socket.send(json.dumps({"type": "snapshot", "alarms": alarms}))


def test_a_worse_alarm_sounds_again_and_an_acknowledgement_covers_only_what_was_seen(service, ward, screen):
    tap = Tap(screen)
    ward.play(30)
    ward.play(20, SpO2=77)
    screen.open(service, ward=ward.name).allow_sound()
    screen.hears("high")
    ward.play(2, SpO2=75)
    expect(screen.lines).to_contain_text("75 < 80")

    ward.play(12, SpO2=68)
    screen.until("played.length === 2")

    tap.holding = True
    ward.play(12, SpO2=55)
    screen.press("Acknowledge p1 SpO₂ low")
    expect(screen.page.get_by_text("Not acknowledged")).to_be_visible()
    (alarm,) = ward.alarms()
    assert (alarm["soundings"], alarm["acknowledged_by"]) == (3, None)

    # As after a lost connection: only the count tells that it has sounded meanwhile.
    tap.snapshot([alarm])
    screen.until("played.length === 3")
    assert screen.page.evaluate("played") == [PULSES["high"]] * 3
    tap.holding = False
    ward.request("PUT", "/patients/p1", {"bed": "Bed 9"})
    screen.press("Acknowledge Bed 9 SpO₂ low")
    screen.hears(None)


def test_a_touch_that_was_meant_for_another_alarm_does_nothing(service, ward, screen):
    ward.play(60, SpO2=85)
    screen.open(service, ward=ward.name)
    expect(screen.lines).to_have_count(1)
    # The click comes in the frame in which a graver alarm takes the first place.
    screen.page.locator(".alarm-bar ol").evaluate(
        "list => new MutationObserver(() => list.querySelector('button').click()).observe(list, { childList: true })"
    )
    sent = []
    screen.page.on("request", lambda request: request.url.endswith("/acknowledge") and sent.append(request.url))
    ward.send(samples(15, service.clock.seconds - 14, "p2", SpO2=70))
    expect(screen.lines.first).to_contain_text("p2")
    screen.press("Acknowledge p1 SpO₂ low")
    expect(screen.lines.last).to_contain_text("acknowledged")
    assert len(sent) == 1


def test_a_bed_says_why_it_rang_and_that_a_clock_was_moved(service, ward, screen):
    for _ in range(5):
        ward.play(45)
        ward.play(15, SpO2=87)
    screen.open(service, ward=ward.name)
    expect(screen.lines).to_contain_text(ward.alarms()[0]["detail"])
    ward.play(3)
    expect(screen.lines).to_contain_text("now 97")

    for _ in range(30):
        service.clock.seconds += 1
        screen.knows_time(service)
        ward.request("POST", "/samples", {**samples(1, service.clock.seconds + 600, "p2")[0], "source": "monitor"})
    expect(screen.tile("p2")).to_contain_text("Clock 10 min fast")
    expect(screen.tile("p2").locator('[data-parameter="HR"]')).to_have_attribute("data-state", "live")


def test_every_condition_has_plain_words_and_low_priority_is_silent_until_chosen(service, ward, screen):
    tap = Tap(screen)
    ward.play(60, SpO2=85)
    screen.open(service, ward=ward.name).allow_sound()
    screen.hears("medium")

    model = {**ward.alarms()[0], "priority": "low", "value": None, "detail": "Ventricular fibrillation"}
    own = set(Condition) - {Condition.LOW, Condition.HIGH, Condition.RISING, Condition.FALLING}
    alarms = [
        {
            **model,
            "id": each,
            "condition": each,
            "variable": f"key:{each}",
            "source": "device" if "device" in each else "raw",
        }
        for each in own
    ]
    tap.holding = True
    tap.snapshot(alarms)
    screen.press(r"\d+ more")
    expect(screen.lines).to_have_count(len(own))
    titles = screen.lines.locator(".line-title").all_text_contents()
    assert len(set(titles)) == len(own)
    assert [title for title in titles if "key" in title.lower() or "_" in title] == []
    marked = screen.lines.filter(has=screen.page.locator(".tag:visible"))
    expect(marked.locator(".line-title")).to_have_text(["Ventricular fibrillation"])

    screen.hears(None)
    screen.press("Sound settings")
    screen.page.get_by_label("Sound low priority too").check()
    screen.press("Save")
    screen.hears("low")


def test_a_silent_trial_is_shown_and_nothing_sounds_until_it_is_ended(service, ward, screen):
    ward.play(5)
    screen.open(service, ward=ward.name, view="report").allow_sound()
    screen.press("Start a trial")
    screen.confirm("Silence the ward")
    expect(screen.page.locator(".silent-trial")).to_contain_text("No alarm of this ward sounds")
    ward.play(20, SpO2=70)
    expect(screen.lines).to_have_count(1)
    assert screen.page.evaluate("played") == [] and screen.page.title().startswith("SILENT TRIAL")
    screen.press("End the trial")
    screen.dialog.get_by_role("button", name="End the trial").click()
    screen.hears("high")
    expect(screen.page.locator(".silent-trial")).to_be_hidden()
