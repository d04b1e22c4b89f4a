"""The filters' speed on a real recording: beside R's robfilter, and stepped as the service steps them.

    python -m benchmarks.kernels RECORDING.csv.gz

The recording needs the columns HR, PULSE, ABP_S, ABP_M, ABP_D and SpO2. All times are CPU times on one core.
"""

import argparse
import shutil
import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import filters
from filters.kernels.compiling import Floats
from tests.test_filters import plain

HEART, ARTERIAL, OXYGEN = ["HR", "PULSE"], ["ABP_S", "ABP_M", "ABP_D"], ["SpO2"]
BED = [HEART, ARTERIAL, OXYGEN]
SHORT, LONG = (50, 100, 20), (80, 300, 40)
RECENT_SIZE = 20
# The kernels finish too soon for one timing to be steady.
REPEATS = 9

Sizes = tuple[int, int, int]


def parameters(sizes: Sizes) -> dict[str, Any]:
    min_width, max_width, test_size = sizes
    return {
        "min_width": min_width,
        "max_width": max_width,
        "test_size": test_size,
        "recent_size": RECENT_SIZE,
        "min_present": RECENT_SIZE // 2,
        "range_size": test_size,
        "search": "geometric",
        "critical_values": filters.simulated,
    }


def cpu_seconds(task: Callable[[], object]) -> float:
    start = time.process_time()
    task()
    return time.process_time() - start


def kernel_seconds(stretches: list[Floats], sizes: Sizes) -> float:
    def run() -> None:
        for rows in stretches:
            filters.AdaptiveTrmLs(rows.shape[1], **parameters(sizes)).run(rows)

    return float(np.median([cpu_seconds(run) for _ in range(REPEATS)]))


def plain_seconds(stretches: list[Floats], sizes: Sizes) -> float:
    reference: Any = plain.aotrm_ls
    return cpu_seconds(lambda: [reference(rows, **parameters(sizes)) for rows in stretches])


def robfilter_seconds(stretches: list[Floats], sizes: Sizes) -> float:
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{i}.csv") for i in range(len(stretches))]
        for file, rows in zip(files, stretches, strict=True):
            np.savetxt(file, rows, "%.17g", ",")
        arguments = [Path(__file__).with_name("robfilter.R"), *sizes, RECENT_SIZE, *files]
        return float(subprocess.check_output(["Rscript", *map(str, arguments)]))


def has_robfilter() -> bool:
    command = ["Rscript", "-e", "library(robfilter)"]
    return bool(shutil.which("Rscript")) and subprocess.run(command, capture_output=True).returncode == 0


def complete_stretches(block: Floats, steps: int) -> list[Floats]:
    """The recording in pieces of `steps`, less those with a missing value, which the two programs treat differently."""
    pieces = block[: len(block) // steps * steps].reshape(-1, steps, block.shape[1])
    complete = [piece for piece in pieces if np.isfinite(piece).all()]
    if not complete:
        raise SystemExit(f"the recording has no {steps} steps in a row without a missing value")
    return complete


def compare(read: Callable[[list[str]], Floats], steps: int, count: int) -> None:
    def spread_out(columns: list[str]) -> list[Floats]:
        pieces = complete_stretches(read(columns), steps)
        return [pieces[(2 * i + 1) * len(pieces) // (2 * count)] for i in range(count)]

    flattest = sorted(complete_stretches(read(OXYGEN), steps), key=np.std)[:count]
    cases = {
        "aoTRM-LS, arterial": spread_out(ARTERIAL),
        "aoRM, ABP_S": spread_out(["ABP_S"]),
        "aoRM, HR": spread_out(["HR"]),
        "aoRM, SpO2": spread_out(OXYGEN),
        "aoRM, flattest SpO2": flattest,
    }
    peer, peer_seconds = "robfilter", robfilter_seconds
    if not has_robfilter():
        print("R with robfilter is not installed, so the comparison is with the plain NumPy reference.")
        peer, peer_seconds = "NumPy", plain_seconds
    print(f"Microseconds an estimated step, over {count} stretches of {steps} steps")
    print(f"{'':22}{'min, max, test':>16}{peer:>11}{'Quietward':>11}{'ratio':>8}")
    for name, stretches in cases.items():
        for sizes in (SHORT, LONG):
            unit = 1e6 / (len(stretches) * (steps - sizes[0] + 1))
            theirs, ours = peer_seconds(stretches, sizes) * unit, kernel_seconds(stretches, sizes) * unit
            print(f"{name:22}{sizes!s:>16}{theirs:11,.0f}{ours:11.2f}{theirs / ours:8,.0f}", flush=True)


def ward(rows: Floats, beds: int, sizes: Sizes, seconds: int = 60) -> tuple[float, float, float]:
    """Seconds a bed and step, bytes a bed in memory, and bytes a bed saved. Each bed plays another part of `rows`."""
    tracemalloc.start()
    blocks = [filters.AdaptiveTrmLs(len(block), **parameters(sizes)) for _ in range(beds) for block in BED]
    memory, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    warm_up, moves = sizes[1] + 20, [1] * len(blocks)
    starts = np.linspace(0, len(rows) - warm_up - seconds, beds).astype(int)
    taken = [
        cpu_seconds(partial(filters.advance, blocks, moves, rows[starts + t].ravel())) for t in range(warm_up + seconds)
    ]
    return float(np.mean(taken[warm_up:])) / beds, memory / beds, sum(len(f.save()) for f in blocks) / beds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("recording", type=Path)
    parser.add_argument("--steps", type=int, default=500, help="of each stretch (default: 500)")
    parser.add_argument("--stretches", type=int, default=4, help="for each comparison; 0 for none (default: 4)")
    parser.add_argument("--beds", type=int, default=3000, help="(default: 3000)")
    options = parser.parse_args()
    table = np.genfromtxt(options.recording, delimiter=",", names=True)
    for column in ("SpO2", "PULSE"):
        table[column][table[column] == 0] = np.nan  # the monitor's "no reading"

    def read(columns: list[str]) -> Floats:
        return np.column_stack([table[column] for column in columns])

    filters.AdaptiveTrmLs().update(0)  # compiles
    if options.stretches:
        compare(read, options.steps, options.stretches)
    print(f"\n{options.beds:,} beds of heart, arterial and SpO2 blocks, one step each in a call")
    print(f"{'min, max, test':>16}{'microseconds a bed':>20}{'bytes a bed':>13}{'saved':>7}")
    for sizes in ((20, 100, 10), SHORT):
        taken, memory, saved = ward(read(HEART + ARTERIAL + OXYGEN), options.beds, sizes)
        print(f"{sizes!s:>16}{taken * 1e6:20.1f}{memory:13,.0f}{saved:7,.0f}")


if __name__ == "__main__":
    main()
