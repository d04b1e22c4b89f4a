"""Real Chromium, and a page in it as a nurse station or a phone."""

import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

from playwright.sync_api import expect

_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-domain-reliability",
    "--disable-sync",
    "--no-pings",
    "--no-proxy-server",
    # As on a desktop: no sound until someone has touched the page.
    "--autoplay-policy=document-user-activation-required",
]

# Counts the pulses in whatever reaches the speaker, notes vibrations, and lets a test move the machine's clock.
_PROBES = """
window.sounding = new Map();
window.played = [];
const { connect, disconnect } = AudioNode.prototype;
const { start, stop } = AudioBufferSourceNode.prototype;
Object.assign(AudioBufferSourceNode.prototype, {
  connect(target) { this.audible = target === this.context.destination; return connect.call(this, target); },
  disconnect() { this.audible = false; disconnect.call(this); },
  stop() { sounding.delete(this); stop.call(this); },
  start() {
    let pulses = 0, last = -Infinity;
    this.buffer.getChannelData(0).forEach((level, i) => {
      if (Math.abs(level) < 0.05) return;
      pulses += i - last > this.buffer.sampleRate / 50;
      last = i;
    });
    if (this.audible && this.loop && this.context.state === "running") {
      sounding.set(this, pulses);
      played.push(pulses);
    }
    start.call(this);
  },
});
window.vibrations = [];
navigator.vibrate = (pattern) => vibrations.push(pattern);
window.skew = 0;
const wall = Date.now;
Date.now = () => wall() + skew;
"""

ZONE = "Asia/Kolkata"
DESK = {"width": 1280, "height": 800}
PHONE = {"width": 390, "height": 760}
PULSES = {"low": 1, "medium": 3, "fault": 4, "high": 10}


def launch(playwright):
    """The system's Chromium, else Playwright's own, else None."""
    own = Path(playwright.chromium.executable_path)
    path = shutil.which("chromium") or shutil.which("chromium-browser") or (own.exists() and own)
    return playwright.chromium.launch(executable_path=path, args=_FLAGS) if path else None


def aside(work, *arguments):
    """For work that needs an event loop, as Playwright has this thread's."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work, *arguments).result()


class Screen:
    def __init__(self, page):
        self.page, self.errors = page, []
        page.add_init_script(_PROBES)
        page.on("pageerror", lambda error: self.errors.append(error.message))
        page.on("console", lambda message: "Security Policy" in message.text and self.errors.append(message.text))
        self.lines, self.fault = page.locator(".alarm-bar .line"), page.locator(".notice.fault")
        self.dialog, self.calls = page.get_by_role("dialog"), page.locator(".call")

    def open(self, service, **place):
        self.page.goto(f"{service.url}/#{urlencode(place)}")
        return self

    def tile(self, patient="p1"):
        return self.page.locator(f'.tile[data-patient="{patient}"]')

    def readout(self, parameter):
        return self.page.locator(f'.readout[data-parameter="{parameter}"]')

    def button(self, name):
        return self.page.get_by_role("button", name=re.compile(f"^{name}$"))

    def press(self, name):
        self.button(name).click()

    def press_twice(self, control, gap_ms=250):
        """Two taps or clicks on one spot, whatever has come to be there by the second."""
        expect(control).to_be_enabled()
        control.hover()
        box = control.bounding_box()
        touch = self.page.evaluate("navigator.maxTouchPoints")
        press = self.page.touchscreen.tap if touch else self.page.mouse.click
        press(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        self.page.wait_for_timeout(gap_ms)
        press(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)

    def confirm(self, name):
        """Tick that a patient is to be less watched, and press the dialog's button."""
        self.dialog.get_by_label("I mean to do this").check()
        self.press(name)
        expect(self.dialog).to_have_count(0)

    def knows_time(self, service):
        """Wait until the page has learned that the fake clock has moved. Readings that came before then look old."""
        shown = datetime.fromtimestamp(service.clock.seconds, ZoneInfo(ZONE))
        expect(self.page.locator("span.clock")).to_have_text(f"{shown:%H:%M:%S}")

    def allow_sound(self):
        self.page.keyboard.press("Enter")
        expect(self.page.locator(".notice.blocked")).to_be_hidden()

    def hears(self, pattern):
        """Wait until this pattern alone is playing, or with None, nothing."""
        self.until(f"String([...sounding.values()]) === '{PULSES.get(pattern, '')}'")

    def until(self, condition):
        # Playwright's own waiting compiles a string in the page, which the page's policy forbids.
        self.page.evaluate(
            f"""async () => {{
              for (let i = 0; !({condition}); i++) {{
                if (i === 1500) throw new Error("never came true");
                await new Promise((resolve) => setTimeout(resolve, 20));
              }}
            }}"""
        )

    def clipped(self, selector):
        """The text of each of these elements that is cut short, or that spills out of its box."""
        spills = "each => each.checkVisibility() && each.scrollWidth > each.clientWidth + 1 && each.clientWidth > 0"
        return self.page.locator(selector).evaluate_all(f"all => all.filter({spills}).map(each => each.textContent)")

    def lock(self, locked):
        """Tell the page what a phone tells it on being locked or unlocked."""
        self.page.evaluate(
            """(value) => {
              Object.defineProperty(document, "hidden", { value, configurable: true });
              document.dispatchEvent(new Event("visibilitychange"));
            }""",
            locked,
        )

    def skip(self, seconds):
        """As if the machine had slept."""
        self.page.evaluate(f"skew += {seconds * 1000}")
