"""A running service's ward, read through its HTTP routes."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any
from urllib.parse import quote

import httpx
import pandas as pd

from quietward.frames import frame_of, utc
from service.offline.filtering.results import alarm_columns
from service.wire.errors import UsageError

# A datetime with a zone, RFC 3339 text, or Unix seconds.
Time = datetime | str | float

_PAGE = 5000
_TIMEOUT_SECONDS = 120


@dataclass(frozen=True)
class Ward:
    """One ward of the service at `url`. The `token` must be allowed to read it."""

    url: str
    name: str
    token: str | None = field(default=None, repr=False)

    def patients(self) -> pd.DataFrame:
        """Who is admitted now."""
        return pd.DataFrame(self._get("patients").json()["patients"], columns=["id", "bed", "profile"])

    def history(
        self, patient: str, start: Time = 0, end: Time | None = None, variables: Sequence[str] = ()
    ) -> pd.DataFrame:
        """`time`, and each variable beside its `<variable>_filtered`. By default, all that the service still holds."""
        path = f"patients/{quote(patient, safe='')}/history"
        names = variables if isinstance(variables, str) else ",".join(variables)
        answer = self._get(path, format="csv", variables=names or None, **_span(start, end))
        frame = pd.read_csv(io.BytesIO(answer.content))
        frame["time"] = utc(frame["time"])
        return frame.astype(dict.fromkeys(frame.columns[1:], float))

    def alarms(self, patient: str | None = None, start: Time = 0, end: Time | None = None) -> pd.DataFrame:
        """The alarms that were raised in this time, oldest first, each in its latest state."""
        alarms, page = [], None
        while True:
            answer = self._get("alarms/log", patient=patient, limit=_PAGE, page=page, **_span(start, end)).json()
            alarms += answer["alarms"]
            if (page := answer["next"]) is None:
                break
        columns = {**alarm_columns(dated=True), "bed": str, "acknowledged_by": str, "acknowledged_at": datetime}
        return frame_of(columns, ([alarm.get(name) for name in columns] for alarm in reversed(alarms)))

    def _get(self, path: str, **query: Any) -> httpx.Response:
        url = f"{self.url.rstrip('/')}/v1/wards/{quote(self.name, safe='')}/{path}"
        headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        given = {name: value for name, value in query.items() if value is not None}
        try:
            answer = httpx.get(url, params=given, headers=headers, timeout=_TIMEOUT_SECONDS)
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise UsageError(f"cannot reach {self.url}: {error}") from None
        if not answer.is_success:
            is_problem = "json" in answer.headers.get("content-type", "")
            cause = answer.json().get("detail") if is_problem else answer.reason_phrase
            raise UsageError(f"{url} answered {answer.status_code}: {cause}")
        return answer


def _span(start: Time, end: Time | None) -> dict[str, Any]:
    times = {"from": start, "to": end}
    return {name: time.isoformat() if isinstance(time, datetime) else time for name, time in times.items()}
