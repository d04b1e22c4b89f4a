"""A bed's view, and the report."""

import csv
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from tests.services import eventually

pytestmark = pytest.mark.slow

MARKUP = """<img src=x onerror="document.title='run'"><b>4</b>"""


def flush_then_desaturation(ward):
    ward.play(150)
    ward.play(7, ABP_S=280, ABP_M=278, ABP_D=276)
    ward.play(100)
    ward.play(60, SpO2=85)


def test_a_bed_says_what_rang_and_what_was_spared(service, ward, screen):
    flush_then_desaturation(ward)
    screen.open(service, ward=ward.name, patient="p1")
    entries = screen.page.locator(".episodes li")
    expect(entries.first).to_contain_text("** RangSpO₂ low")
    spared = entries.filter(has_text="SparedABP sys high")
    expect(spared).to_contain_text("Raw reached 280, filtered no higher than 120.")
    has_colour = """(canvas, rgb) =>
        String(canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data).includes(rgb + ",255")"""
    lanes = {name: screen.page.get_by_role("img", name=f"{name}: raw and filtered") for name in ("SpO₂", "ABP")}
    colours = {"rang": "255,196,31", "spared": "185,164,255"}
    painted = {(name, kind) for name in lanes for kind in colours if lanes[name].evaluate(has_colour, colours[kind])}
    assert painted == {("SpO₂", "rang"), ("ABP", "spared")}

    spared.click()
    expect(screen.page.locator(".range")).to_contain_text("Looking back")
    expect(entries).to_have_count(2)
    with screen.page.expect_download() as download:
        screen.press("Export CSV")
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    assert 120 < len(rows) < 135
    assert [row["ABP_S_filtered"] for row in rows if row["ABP_S"] == "280"] == ["120"] * 7

    screen.press("Now")
    screen.press("5 min")
    expect(entries).to_have_count(3)
    box = lanes["ABP"].bounding_box()
    screen.page.mouse.move(box["x"] + box["width"] * 0.7, box["y"] + 20)
    expect(screen.page.locator(".tip")).to_contain_text("ABP sys120120")
    screen.page.mouse.down()
    screen.page.mouse.move(box["x"] + box["width"] * 0.85, box["y"] + 20)
    screen.page.mouse.up()
    expect(entries).to_have_count(1)
    screen.page.keyboard.press("End")
    expect(screen.button("Now")).to_be_disabled()
    screen.press("72 h")
    expect(entries).to_have_count(3)

    with screen.page.expect_response(f"**/{ward.name}/report?*") as report:
        screen.page.get_by_role("link", name="Report").click()
    rates = [f"{round(report.value.json()[rate]):,}" for rate in ("calls_per_bed_day", "monitor_calls_per_bed_day")]
    expect(screen.page.locator(".stat strong")).to_have_text([*rates, "50% fewer", "2"])
    expect(screen.page.locator(".stat").first).to_contain_text("Calls a bed-day")
    search, log = screen.page.get_by_label("Search the log"), screen.page.locator(".log tbody tr")
    search.fill("abp")
    expect(log).to_have_count(0)
    search.fill("spo2 LOW")
    expect(log).to_contain_text(["SpO₂ low"])
    log.get_by_role("link").click()
    expect(entries).to_have_count(3)


def test_limits_are_checked_and_confirmed(service, ward, screen):
    ward.play(5)
    screen.open(service, ward=ward.name, patient="p1").press("Limits")
    low = screen.page.get_by_label("HR low", exact=True)
    for typed, complaint in [("130", "must be below high (120)"), ("5o", "must be a number from 0 to 350")]:
        low.fill(typed)
        low.press("Enter")
        expect(screen.dialog.get_by_role("alert")).to_contain_text(complaint)
    low.fill("55,5")
    screen.page.get_by_label("Resp high", exact=True).fill("")
    low.press("Enter")
    expect(screen.dialog.locator(".review tr")).to_have_text(["HR low50 → 55.5", "Resp high30 → offlooser"])
    assert ward.get("/patients/p1/limits")["HR"]["low"] == 50

    ward.request("PUT", "/patients/p1/limits", {"SpO2": {"low": 92}})
    expect(screen.dialog).to_contain_text("SpO₂ low is now 92. It was 90.")
    screen.confirm("Confirm limits")
    limits = ward.get("/patients/p1/limits")
    assert (limits["HR"]["low"], limits["SpO2"]["low"], limits["RESP"]["high"]) == (55.5, 92, None)


def test_a_label_holding_html_stays_text_and_the_controls_act(service, ward, screen):
    patient, path = "a/b #1&<i>", "/patients/a%2Fb%20%231%26%3Ci%3E"
    ward.play(60, patient, SpO2=85)
    screen.open(service, ward=ward.name)
    screen.tile(patient).click()
    screen.press("Label")
    screen.page.get_by_label("Bed label").fill(MARKUP)
    screen.press("Save")
    expect(screen.page.locator(".bed h1")).to_have_text(MARKUP)
    expect(screen.lines.locator(".line-bed")).to_have_text(MARKUP)
    screen.page.get_by_role("link", name="Report").click()
    expect(screen.page.locator(".by-beds tbody th")).to_have_text(MARKUP)
    screen.page.get_by_role("link", name="Ward", exact=True).click()
    expect(screen.page.locator(".tile-label")).to_have_text(MARKUP)
    expect(screen.page.locator("img[src=x]")).to_have_count(0)
    with pytest.raises(Exception, match="TrustedHTML"):
        screen.page.evaluate("markup => document.body.innerHTML = markup", MARKUP)

    screen.tile(patient).click()
    screen.press("Pause 2 min")
    screen.press(r"Resume sound \(2:00\)")
    eventually(lambda: ward.get(path)["paused_until"] is None)

    screen.press("Standby")
    screen.page.get_by_label("What is disconnected").select_option("Only SpO₂ and Pulse")
    screen.page.get_by_label("For at most").select_option("30 minutes")
    screen.press("Start standby")
    expect(screen.dialog).to_have_count(0)
    assert not ward.get(path)["standby"]
    expiry = datetime.fromtimestamp(service.clock.seconds + 1800, ZoneInfo("Asia/Kolkata"))
    expect(screen.page.locator(".bed-summary")).to_contain_text(f"SpO₂ and Pulse on standby until {expiry:%H:%M}")
    screen.press("End standby")
    expect(screen.page.locator(".bed-summary .note")).to_have_count(0)

    screen.press("Discharge")
    screen.dialog.get_by_role("button", name="Discharge").click()
    expect(screen.page.get_by_text("No patients are being monitored")).to_be_visible()
    assert ward.get("/patients") == {"patients": []}
