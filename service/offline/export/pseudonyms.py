"""What stands in an export for patients' ids and for true dates. Each export draws its own."""

import random
import re
from collections.abc import Iterable
from datetime import date, timedelta
from functools import cache

from service.wire import times

# Whole weeks keep the time of day and the day of the week, by which a ward's alarms are often cut.
_FEWEST_WEEKS, _MOST_WEEKS = 53, 520


class Pseudonyms:
    """`names` and `days_back` are by patient. The names are in a random order, so that they tell nothing."""

    def __init__(self, patients: Iterable[str]) -> None:
        chance = random.SystemRandom()
        shuffled = sorted(patients, key=lambda _: chance.random())
        self.names = {patient: f"P{number:03}" for number, patient in enumerate(shuffled, 1)}
        self.days_back = {patient: 7 * chance.randint(_FEWEST_WEEKS, _MOST_WEEKS) for patient in shuffled}
        self._reviewers: dict[str, str] = {}
        # An id of up to three digits is far likelier to be a reading, as in "SpO2 85 < 90".
        ids = sorted((each for each in shuffled if not re.fullmatch(r"\d{1,3}", each)), key=len, reverse=True)
        self._ids = re.compile(rf"(?<!\w)({'|'.join(map(re.escape, ids))})(?!\w)") if ids else None

    def time(self, patient: str, time: str | int | None) -> str | None:
        """A time in RFC 3339 or in Unix milliseconds, as the export has it."""
        text = times.text(time) if isinstance(time, int) else time
        return text and _earlier(text[:10], self.days_back[patient]) + text[10:]

    def reviewer(self, name: str) -> str:
        return self._reviewers.setdefault(name, f"R{len(self._reviewers) + 1}")

    def words(self, text: str) -> str:
        """Free text, with any patient's id replaced."""
        return self._ids.sub(lambda found: self.names[found[0]], text) if self._ids else text


@cache
def _earlier(day: str, days: int) -> str:
    return (date.fromisoformat(day) - timedelta(days)).isoformat()
