"""A recording and its monitor's log in pandas: python examples/compare_with_a_monitor.py [FOLDER]

It makes up half an hour of readings, so that it runs anywhere. Put your own files in their place.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import quietward

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")

# A desaturation of two minutes at 08:10, a dip of 6 s at 08:20, and the two alarms that the monitor gave for them.
times = pd.date_range("2026-03-01 08:00", periods=1800, freq="s", tz="UTC")
saturation = np.full(len(times), 97)
saturation[600:720], saturation[1200:1206] = 86, 88
heart_rate = np.random.default_rng(0).normal(80, 2, len(times)).round()
pd.DataFrame({"Time": times, "Heart rate": heart_rate, "%SpO2": saturation}).to_parquet(folder / "bed1.parquet")
log = pd.DataFrame(
    {
        "start": times[[604, 1204]],
        "end": times[[720, 1206]],
        "kind": "ALARM",
        "text": ["** SpO2 86 < 92", "** SpO2 88 < 92"],
    }
)

readings = quietward.read(folder / "bed1.parquet")
result = quietward.run(readings)
print(result.signals.set_index("time").resample("10min").min())
print(result.alarms[["raised_at", "variable", "condition", "priority"]])

evaluation = quietward.evaluate({"bed1": readings}, monitor_log=log, html=folder / "report.html")
print(evaluation.monitor_alarms[["time", "text", "outcome", "delay"]])
