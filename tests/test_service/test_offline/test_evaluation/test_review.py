"""`quietward review`, and what its verdicts do to the report."""

import csv
import os
import re
import subprocess
from contextlib import contextmanager

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright
from typer.testing import CliRunner

from service.commands.cli import app
from service.wire.errors import UsageError
from tests.services import ROOT, quietward
from tests.test_service.test_offline.test_evaluation.runs import evaluate, write
from tests.test_service.test_web.test_dashboard.browser import launch

# Both ring for the desaturation at 200 s, the monitor alone for the dip at 500 s, and Quietward alone for HR at 700 s.
SATURATION = [97] * 200 + [85] * 70 + [97] * 230 + [86] * 7 + [97] * 493
INPUTS = ("a.csv", "--monitor-log", "log.csv")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = (f"{at},{value},{130 if 700 <= at < 800 else 70 + at % 3}" for at, value in enumerate(SATURATION))
    write("a.csv", "time,SpO2,HR", *rows)
    write("log.csv", "start,end,text", "204,270,SpO2 85 < 90", "504,507,SpO2 86 < 90", "900,910,PAIR VPBs")
    return tmp_path


@contextmanager
def reviewing(reviewer):
    command = quietward("review", *INPUTS, "--reviewer", reviewer)
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, env={**os.environ, "PYTHONPATH": str(ROOT)}
    ) as run:
        try:
            yield re.search(r"http\S+", run.stdout.readline())[0]
        finally:
            run.terminate()
    assert run.returncode == 0


def saved(folder):
    return list(csv.DictReader((folder / "verdicts.csv").read_text().splitlines()))


@pytest.mark.slow
def test_a_review_by_keyboard_feeds_sensitivity_and_farr(folder):
    with sync_playwright() as playwright, reviewing("Dr A") as url:
        browser = launch(playwright) or pytest.skip("this test needs Chromium")
        page = browser.new_page()
        page.goto(url)
        for number in (1, 2, 3):
            expect(page.locator("p")).to_contain_text(f"Alarm {number} of 3", timeout=30_000)
            page.wait_for_load_state()
            assert not re.search("quietward|monitor|both", page.content(), re.IGNORECASE)
            began = re.search(r"(\d+) s\.", page.inner_text("p"))[1]
            if began == "500":
                page.keyboard.type("c=a fat cuff\n")
            page.keyboard.press({"200": "t", "500": "f", "700": "a"}[began])
        expect(page.locator("h1")).to_have_text("All 3 alarms have your verdict", timeout=30_000)
        page.wait_for_load_state()
        page.keyboard.press("ArrowLeft")
        expect(page.locator("[aria-pressed=true]")).to_contain_text("True", timeout=30_000)
        browser.close()
    assert [row["rang"] for row in saved(folder)][2] == "both"
    assert {row["rang"]: row["comment"] for row in saved(folder)}["monitor"] == "'=a fat cuff"
    verdicts = evaluate(*INPUTS, "--labels", "verdicts.csv")[0]["findings"]["verdicts"]["by_reviewer"]["Dr A"]
    assert [(verdicts[name]["count"], verdicts[name]["of"]) for name in ("sensitivity", "farr")] == [(1, 1), (1, 1)]
    assert verdicts["extra_alarms"] == {"true": 0, "false": 0, "advisory": 1}


@pytest.mark.slow
def test_each_reviewer_carries_on_where_they_stopped_and_can_correct_a_verdict(folder):
    with httpx.Client(trust_env=False, follow_redirects=True, timeout=60) as http:
        with reviewing("A") as url:
            statuses = [http.post(f"{url}3", data={"verdict": each}).status_code for each in ("true", "maybe", "false")]
            assert statuses == [200, 422, 200]
            http.post(f"{url}1", data={"verdict": "false"})
            assert http.get(httpx.URL(url).join("/1")).status_code == http.get(f"{url}4").status_code == 404
        for reviewer, progress in (("A", "Alarm 2 of 3. A has judged 2."), ("B", "Alarm 1 of 3. B has judged 0.")):
            with reviewing(reviewer) as url:
                assert progress in http.get(url).text
    assert evaluate(*INPUTS, "--labels", "verdicts.csv")[0]["findings"]["verdicts"]["sensitivity"]["of"] == 0


@pytest.mark.parametrize(("name", "message"), [("a.csv", "not as a review wrote it"), ("v.xlsx", "must end in .csv")])
def test_verdicts_are_added_to_no_other_file(folder, name, message):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(UsageError, match=message):
        CliRunner().invoke(app, ["review", *INPUTS, "--reviewer", "A", "--verdicts", name], catch_exceptions=False)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
