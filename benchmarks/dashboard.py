"""A ward left open in Chromium: the browser's memory over time, and the delay from a sample to the screen.

python -m benchmarks.dashboard [--beds 48] [--minutes 10] [--phone]

A delay runs from just before a sample is posted to the end of the frame that draws it. With --phone the page is a
nurse's phone, and the delay is to the call that the sample causes.
"""

import argparse
import itertools
import os
import random
import tempfile
import threading
import time

import psutil
from playwright.sync_api import sync_playwright

from benchmarks.load import cpu, spread
from service import simulator
from tests.services import HEALTHY, ProcessService
from tests.test_service.test_web.test_dashboard.browser import PHONE, launch

# The last bed's raw heart rate goes round this many values, and once a round its cuff reading rings.
ROUND = 10
BASE = 70

# The page draws in an animation frame, so a task that is queued from there runs once that frame is painted.
WATCH = """(patient) => {
  const tile = document.querySelector(`.tile[data-patient="${patient}"]`);
  const raw = tile.querySelector('[data-parameter="HR"] .aside');
  const report = (what) => setTimeout(() => drawn(what, Date.now() / 1000));
  new MutationObserver(() => report(raw.textContent)).observe(raw, { characterData: true, subtree: true });
  new MutationObserver(() => tile.dataset.priority && report("alarm"))
    .observe(tile, { attributeFilter: ["data-priority"] });
}"""

# The nurse's own beds ring in turn, each on one cuff reading, and are well again half a round later.
OWN_BEDS = [f"own-{n}" for n in range(8)]
CALL_SECONDS = (0.1, 0.3)

WATCH_CALLS = """() => {
  const report = (card) => setTimeout(() => drawn(card.querySelector(".call-bed").textContent, Date.now() / 1000));
  new MutationObserver((changes) => changes.flatMap((change) => [...change.addedNodes]).forEach(report))
    .observe(document.querySelector(".call-list"), { childList: true });
}"""


class Feed(threading.Thread):
    """Plays the ward, and notes when it posted each thing that the page is watched for."""

    def __init__(self, ward, beds):
        super().__init__(daemon=True)
        self.ward, self.patients = ward, simulator.ward(beds)
        self.probe = self.patients[-1].id
        self.posted, self.counts = {}, {"number": 0, "alarm": 0}
        self.delays = {"number": [], "alarm": []}
        self.ending = threading.Event()

    def run(self):
        # From just before the simulator's opening events.
        feeds = {each.id: itertools.islice(each.samples(), simulator.WARM_UP - 60, None) for each in self.patients}
        rows = {patient: next(feed) for patient, feed in feeds.items()}
        for second in itertools.count(int(time.time()) + 1):
            if self.ending.wait(max(second - time.time(), 0)):
                return
            phase = second % ROUND
            cuff = {0: {"NIBP_S": 80}, ROUND // 2: {"NIBP_S": 120}}.get(phase, {})
            rows[self.probe] = {**HEALTHY, "HR": BASE + phase, **cuff}
            for what in [f"raw {BASE + phase}", *["alarm"] * (phase == 0)]:
                self.posted[what] = time.time()
                self.counts[kind(what)] += 1
            self.ward.send([{"patient": patient, "time": second, "values": row} for patient, row in rows.items()])
            rows = {patient: next(feed) for patient, feed in feeds.items()}

    def watch(self, page):
        self.posted, self.counts = {}, dict.fromkeys(self.counts, 0)
        page.expose_function("drawn", self._drawn)
        page.evaluate(WATCH, self.probe)

    def _drawn(self, what, at):
        if what in self.posted:
            self.delays[kind(what)].append(at - self.posted.pop(what))


class Caller(threading.Thread):
    """Rings the nurse's beds at random moments, so that some calls meet the rest of the ward's samples."""

    def __init__(self, ward):
        super().__init__(daemon=True)
        self.ward, self.ending = ward, threading.Event()
        self.posted, self.counts, self.delays = {}, {"call": 0}, {"call": []}

    def run(self):
        chance = random.Random(0)
        for turn in itertools.count():
            if self.ending.wait(chance.uniform(*CALL_SECONDS)):
                return
            ill, well = (OWN_BEDS[(turn - back) % len(OWN_BEDS)] for back in (0, len(OWN_BEDS) // 2))
            self.posted[ill] = now = time.time()
            self.counts["call"] += 1
            readings = {ill: 80, well: 120}
            self.ward.send([{"patient": bed, "time": now, "values": {"NIBP_S": readings[bed]}} for bed in readings])

    def watch(self, page):
        page.expose_function("drawn", self._drawn)
        page.evaluate(WATCH_CALLS)

    def _drawn(self, bed, at):
        if bed in self.posted:
            self.delays["call"].append(at - self.posted.pop(bed))


def open_station(browser, service, feed):
    page = browser.new_page(viewport={"width": 1920, "height": 1080})
    page.goto(service.url)
    page.get_by_role("button", name="Turn sound on").click()
    page.locator(f'.tile[data-patient="{feed.probe}"] [data-parameter="HR"][data-state="live"]').wait_for()
    feed.watch(page)
    return page, feed


def open_phone(browser, service, feed):
    ward = feed.ward
    ward.request("POST", "/assignments", {"beds": OWN_BEDS, "nurse": "Nurse"}).raise_for_status()
    # The other beds' calls stay off this phone, or its list would not be a nurse's.
    steps = [{"to": "nurse", "seconds": {"high": 30, "medium": 120}}]
    ward.request("PUT", "/escalation", {"steps": steps}).raise_for_status()
    invitation = ward.request("POST", "/phones/codes", {"page": f"{service.url}/", "name": "Nurse"})
    page = browser.new_page(viewport=PHONE, is_mobile=True, has_touch=True, device_scale_factor=2)
    page.goto(invitation.raise_for_status().json()["url"])
    page.get_by_role("button", name="Join").click()
    page.get_by_text("No calls for you").wait_for()
    caller = Caller(ward)
    caller.watch(page)
    caller.start()
    return page, caller


def kind(what):
    return "alarm" if what == "alarm" else "number"


def measure(browser, page, minutes):
    devtools, system = page.context.new_cdp_session(page), browser.new_browser_cdp_session()
    processes = [psutil.Process(each["id"]) for each in system.send("SystemInfo.getProcessInfo")["processInfo"]]
    used = sum(map(cpu, processes))
    print("minute  heap MB  nodes  listeners  browser MB  browser CPU  alarms  load")
    for minute in range(1, minutes + 1):
        page.wait_for_timeout(60_000)
        devtools.send("HeapProfiler.collectGarbage")
        heap, counters = devtools.send("Runtime.getHeapUsage")["usedSize"], devtools.send("Memory.getDOMCounters")
        alive = [each for each in processes if each.is_running()]
        private = sum(each.memory_full_info().uss for each in alive)
        before, used = used, sum(map(cpu, alive))
        print(
            f"{minute:6}  {heap / 1e6:7.2f}  {counters['nodes']:5}  {counters['jsEventListeners']:9}"
            f"  {private / 1e6:10.0f}  {(used - before) / 60:11.0%}"
            f"  {page.evaluate('document.querySelectorAll(`.tile[data-priority]`).length'):6}"
            f"  {os.getloadavg()[0]:4.1f}",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beds", type=int, default=48)
    parser.add_argument("--minutes", type=int, default=10)
    parser.add_argument("--phone", action="store_true")
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as directory,
        ProcessService("--data-dir", directory, log_level="warning") as service,
        sync_playwright() as playwright,
    ):
        if (browser := launch(playwright)) is None:
            raise SystemExit("This needs Chromium: put it on PATH, or run `playwright install chromium`.")
        feed = Feed(service.ward("icu"), options.beds)
        feed.start()
        page, timed = (open_phone if options.phone else open_station)(browser, service, feed)
        print(f"{options.beds} beds, Chromium {browser.version}, {os.cpu_count()} cores")
        measure(browser, page, options.minutes)
        for sender in {feed, timed}:
            sender.ending.set()
            sender.join()
        page.wait_for_timeout(2000)
        browser.close()
    for what, delays in timed.delays.items():
        print(f"sample to {what} on screen: {spread(delays)} drawn, {timed.counts[what]:,} sent")


if __name__ == "__main__":
    main()
