"""Verdicts, kept in a CSV file that `quietward evaluate --labels` reads."""

import csv
import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from alarms.scoring.measures import Verdict
from service.trial.review.queue import Question
from service.trial.stay import clock_time
from service.wire.cells import as_text
from service.wire.errors import UsageError

_HEADER = ["recording", "time", "variable", "condition", "reviewer", "label", "rang", "comment"]


class Given(NamedTuple):
    verdict: Verdict
    comment: str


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

    def given(self, question: Question) -> Given | None:
        return self._given.get(self._key(question))

    def give(self, question: Question, given: Given) -> None:
        """It is on the disk when this returns. Raises OSError."""
        self._append(_line([*self._key(question), given.verdict, question.rang, as_text(given.comment)]))
        self._given[self._key(question)] = given

    def _key(self, question: Question) -> tuple[str, ...]:
        trace = question.stay.trace
        time = str(clock_time(trace, question.time))
        return as_text(trace.name), time, question.variable, question.condition.value, as_text(self.reviewer)

    def _append(self, text: str) -> None:
        with self._path.open("a", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())


def _line(cells: Sequence[str]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue()
