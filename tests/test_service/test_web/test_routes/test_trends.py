import numpy as np

from service.wire import times
from tests.services import START, samples


def falling_patient(ward):
    """Ten steady minutes with a flush in them, then systolic pressure falls by 3 mmHg a minute for ten."""
    random, batch = np.random.default_rng(5), samples(1200, START - 1200)
    for second, sample in enumerate(batch):
        sample["values"]["ABP_S"] = round(130 - max(second - 600, 0) / 20 + random.normal(0, 2))
        if 300 <= second < 310:
            sample["values"]["ABP_S"] = 300
    ward.send(batch)


def test_segments_reconstruct_the_filtered_signal(ward):
    falling_patient(ward)
    found = ward.get("/patients/p1/segments", variables="ABP_S")["variables"]["ABP_S"]
    assert len(found["segments"]) <= 6
    corners = [
        (times.parse(each[time]), each[value])
        for each in found["segments"]
        for time, value in (("start", "first"), ("end", "last"))
    ]
    history = ward.get("/patients/p1/history")
    rebuilt = np.interp([times.parse(time) for time in history["time"]], *zip(*corners, strict=True))
    errors = (rebuilt - np.array(history["variables"]["ABP_S"]["filtered"], float))[60:]
    assert np.abs(errors).max() < 5
    assert abs(found["rms_error"] - np.sqrt(np.mean(errors**2))) < 0.3

    text = ward.request("GET", "/patients/p1/segments", variables="HR", format="csv").text
    assert text == "variable,start,end,first,last\nHR,2026-03-01T09:40:00Z,2026-03-01T09:59:59Z,72.0,72.0\n"


def test_the_trend_over_any_span(ward):
    falling_patient(ward)
    recent = ward.get("/patients/p1/trend")["variables"]
    assert recent["HR"] == {"direction": "steady", "change": 0, "per_minute": 0}
    assert recent["ABP_S"]["direction"] == "falling"
    assert abs(recent["ABP_S"]["per_minute"] + 3) < 0.3
    earlier = ward.get("/patients/p1/trend", variables="art.s", **{"from": START - 1200, "to": START - 600})
    assert earlier["variables"]["ABP_S"]["direction"] == "steady"
    assert ward.get("/patients/p1/trend", seconds=7200)["variables"]["ABP_S"]["direction"] is None


def test_gaps_and_empty_variables_cost_nothing(ward):
    ward.send(samples(5, 1000, SpO2=0) + samples(5, START, SpO2=0))
    found = ward.get("/patients/p1/segments", **{"from": 0})["variables"]
    assert (len(found["HR"]["segments"]), found["SpO2"]) == (2, {"segments": [], "readings": 0, "rms_error": None})
    empty = ward.get("/patients/p1/trend", **{"from": 1, "to": 2})
    assert (empty["from"], empty["variables"]["HR"]["direction"]) == (None, None)
