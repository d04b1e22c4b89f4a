"""The two files of the alarms that experts judged: their verdicts, and the rates around each alarm."""

from collections.abc import Callable
from pathlib import Path

from alarms import Values
from alarms.scoring import experts
from alarms.scoring.experts import Judgement
from service.offline.evaluation.cases import Case, gather
from service.offline.evaluation.sheets import lines, number, word
from service.recordings.table import quoted
from service.wire.errors import UsageError

_RATES = ("HR", "PULSE")
_NO_READING = ("", "na", "n/a", "nan", "null", "-", "--")


def judged_cases(labels: Path, rates: Path, folder: Path, warn: Callable[[str], None]) -> list[Case]:
    """A case for each verdict. Any fault in the files is a UsageError that names it."""
    judgements, records, cases = _judgements(labels, warn), _records(rates), []
    for name, judgement in judgements.items():
        samples = records.get(name, [])
        if not any(time >= experts.FROM_MS for time, _ in samples):
            raise UsageError(f"{rates} has no row of record {quoted(name)} from 290 s on; its alarm should be at 300 s")
        cases.append(Case(gather(f"record {name}", _RATES, samples, experts.LIMITS, folder), judgement=judgement))
    if unjudged := records.keys() - judgements.keys():
        warn(f"{rates}: records left out for want of a verdict: {len(unjudged)}")
    return cases


def _judgements(path: Path, warn: Callable[[str], None]) -> dict[str, Judgement]:
    found: dict[str, Judgement] = {}
    others = set()
    for where, line in lines(path, ["record", "alarm", "label"]):
        name, alarm = line["record"], line["alarm"].casefold()
        try:
            if name in found:
                raise ValueError(f"record {quoted(name)} has a verdict already")
            true = word(line, "label", ["true", "false"]) == "true"
        except ValueError as error:
            raise UsageError(f"{where}: {error}") from None
        if alarm in experts.ALARMS:
            found[name] = Judgement(name, alarm, true)
        else:
            others.add(quoted(line["alarm"]))
    if not found:
        raise UsageError(f"{path} has no verdict on {', '.join(experts.ALARMS)}")
    if others:
        warn(f"{path}: only {', '.join(experts.ALARMS)} are scored; left out: {', '.join(sorted(others))}")
    return found


def _records(path: Path) -> dict[str, list[tuple[int, Values]]]:
    records: dict[str, list[tuple[int, Values]]] = {}
    for where, line in lines(path, ["record", "time", *(name.casefold() for name in _RATES)]):
        try:
            values = {name: _reading(line[name.casefold()]) for name in _RATES}
            records.setdefault(line["record"], []).append((round(number(line["time"]) * 1000), values))
        except ValueError as error:
            raise UsageError(f"{where}: {error}") from None
    return {name: sorted(samples, key=lambda sample: sample[0]) for name, samples in records.items()}


def _reading(cell: str) -> float | None:
    return None if cell.casefold() in _NO_READING else number(cell)
