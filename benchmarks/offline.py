"""`quietward filter` on 24 h of one bed, beside its kernels alone, and its memory on a file ten times as long.

    python -m benchmarks.offline RECORDING [--repeats N] [--memory]

The command's time runs from its arguments to its CSV and alarms on disk, in a process that has its modules and kernels
loaded. The kernels' time is `Filter.run` on the same steps, already in arrays. The two alternate; figures are medians.
"""

import argparse
import contextlib
import io
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from itertools import takewhile
from pathlib import Path
from statistics import median

import numpy as np

from alarms import STANDARD, Batch, Patient, Row
from service.commands.cli import app
from service.recordings import Sample, read

DAY_MS = 86_400_000


def write_days(path: Path, day: list[Sample], names: list[str], days: int) -> None:
    with path.open("w") as file:
        print("time", *names, sep=",", file=file)
        for shift in range(0, days * DAY_MS, DAY_MS):
            for when, values in day:
                cells = ("" if n not in values else "--" if values[n] is None else f"{values[n]:g}" for n in names)
                print(f"{(when + shift) / 1000:.3f}", *cells, sep=",", file=file)


def kernels_alone(day: list[Sample]) -> Callable[[], None]:
    patient, batch = Patient("bed"), Batch()
    patient.plan([Row(when, when, values) for when, values in day], batch)
    steps: dict[object, list[list[float]]] = {block.filter: [] for block in patient.blocks.values()}
    end = 0
    for block_filter, moves in zip(batch.filters, batch.steps, strict=True):
        start, end = end, end + block_filter.variables
        # A step that was redone counts once.
        steps[block_filter] += [[np.nan] * block_filter.variables] * moves
        steps[block_filter][-1] = batch.values[start:end]
    arrays = {name: np.array(steps[block.filter]) for name, block in patient.blocks.items()}
    profile = patient.profile

    def run() -> None:
        for name, values in arrays.items():
            profile.filter_for(name).create(values.shape[1]).run(values)

    return run


def timed(work: Callable[[], object]) -> tuple[float, float, float]:
    """Seconds on the wall, of CPU, and of this thread's CPU."""
    clocks = (time.perf_counter, time.process_time, time.thread_time)
    before = [clock() for clock in clocks]
    with contextlib.redirect_stderr(io.StringIO()):
        work()
    wall, cpu, own = (clock() - start for clock, start in zip(clocks, before, strict=True))
    return wall, cpu, own


def peak_megabytes(arguments: list[str]) -> float:
    # Through a small parent, as a child's peak starts from that of the process that forked it.
    script = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    peak = subprocess.check_output([sys.executable, "-c", script, sys.executable, "-m", "service", *arguments])
    return int(peak) / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("recording", type=Path)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--memory", action="store_true", help="measure memory rather than time")
    options = parser.parse_args()
    recording = read(options.recording, STANDARD)
    start, _ = next(iter(recording))
    day = list(takewhile(lambda sample: sample[0] < start + DAY_MS, recording))
    print(f"{len(day):,} rows, {(day[-1][0] - start) / 3.6e6:.1f} h, of {', '.join(recording.variables)}")

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "bed.csv"
        arguments = ["filter", str(path), "-o", f"{folder}/out.csv", "--alarms", f"{folder}/alarms.jsonl"]
        if options.memory:
            for days in (1, 10):
                write_days(path, day, recording.variables, days)
                print(f"{days:2} x: peak {peak_megabytes([*arguments, '--plot', f'{folder}/plot.png']):.0f} MB")
            return
        write_days(path, day, recording.variables, 1)
        kernels = kernels_alone(day)
        del day
        kernels()
        pairs = [(timed(kernels), timed(lambda: app(arguments, standalone_mode=False))) for _ in range(options.repeats)]

    for name, runs in zip(("kernels", "command"), zip(*pairs, strict=True), strict=True):
        wall, cpu, own = map(median, zip(*runs, strict=True))
        print(f"{name}: {wall:.2f} s wall, {cpu:.2f} s CPU, {own:.2f} s of that in the main thread")
    # Against the kernels' CPU time, which other work on the machine cannot stretch.
    for index, name in enumerate(("wall", "CPU", "main thread's CPU")):
        ratios = [command[index] / alone[1] for alone, command in pairs]
        print(f"{name} / kernels: {median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})")
    print(f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}; the wall ratio needs two free cores")


if __name__ == "__main__":
    main()
