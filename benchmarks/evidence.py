"""What each rule that weighs one sensor against another adds: the default profile, with each left out in turn.

    python -m benchmarks.evidence LABELS RATES RECORDING... [--without RULE]...

LABELS and RATES are the two files of `quietward evaluate --experts`. The figures are those of that command.
"""

import argparse
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

from alarms import STANDARD
from alarms.profiles import DEFAULT
from alarms.rules import witnesses
from alarms.rules.witnesses import Witnesses
from service.offline.evaluation import cases, challenge, study
from service.offline.evaluation.cases import Case
from service.offline.evaluation.spool import spool_folder
from service.offline.evaluation.study import Job, Measure
from service.recordings import read

# A rule is left out by its settings, or by the function that finds its evidence.
SETTINGS = {"nothing": {}, "oximeter": {"doubtful": 1}, "breathing": {"breathing": 1, "breathing_seconds": 0}}
FUNCTIONS = {
    "followed": (witnesses, "_has_followed", lambda *_: False),
    "refuted": (witnesses, "_REFUTING_BPM", float("inf")),
    "sampled": (Witnesses, "_has_just_flattened", lambda *_: False),
    "flushed": (witnesses, "_is_flush", lambda *_: False),
    "damped": (Witnesses, "_is_damped", lambda *_: False),
}


def figures(rule: str, recordings: list[Case], judged: list[Case]) -> str:
    assert DEFAULT.confirmation
    profile = replace(DEFAULT, confirmation=replace(DEFAULT.confirmation, **SETTINGS.get(rule, {})))
    left_out: AbstractContextManager[Any] = patch.object(*FUNCTIONS[rule]) if rule in FUNCTIONS else nullcontext()
    with left_out:
        jobs = [Job(case, [profile], whole=True) for case in (*recordings, *judged)]
        results = study.run(jobs, STANDARD, 1, lambda _: None)
    calls = [len(results.calls[profile.name, case.trace.name]) for case in recordings]
    rung = [case.judgement.true for case in judged if case.judgement and results.rang[profile.name, case.trace.name]]
    tally = study.total(results.select(Measure.RULE_LABELLED, profile.name))
    return (
        f"without {rule}: calls {calls}, {sum(calls) / sum(case.trace.days for case in recordings):.1f} a bed-day; "
        f"experts' {sum(rung)} true and {len(rung) - sum(rung)} false; caught {tally.caught} "
        f"({tally.caught_as_faults} as faults); suppressed {tally.suppressed}; "
        f"delay {tally.delay(50)} / {tally.delay(95)} s; time {tally.readings / tally.monitor_readings:.2f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("labels", type=Path)
    parser.add_argument("rates", type=Path)
    parser.add_argument("recordings", type=Path, nargs="+")
    parser.add_argument("--without", action="append", choices=[*SETTINGS, *FUNCTIONS])
    arguments = parser.parse_args()
    with spool_folder() as folder:
        judged, recordings = challenge.judged_cases(arguments.labels, arguments.rates, folder, print), []
        for path in arguments.recordings:
            recording = read(path, STANDARD)
            recordings.append(Case(cases.gather(path.name, recording.variables, recording, DEFAULT.limits, folder)))
        for rule in arguments.without or [*SETTINGS, *FUNCTIONS]:
            print(figures(rule, recordings, judged), flush=True)


if __name__ == "__main__":
    main()
