import re

import pytest

from alarms import Patient
from alarms.scoring import columns
from service import settings
from service.offline.evaluation import scoring_jobs
from service.wire.errors import UsageError
from tests.test_service.test_offline.test_evaluation.runs import evaluate, write

# A desaturation from 200 s, dips from 500 s and 700 s, and a slighter desaturation from 900 s.
SATURATION = (
    [97] * 200 + [85] * 70 + [97] * 230 + [86] * 8 + [97] * 192 + [86] * 26 + [97] * 174 + [89] * 70 + [97] * 80
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a.csv", "b.csv"):
        write(name, "time,SpO2", *(f"{second},{value}" for second, value in enumerate(SATURATION)))
    return tmp_path


def test_the_table_and_the_json_have_every_system():
    figures, terminal = evaluate("a.csv", "b.csv")
    systems = ["monitor", "15 s delay", "15 s delay, hysteresis", "running median", "borowski-2011", "default"]
    assert list(figures["rule_labelled"]) == list(figures["annotated"]) == systems
    assert figures["rule_labelled"]["default"]["counts"] == {
        "alarms": 6, "monitor_alarms": 8, "sustained": 4, "caught": 4, "caught_as_faults": 0, "timed": 4,
        "transient": 2, "suppressed": 2,
    }  # fmt: skip
    assert figures["rule_labelled"]["15 s delay"]["by_recording"]["b.csv"]["delay_median"] == 11
    assert re.search(r"default +75.0% +100% +100%", terminal)
    assert "no clinical validation" in " ".join(terminal.split())


def test_the_filters_can_be_left_out_of_the_baselines():
    figures, _ = evaluate("a.csv", "--no-filter-baselines")
    assert list(figures["calls"]) == ["monitor", "15 s delay", "15 s delay, hysteresis", "default"]


def test_calls_are_broken_down():
    figures, terminal = evaluate("a.csv", "b.csv")
    ours, days = figures["calls"]["default"], 2 * len(SATURATION) / 86_400
    assert list(figures["calls"]) == list(figures["rule_labelled"])
    assert (figures["calls"]["monitor"]["count"], ours["by_recording"]["a.csv"]["count"]) == (8, 3)
    assert ours["by_kind"] == {"SpO2 low": {"count": 6, "per_bed_day": pytest.approx(6 / days)}}
    assert terminal.startswith("Calls")


def test_a_broken_guarantee_is_counted_and_named(monkeypatch):
    assert evaluate("a.csv")[0]["guarantees"]["default"] == {"broken": 0, "among": {"recordings": 0}, "findings": []}
    monkeypatch.setattr(Patient, "take_events", lambda _: [])
    figures, terminal = evaluate("a.csv")
    first = figures["guarantees"]["default"]["findings"][0]
    assert (first["recording"], first["guarantee"], first["at"]) == ("a.csv", 2, 244)
    assert "Where default broke them" in terminal


def test_a_profile_without_the_guarantees_is_marked_wherever_it_appears(folder):
    arguments = ("--profile", "borowski-2011", "--min-sensitivity", "0.5", "--html", "report.html", "--no-sweep")
    figures, terminal = evaluate("a.csv", *arguments)
    written = [(folder / name).read_text() for name in ("report.html", "quietward-tuned.toml")]
    assert all("has no guarantees" in text for text in (*figures["cautions"], terminal, *written))
    assert figures["guarantees"] == {"borowski-2011": None}


@pytest.mark.slow
def test_several_processes_give_the_same(monkeypatch):
    monkeypatch.setattr(scoring_jobs, "_PARALLEL_ROWS", 0)
    assert evaluate("a.csv", "--jobs", "2") == evaluate("a.csv", "--jobs", "1")


def test_the_size_of_a_block_changes_nothing(monkeypatch):
    # The heart rate comes in every third row, and time steps back across a block's edge.
    rows = (f"{at - 3 * (at == 210)},{value},{'' if at % 3 else 225 - value}" for at, value in enumerate(SATURATION))
    limits = write("limits.csv", "time,variable,low,high", "600,SpO2,off,", "800,SpO2,90,", "300,HR,,135")
    arguments = (write("c.csv", "time,SpO2,HR", *rows), "--limits", limits)
    whole = evaluate(*arguments)
    monkeypatch.setattr(columns, "BLOCK", 7)
    assert evaluate(*arguments) == whole


@pytest.mark.slow
def test_the_report_stands_alone_and_draws_a_missed_event(folder):
    name = "<b>$x^$.csv"
    (folder / "a.csv").rename(name)
    write("labels.csv", "time,variable,condition,label", "50,SpO2,low,true", "203,SpO2,low,true", "503,SpO2,low,false")
    figures, _ = evaluate(name, "--html", "report.html", "--labels", "labels.csv", hours=0.5)
    page = (folder / "report.html").read_text()
    assert list(figures["sweep"]) == [str(width) for width in range(10, 100, 10)]
    assert [event["at"] for event in figures["events"]["default"]["annotated"]["missed"]] == [50]
    assert 'alt="The missed events"' in page
    assert 'alt="SE against FARR' in page
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}
    assert "&lt;b&gt;$x" in page
    assert name not in page


def test_a_sites_notes_as_a_spreadsheet_saves_them():
    labels = [
        "Review",
        "",
        "Recording;Time;Variable;Condition;Label;Seconds",
        "a;203,0;%SpO2;Low;TRUE",
        "A.csv;503;SpO2;low;advisory;",
    ]
    labels += ["a;703;SpO2;low;advisory;9,5", "a;10;RESP;high;false", "c;10;SpO2;low;true"]
    figures, terminal = evaluate(
        "a.csv", "b.csv",
        "--labels", write("labels.csv", *labels, encoding="utf-16"),
        "--limits", write("limits.csv", "recording,time,variable,low,high", "b,0,SpO2,off,", "b,800,SpO2,90,"),
        "--alarms-off", write("off.csv", "recording\tstart\tend", "a\t890\t1000"),
    )  # fmt: skip
    assert figures["annotated"]["default"]["counts"] == {
        "true": 1, "detected": 1, "false": 2, "suppressed": 1, "excluded": 0, "unlabelled": 1, "while_off": 1,
    }  # fmt: skip
    assert figures["rule_labelled"]["monitor"]["by_recording"]["b.csv"]["counts"]["alarms"] == 1
    assert "left out: 'RESP'" in terminal
    assert "no such recording was given: 'c'" in terminal


@pytest.mark.parametrize("time", ["203", "1772355803", "2026-03-01T09:03:23Z", "2026-03-01 10:03:23"])
def test_a_labels_time_in_a_dated_recording(time):
    labels = write("labels.csv", "time,variable,condition,label", f"{time},SpO2,low,true")
    figures, _ = evaluate("a.csv", "--start", "2026-03-01 10:00:00", "--time-zone", "Europe/Berlin", "--labels", labels)
    assert figures["annotated"]["15 s delay"]["delay_median"] == 11


LABELS = "time,variable,condition,label"


@pytest.mark.parametrize(
    ("flag", "lines", "message"),
    [
        ("--labels", ["time,variable,label", "1,HR,true"], "columns time, variable, condition, label"),
        ("--labels", [LABELS, "203,SpO2,low,maybe"], "line 2: label must be one of true, false, advisory"),
        ("--labels", [LABELS, "203000,SpO2,low,true"], "line 2: time '203000' is outside a.csv"),
        ("--labels", [LABELS, "203,5,SpO2,low,true"], "line 2: more cells"),
        ("--labels", [LABELS, "2026-03-01T10:00:00Z,SpO2,low,true"], "a.csv has no dates"),
        ("--labels", [LABELS, "203,HR,low,true"], "labels HR low in a.csv, which has no such readings"),
        ("--labels", [LABELS], "has no label"),
        ("--limits", ["time,variable,low", "0,SpO2,900"], "line 2: low must be from 0 to 100"),
        ("--limits", ["time,variable,lo", "0,SpO2,90"], "line 2: expected a number or off"),
        ("--alarms-off", ["start,end", "9,3"], "line 2: end is before start"),
    ],
)
def test_a_fault_in_the_notes_is_named(flag, lines, message):
    with pytest.raises(UsageError, match=message):
        evaluate("a.csv", flag, write("notes.csv", *lines))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "at least one recording"),
        (["a.csv", "--profile", "nope"], "unknown profile"),
        (["a.csv", "--labels", "absent.csv"], "absent.csv"),
        (["a.csv", "--html", "a.csv"], "is an input"),
        (["a.csv", "--min-sensitivity", "high"], "0.95 or 95%"),
        (["a.csv", "--hold-out", "b.csv"], "goes with --min-sensitivity"),
        (["a.csv", "--hold-out", "a.csv", "--min-sensitivity", "1"], "no recording to choose on"),
        (["a.csv", "--column", "SpO2=RESP"], "a.csv has nothing to score"),
    ],
)
def test_a_fault_in_the_arguments_is_named(arguments, message):
    with pytest.raises(UsageError, match=message):
        evaluate(*arguments)


def test_the_chosen_profile_is_a_config_file_and_is_scored_on_what_was_left_out(folder):
    lines = ["a,203,SpO2,low,true", "a,703,SpO2,low,false", "b,203,SpO2,low,true", "b,703,SpO2,low,true"]
    labels = write("labels.csv", f"recording,{LABELS}", *lines)
    figures, terminal = evaluate("a.csv", "b.csv", "--labels", labels, "--min-sensitivity", "95%")
    chosen_on, held_out = (figures["choice"][part] for part in ("chosen_on", "held_out"))
    assert (chosen_on["recordings"], held_out["recordings"]) == (["a.csv"], ["b.csv"])
    assert [(each["se"], each["farr"]) for each in chosen_on["scores"].values()] == [(1, 0), (1, 1)]
    assert [each["se"] for each in held_out["scores"].values()] == [1, 0.5]
    assert "falls short of 95.0% here on SpO2" in " ".join(terminal.split())

    assert settings.load(folder / "quietward-tuned.toml").site.profile().confirmation is not None
    again, _ = evaluate("b.csv", "--labels", labels, "--config", "quietward-tuned.toml")
    assert again["annotated"]["tuned"] == held_out["scores"]["tuned"]


def test_a_profile_is_not_mixed_up_with_a_baseline():
    with pytest.raises(UsageError, match="a baseline is called monitor"):
        evaluate("a.csv", "--config", write("site.toml", "[profiles.monitor]"), "--profile", "monitor")


def test_one_recording_is_split_in_time():
    figures, _ = evaluate("a.csv", "--min-sensitivity", "0.9")
    assert figures["choice"]["held_out"]["recordings"] == ["a.csv, last third"]
    assert figures["choice"]["held_out"]["scores"]["tuned"]["counts"]["true"] == 1


def test_no_profile_is_written_if_none_is_sensitive_enough(folder):
    labels = write("labels.csv", LABELS, "50,SpO2,low,true")
    with pytest.raises(UsageError, match=r"no profile reaches a sensitivity of 95%.*SpO2 0.0%"):
        evaluate("a.csv", "--labels", labels, "--min-sensitivity", "95")
    assert not list(folder.glob("*toml*"))
