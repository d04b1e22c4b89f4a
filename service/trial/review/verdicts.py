"""A review of recordings. Its verdicts are kept in a CSV file that `quietward evaluate --labels` reads."""

import csv
import io
import os
from collections.abc import Sequence
from datetime import tzinfo
from pathlib import Path

from fastapi import HTTPException

from alarms.scoring.measures import Verdict
from service.trial.period import Period
from service.trial.review.queue import ReviewItem, review_items
from service.trial.review.screen import Given, Progress, Shown
from service.trial.stay import Stay, clock_time
from service.wire.cells import as_text
from service.wire.errors import UsageError

_HEADER = ["recording", "time", "variable", "condition", "reviewer", "label", "rang", "comment"]


class VerdictFile:
    """One reviewer's view of the file. It only grows, so several can share it. A later row corrects an earlier one."""

    def __init__(self, path: Path, reviewer: str) -> None:
        self._path, self.reviewer = path, reviewer
        self._given: dict[tuple[str, ...], Given] = {}
        try:
            text = path.read_text("utf-8-sig") if path.exists() else ""
            header, *rows = [*csv.reader(io.StringIO(text))] or [_HEADER]
            if header != _HEADER:
                raise ValueError(f"expected the header {','.join(_HEADER)}")
            for *key, label, _, comment in filter(None, rows):
                self._given[tuple(key)] = Given(Verdict(label), comment.removeprefix("'"))
            # Written at once, so that a file that cannot be written costs no verdict.
            self._append(_line(_HEADER) if not text else "" if text.endswith("\n") else "\n")
        except (ValueError, csv.Error) as error:
            raise UsageError(f"{path} is not as a review wrote it ({error}); name a new file") from None
        except OSError as error:
            raise UsageError(f"cannot write {path}: {error.strerror or error}") from None

    def given(self, item: ReviewItem, start: int) -> Given | None:
        """`start` is that of the item's recording."""
        return self._given.get(self._key(item, start))

    def give(self, item: ReviewItem, start: int, given: Given) -> None:
        """It is on the disk when this returns. Raises OSError."""
        self._append(_line([*self._key(item, start), given.verdict, item.rang, as_text(given.comment)]))
        self._given[self._key(item, start)] = given

    def _key(self, item: ReviewItem, start: int) -> tuple[str, ...]:
        time = str(clock_time(start, item.time))
        return as_text(item.patient), time, item.variable, item.condition.value, as_text(self.reviewer)

    def _append(self, text: str) -> None:
        with self._path.open("a", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())


class RecordingsReview:
    """A `Review` whose keys are the alarms' numbers. Nothing in it awaits, so one request at a time uses the files."""

    def __init__(self, stays: Sequence[Stay], verdicts: VerdictFile, zone: tzinfo) -> None:
        self.reviewer, self.zone, self._verdicts = verdicts.reviewer, zone, verdicts
        self._signals = {stay.name: stay.around([], 0) for stay in stays}
        self.items = [item.about_its_readings(self._signals[item.patient]) for item in review_items(stays, Period())]

    async def show(self, key: str) -> Shown | None:
        if not (key.isdecimal() and 1 <= (number := int(key[:20])) <= len(self.items)):
            return None
        item = self.items[number - 1]
        neighbours = (str(each) if 1 <= each <= len(self.items) else None for each in (number - 1, number + 1))
        return Shown(item, self._signals[item.patient], self._given(item), number, *neighbours)

    async def give(self, item: ReviewItem, key: str, given: Given) -> None:
        try:
            self._verdicts.give(item, self._signals[item.patient].trace.start, given)
        except OSError as error:
            raise HTTPException(507, f"this verdict is not saved: {error.strerror or error}") from None

    async def next_without_verdict(self, after: int) -> str | None:
        order = (*range(after + 1, len(self.items) + 1), *range(1, after + 1))
        return next((str(number) for number in order if not self._given(self.items[number - 1])), None)

    async def progress(self) -> Progress:
        return Progress(
            sum(self._given(item) is not None for item in self.items), len(self.items), str(len(self.items))
        )

    def _given(self, item: ReviewItem) -> Given | None:
        return self._verdicts.given(item, self._signals[item.patient].trace.start)


def _line(cells: Sequence[str]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue()
