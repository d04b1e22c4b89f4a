"""`quietward evaluate --experts`."""

import pytest

from service.wire.errors import UsageError
from tests.test_service.test_offline.test_evaluation.runs import evaluate, write

LABELS, RATES = "record,alarm,label", "record,time,HR,PULSE"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def record(name, during, first, last):
    """A heart rate and pulse of 80, but for the seconds from `first` to `last`."""
    return [f"{name},{second},{during if first <= second <= last else '80,80'}" for second in range(331)]


def test_an_alarm_rings_if_ours_is_on_from_290_s_on_its_side():
    records = {
        "arrest,Asystole,TRUE": record("arrest", "0,", 295, 330),
        "lead,asystole,false": record("lead", "0,80", 295, 330),
        "early,tachycardia,true": record("early", "170,170", 20, 60),
        "other side,bradycardia,true": record("other side", "170,170", 280, 330),
        "no ecg,bradycardia,true": record("no ecg", ",30", 250, 330),
        "inside,tachycardia,false": record("inside", "135,135", 250, 330),
        "flutter,ventricular flutter,true": [],
    }
    rates = write("rates.csv", RATES, *(row for rows in records.values() for row in rows))
    figures, terminal = evaluate("--experts", write("labels.csv", LABELS, *records), rates)
    ours, monitor = figures["experts"]["default"], figures["experts"]["monitor"]
    assert (ours["true_and_silent"], ours["false_and_rang"]) == (["early", "other side"], ["lead"])
    assert (monitor["true_and_silent"], monitor["false_and_rang"]) == (["early", "no ecg", "other side"], ["lead"])
    assert ours["by_alarm"]["asystole"] == {"true": 1, "true_rang": 1, "false": 1, "false_rang": 1}
    assert "2 of 4" in terminal
    assert "left out: 'ventricular flutter'" in terminal


@pytest.mark.parametrize(
    ("labels", "rates", "message"),
    [
        ([RATES], [LABELS], "labels.csv: expected a header with the columns record, alarm, label"),
        ([LABELS, "a,asystole,maybe"], [RATES], "line 2: label must be one of true, false"),
        ([LABELS, "a,asystole,true", "a,asystole,false"], [RATES], "line 3: record 'a' has a verdict already"),
        ([LABELS], [RATES], "has no verdict"),
        ([LABELS, "a,asystole,true"], [RATES, "a,100,80,80"], "no row of record 'a' from 290 s on"),
        ([LABELS, "a,asystole,true"], [RATES, "a,300,fast,80"], "rates.csv, line 2: 'fast'"),
    ],
)
def test_a_fault_in_the_files_is_named(labels, rates, message):
    with pytest.raises(UsageError, match=message):
        evaluate("--experts", write("labels.csv", *labels), write("rates.csv", *rates))
