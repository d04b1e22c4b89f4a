"""A live ward's report, review and export. Each starts processes."""

import csv
import json
import re
import subprocess

import pandas as pd
import pytest
import redis

from service.retention import erasure
from tests.services import ROOT, START, eventually, quietward

pytestmark = pytest.mark.slow

# Both ring for the desaturation at 200 s, the monitor alone for the dip at 500 s, and Quietward alone for HR at 700 s.
SATURATION = [97] * 200 + [85] * 70 + [97] * 230 + [86] * 7 + [97] * 493
PATIENT = "MRN/7310945"
# The desaturation spans midnight, and so two summaries.
BEGIN = START + 14 * 3600 - 230


@pytest.fixture
def ward(ward):
    clock, ward.service.http.timeout = ward.service.clock, 300
    clock.seconds = max(BEGIN, BEGIN + ((clock.seconds - BEGIN) // 86_400 + 1) * 86_400)
    ward.begin = begin = clock.seconds
    ward.request("PUT", "/trial", {"days": 30}).raise_for_status()
    for start in range(0, len(SATURATION), 5):
        clock.seconds = begin + start + 4
        values = {
            at: {"SpO2": SATURATION[at], "HR": 130 if 700 <= at < 800 else 70 + at % 3}
            for at in range(start, start + 5)
        }
        ward.send([{"patient": PATIENT, "time": begin + at, "values": each} for at, each in values.items()])
    logged = [(204, 270, "SpO2 85 < 90"), (504, 507, "SpO2 86 < 90"), (900, 910, "=PAIR VPBs")]
    alarms = [
        {"patient": PATIENT, "text": text, "priority": "medium", "time": begin + at, "state": state}
        for first, last, text in logged
        for at, state in ((first, "active"), (first + 1, "active"), (last, "ended"))
    ]
    ward.request("POST", "/device-alarms", alarms).raise_for_status()
    ward.request("DELETE", "/patients/MRN%2F7310945").raise_for_status()
    return ward


def review_all(ward, reviewer):
    http = ward.service.http
    page = http.get(f"{ward.path}/trial/review", params={"reviewer": reviewer}, follow_redirects=True)
    for number in (1, 2, 3):
        assert f"Alarm {number} of 3" in page.text and not re.search("quietward|monitor|both", page.text, re.I)
        verdict = "advisory" if "<h1>Heart" in page.text else "true" if number == 3 else "false"
        page = http.post(page.url, data={"verdict": verdict, "comment": f"=see {PATIENT}"}, follow_redirects=True)
    assert "All 3 alarms have your verdict" in page.text


def test_the_report_on_a_ward_is_that_on_its_export(ward, tmp_path):
    first = ward.get("/trial/report")
    assert [each["outcome"] for each in first["monitor_log"]["alarms"]] == ["rang", "spared", "not_judged"]
    assert [each["seconds"] for each in first["monitor_log"]["alarms"]] == [66, 3, 10]
    assert len(first["findings"]["calls_by"]["date"]) == 2
    review_all(ward, "Dr A")
    # This one is made from the stored summaries.
    live = ward.get("/trial/report")
    assert live["findings"]["calls"] == first["findings"]["calls"]
    verdicts = live["findings"]["verdicts"]["by_reviewer"]["Dr A"]
    assert [(verdicts[name]["count"], verdicts[name]["of"]) for name in ("sensitivity", "farr")] == [(1, 1), (1, 1)]

    folder, key = tmp_path / "export", tmp_path / "key.csv"
    export = quietward("export", "--url", ward.service.url, "--ward", ward.name, "-o", folder, "--key", key)
    subprocess.run(export, cwd=ROOT, check=True)
    assert subprocess.run(export, cwd=ROOT).returncode == 2
    texts = {path: path.read_text() for path in folder.rglob("*") if path.is_file()}
    assert [path for path, text in texts.items() if re.search("7310945|2026-03|Dr A", text)] == []
    described = pd.read_csv(folder / "data_dictionary.csv")
    for path in (path for path in texts if path.suffix == ".csv" and path.name != "data_dictionary.csv"):
        assert set(pd.read_csv(path).columns) <= set(described.column), path
    assert set(pd.read_csv(folder / "verdicts.csv").comment) == {"'=see P001"}
    assert pd.read_csv(key).patient.tolist() == [PATIENT]

    command = quietward("evaluate", folder, "--hours", 0, "--json", "-", "--no-filter-baselines")
    offline = json.loads(subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout)["findings"]
    for figure in ("calls", "plain_delay", "hours", "limits"):
        assert offline[figure] == live["findings"][figure]
    assert offline["verdicts"]["by_reviewer"] == {"R1": verdicts}
    for kind, events in live["findings"]["events"].items():
        assert (offline["events"][kind]["rang"], offline["events"][kind]["delay"]) == (events["rang"], events["delay"])


def test_it_is_cut_by_shift_shows_other_limits_and_forgets_the_erased(ward, monkeypatch):
    rows = list(
        csv.DictReader(ward.request("GET", "/trial/report", shift="00:00-07:00", format="csv").text.splitlines())
    )
    assert [(each["hours"], each["calls"]) for each in rows[:2]] == [("0.21", "1"), ("0.21", "2")]
    for bad in ({"shift": "night"}, {"from": "March"}, {"time_zone": "Mars"}, {"format": "xlsx"}):
        assert ward.request("GET", "/trial/report", **bad).status_code == 422
    # At a low priority, the job would hardly run on a busy machine.
    monkeypatch.setattr("service.trial.live.tasks._BACKGROUND_NICENESS", 0)
    assert ward.request("POST", "/trial/other-limits").status_code == 202
    eventually(lambda: ward.get("/trial/other-limits")["state"] != "running", 300, 0.5)
    page = ward.request("GET", "/trial/report", format="html").text
    assert "<h3>Other limits</h3>" in page and page.count("<figure>") == 1
    limits = {each["variable"]: each["others"] for each in ward.get("/trial/report")["findings"]["limits"]}
    tried = [(each["values"], each["all_calls"]["count"], each["sustained_rang"]["count"]) for each in limits["HR"]]
    assert tried == [([126], 2, 1), ([132], 1, 0)]

    review_all(ward, "Dr B")
    monkeypatch.setattr(erasure, "SETTLE_SECONDS", 0)
    ward.request("POST", "/patients/MRN%2F7310945/erase").raise_for_status()
    with redis.Redis.from_url(ward.service.store.url) as client:
        client.config_set("rdbcompression", "no")
        own = client.scan_iter(f"qw:{{{ward.name}}}:*")
        assert [key for key in own if b"7310945" in key + (client.dump(key) or b"")] == []
    assert ward.request("GET", "/trial/report").status_code == 404
