"""The speed of each filter of fixed width on a real recording, beside R's robfilter where that has it.

    python -m benchmarks.family RECORDING.csv.gz

The adaptive filters are compared by benchmarks.kernels. All times are CPU times on one core.
"""

import argparse
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import filters
from benchmarks.kernels import REPEATS, complete_stretches, cpu_seconds, has_robfilter
from filters.family.hybrid import SUBFILTERS
from filters.kernels.compiling import Floats

NESTED = ("mtm", "trm", "mrm", "dwmtm", "dwtrm", "dwmrm", "dwrm")
ADAPTIVE = ("aorm", "aotrm_ls")


def robfilter_calls(width: int) -> dict[str, str]:
    """The call for each filter's centred form."""
    calls = {name: f"{name}.filter(y, {width})" for name in ("rm", "lms", "lts", "dr", "wrm")}
    calls |= {name: f"hybrid.filter(y, {width}, '{name.upper()}')" for name in ("mean", *SUBFILTERS)}
    calls |= {name: f"dw.filter(y, {width}, {width // 2 | 1}, '{name.upper()}')" for name in NESTED}
    return calls | {"median": f"med.filter(y, {width})", "extended_rm": f"robust.filter(y, {width})"}


def robfilter_seconds(names: list[str], series: Floats, width: int) -> dict[str, float]:
    calls = {name: call for name, call in robfilter_calls(width).items() if name in names}
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(file := Path(folder, "series"), series, "%.17g")
        output = subprocess.check_output(["Rscript", Path(__file__).with_suffix(".R"), file, *calls.values()])
    return dict(zip(calls, map(float, output.split()), strict=True))


def kernel_seconds(name: str, series: Floats, width: int) -> float:
    def run() -> None:
        filters.create(name, width=width, online=not filters.describe(name).centred).run(series)

    return min(cpu_seconds(run) for _ in range(REPEATS))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("recording", type=Path)
    parser.add_argument("--column", default="ABP_S", help="(default: ABP_S)")
    parser.add_argument("--filters", nargs="+", default=[name for name in filters.names() if name not in ADAPTIVE])
    parser.add_argument("--steps", type=int, default=1000, help="(default: 1000)")
    parser.add_argument("--widths", type=int, nargs="+", default=[21, 101], help="odd (default: 21 101)")
    options = parser.parse_args()
    column = np.genfromtxt(options.recording, delimiter=",", names=True)[options.column]
    stretches = complete_stretches(column[:, np.newaxis], options.steps)
    series = stretches[len(stretches) // 2][:, 0]
    if not (compared := has_robfilter()):
        print("R with robfilter is not installed, so there is nothing to compare with.")

    for width in options.widths:
        theirs = robfilter_seconds(options.filters, series, width) if compared else {}
        unit = 1e6 / (len(series) - width + 1)
        print(
            f"\nMicroseconds an estimated step at width {width}\n{'':16}{'Quietward':>10}{'robfilter':>11}{'ratio':>8}"
        )
        for name in options.filters:
            ours = kernel_seconds(name, series, width)
            peer = f"{theirs[name] * unit:11.1f}{theirs[name] / ours:8.1f}" if name in theirs else ""
            print(f"{name:16}{ours * unit:10.2f}{peer}", flush=True)

    days = np.resize(column, 72 * 3600)
    for refit in (False, True):
        taken = min(cpu_seconds(partial(filters.segment, days, refit=refit)) for _ in range(3))
        print(f"Segments of 72 hours, {refit=}: {1e3 * taken:.1f} ms")


if __name__ == "__main__":
    main()
