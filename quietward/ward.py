"""A running service's ward, read through its HTTP routes."""

import io
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import pandas as pd

from quietward.frames import frame_of, utc
from service.client.reader import WardReader
from service.offline.filtering.results import alarm_columns

# A datetime with a zone, RFC 3339 text, or Unix seconds.
Time = datetime | str | float


class Ward(WardReader):
    """One ward of the service at `url`. The `token` must be allowed to read it."""

    def patients(self) -> pd.DataFrame:
        """Who is admitted now."""
        return pd.DataFrame(self.get("patients").json()["patients"], columns=["id", "bed", "profile"])

    def history(
        self, patient: str, start: Time = 0, end: Time | None = None, variables: Sequence[str] = ()
    ) -> pd.DataFrame:
        """`time`, and each variable beside its `<variable>_filtered`. By default, all that the service still holds."""
        names = variables if isinstance(variables, str) else ",".join(variables)
        answer = self.get("patients", patient, "history", format="csv", variables=names or None, **_span(start, end))
        frame = pd.read_csv(io.BytesIO(answer.content))
        frame["time"] = utc(frame["time"])
        return frame.astype(dict.fromkeys(frame.columns[1:], float))

    def alarms(self, patient: str | None = None, start: Time = 0, end: Time | None = None) -> pd.DataFrame:
        """The alarms that were raised in this time, oldest first, each in its latest state."""
        alarms = list(self.pages("alarms", "log", under="alarms", patient=patient, **_span(start, end)))
        columns = {**alarm_columns(dated=True), "bed": str, "acknowledged_by": str, "acknowledged_at": datetime}
        return frame_of(columns, ([alarm.get(name) for name in columns] for alarm in reversed(alarms)))


def _span(start: Time, end: Time | None) -> dict[str, Any]:
    times = {"from": start, "to": end}
    return {name: time.isoformat() if isinstance(time, datetime) else time for name, time in times.items()}
