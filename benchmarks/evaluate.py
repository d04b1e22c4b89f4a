"""The CPU that `quietward evaluate` takes with its default options, beside another checkout's in the same run.

    python -m benchmarks.evaluate RECORDING... --beside CHECKOUT [--json]

Each checkout first runs on a few simulated minutes, so that its kernels are compiled. CPU counts every process.
"""

import argparse
import os
import resource
import subprocess
import sys
import time
from pathlib import Path


def run(checkout, *arguments):
    """The seconds of CPU, and of the clock."""
    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    command = [sys.executable, "-m", "service", "evaluate", *map(str, arguments)]
    environment = {**os.environ, "PYTHONPATH": str(checkout)}
    subprocess.run(command, cwd=checkout, env=environment, check=True, stdout=subprocess.DEVNULL)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("recordings", nargs="+", type=Path)
    parser.add_argument("--beside", type=Path, required=True, help="The checkout to compare with.")
    parser.add_argument("--json", action="store_true", help="Also time this checkout with --json, which does more.")
    options = parser.parse_args()
    here, files = Path(__file__).parents[1], [path.resolve() for path in options.recordings]
    runs = {"beside": (options.beside.resolve(),), "here": (here,)}
    runs |= {"here, with --json": (here, "--json", "-")} if options.json else {}
    figures = {}
    for name, (checkout, *flags) in runs.items():
        run(checkout, "--hours", 0.1, *flags)
        cpu, clock = figures[name] = run(checkout, *files, *flags)
        share = cpu / figures["beside"][0]
        print(
            f"{name}: {cpu:.1f} s of CPU ({share:.2f} times) in {clock:.1f} s, on {cpu / clock:.1f} cores", flush=True
        )


if __name__ == "__main__":
    main()
