"""The answers that a committee reads."""

import re
from dataclasses import replace
from datetime import time
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from alarms import Alarm, Condition, Priority, Source
from alarms.limits import DEFAULT_LIMITS
from alarms.scoring.calls import Sounding
from alarms.scoring.comparison import LoggedAlarm
from alarms.scoring.measures import Label, Verdict
from alarms.scoring.sides import Trace
from service.trial.findings import findings
from service.trial.period import Period, Shift, span_of
from service.trial.stay import Stay, Trial
from service.wire.errors import UsageError
from tests.test_service.test_offline.test_evaluation.runs import evaluate, write

LABELS = "time,variable,condition,label"
# From 5000 s: a slight desaturation at 5200 s, a deep one at 5600 s, and 8 s of fast breathing at 5400 s.
SATURATION = [97] * 200 + [89] * 70 + [97] * 330 + [84] * 70 + [97] * 230


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = (f"{5000 + at},{value},{35 if 400 <= at < 408 else 15 + at % 2}" for at, value in enumerate(SATURATION))
    write("a.csv", "time,SpO2,RESP", *rows)
    return tmp_path


def test_a_true_alarm_of_any_variable_that_does_not_ring_leads_the_page(folder):
    labels = write("labels.csv", LABELS, "5403.5,RESP,high,true", "5603,SpO2,low,true")
    figures, _ = evaluate("a.csv", "--labels", labels, "--html", "report.html", "--no-sweep", "--no-other-limits")
    page = (folder / "report.html").read_text()
    assert re.search("<li>(.*?)</li>", page)[1].startswith(
        "Quietward did not ring for 1 of the alarms labelled true. It rang for 1 of 2 (50%; 1 to 99%)."
    )
    order = ["missed anything", "fewer calls", "much later", "Which limits", "How sure", "<svg", "Appendix"]
    assert sorted(order, key=page.index) == order
    (missed,) = figures["events"]["default"]["annotated"]["missed"]
    assert (missed["variable"], missed["at"], missed["time"]) == ("RESP", 403.5, 5403.5)
    assert figures["findings"]["events"]["true_alarms"]["missed"][0]["time"] == 5403.5
    assert figures["annotated"]["default"]["se_interval"] == pytest.approx([0.0126, 0.9874], abs=1e-4)


def test_a_desaturation_in_data_once_a_minute_is_sustained():
    rows = (f"{minute * 60},{75 if 20 <= minute < 30 else 97}" for minute in range(60))
    labels = write("labels.csv", LABELS, "1230,SpO2,low,true")
    figures, _ = evaluate(write("slow.csv", "time,SpO2", *rows), "--labels", labels)
    counts = figures["rule_labelled"]["default"]["counts"]
    assert (counts["sustained"], counts["caught"], counts["transient"]) == (1, 1, 0)
    assert figures["annotated"]["default"]["se"] == 1


def test_other_limits_give_the_calls_of_a_run_on_those_limits_and_their_price():
    (limit,) = evaluate("a.csv", "--other-limits")[0]["findings"]["limits"]
    assert (limit["variable"], limit["values"], limit["calls"]["count"]) == ("SpO2", [90], 2)
    assert [each["values"] for each in limit["others"]] == [[88], [86]]
    looser, _ = evaluate("a.csv", "--limits", write("limits.csv", "time,variable,low", "0,SpO2,88"))
    assert limit["others"][0]["all_calls"]["count"] == looser["calls"]["default"]["count"] == 1
    assert [limit["others"][0]["sustained_rang"][part] for part in ("count", "of")] == [1, 2]


# The recording begins at 23:53:20, so that the second desaturation is after midnight.
DATED = ("a.csv", "--start", "2026-03-01 22:30", "--time-zone", "Asia/Kolkata")


def test_calls_by_date_and_by_shift():
    by = evaluate(*DATED)[0]["findings"]["calls_by"]
    assert {day: (each["hours"] * 3600, each["calls"]["Quietward"]["count"]) for day, each in by["date"].items()} == {
        "2026-03-01": (pytest.approx(400), 1),
        "2026-03-02": (pytest.approx(500), 1),
    }
    assert list(by["shift"]) == ["23:00-07:00"]


@pytest.mark.parametrize(
    ("cut", "seconds"),
    [
        (("--to", "2026-03-01"), 400),
        (("--from", "2026-03-02"), 500),
        (("--shift", "0-7"), 500),
        (("--to", "5300"), 300),
    ],
)
def test_a_cut_leaves_out_the_other_hours_and_their_alarms(cut, seconds):
    log = write("log.csv", "start,text", "5204,SpO2 low", "5604,SpO2 low")
    figures, terminal = evaluate(*DATED, "--monitor-log", log, *cut)
    found = figures["findings"]
    assert found["calls"]["Quietward"]["all"]["per_bed_day"] == pytest.approx(86_400 / seconds)
    assert found["events"]["sustained"]["rang"]["of"] == len(figures["monitor_log"]["alarms"]) == 1
    assert "What follows is about" in terminal


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("a.csv", "--shift", "7-15"), "no times of day"),
        (("a.csv", "--from", "2026-03-01"), "has no dates"),
        ((*DATED, "--shift", "night"), "such as 23:00-07:00"),
        ((*DATED, "--from", "2026-04-01"), "no part of any recording"),
    ],
)
def test_a_cut_that_cannot_be_made_is_refused(arguments, message):
    with pytest.raises(UsageError, match=message):
        evaluate(*arguments)


def test_the_night_on_which_the_clocks_go_back_has_nine_hours():
    noon = 1_792_836_000_000  # 24 October 2026 in Berlin.
    day = Trace("t", np.array([noon, noon + 86_400_000]), {}, {})
    night = Period(shift=Shift(time(23), time(7)), zone=ZoneInfo("Europe/Berlin"))
    assert night.days_of([span_of(day)]) * 24 == pytest.approx(9)


def test_the_tuner_claims_no_sensitivity_that_its_labels_cannot_show(folder):
    labels = write("labels.csv", LABELS, "5203,SpO2,low,true", "5603,SpO2,low,true")
    figures, terminal = evaluate("a.csv", "--labels", labels, "--min-sensitivity", "95%")
    assert figures["choice"]["sensitivity_shown"] is False
    for text in (terminal, (folder / "quietward-tuned.toml").read_text().replace("#", "")):
        assert re.search(r"95% is not shown.*at least 72 true alarms", " ".join(text.split()))


def test_the_findings_need_only_plain_data():
    """No pipeline is run: the alarms are given, as a ward's store would give them."""
    trace = Trace("p1", np.arange(900) * 1000, {"SpO2": np.array(SATURATION, float)}, DEFAULT_LIMITS)
    low = Condition.LOW
    ours = Alarm("1", "p1", "SpO2", low, Priority.MEDIUM, Source.RAW, 84, 90, 600_000, 612_000, 700_000)
    log = [LoggedAlarm(at, at + 60_000, "SpO2 low", "SpO2", low) for at in (204_000, 604_000)]
    labels = [
        Label(204_000, "SpO2", low, Verdict.FALSE, reviewer="A"),
        Label(204_000, "SpO2", low, Verdict.TRUE, reviewer="B"),
        Label(604_000, "SpO2", low, Verdict.TRUE, reviewer="A"),
    ]
    stay = replace(
        Stay.of_recording(trace, [ours], [Sounding(612_000, Priority.MEDIUM, "SpO2", low)]), log=log, labels=labels
    )
    found = findings(Trial([stay]))
    assert {kind: [each["time"] for each in some["missed"]] for kind, some in found["events"].items()} == {
        "true_alarms": [204],
        "real_alarms": [204],
        "sustained": [203],
    }
    assert found["events"]["real_alarms"]["delay"]["median"] == 8
    assert found["calls"]["real monitor"]["all"]["ratio"] == 0.5
    reviewers = found["verdicts"]["by_reviewer"]
    assert [(each["sensitivity"]["share"], each["farr"]["share"]) for each in reviewers.values()] == [(1, 1), (0, None)]
