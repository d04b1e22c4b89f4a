"""Stream wards through seeded faults, and compare each with one left in peace: `python -m benchmarks.faults`.

The rounds are shared among storms that run side by side, as each spends most of its time waiting. Each storm has
its own seed, processes and store, which is a pair behind one address and a cluster in turn.
"""

import argparse
import itertools
import multiprocessing
import shutil
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

from tests.test_faults.storm import faults, rounds


def storm(topology: str, count: int, seed: int) -> rounds.Outcome:
    """Its directory, with the logs and the store, is kept if anything went wrong."""
    directory = Path(tempfile.mkdtemp(prefix=f"quietward-faults-{seed}-"))
    outcome = rounds.run(directory, topology, count, seed, lambda *news: print(f"seed {seed}:", *news, file=sys.stderr))
    if failures := +outcome.failures:
        print(f"seed {seed} FAILED: {dict(failures)}; see {directory}", file=sys.stderr)
    else:
        print(f"seed {seed} passed: {dict(outcome.amounts)}", file=sys.stderr)
        shutil.rmtree(directory)
    return outcome


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1, help="the first storm's; the others take the next numbers")
    parser.add_argument("--storm-rounds", type=int, default=50, help="the rounds of one storm")
    parser.add_argument("--at-once", type=int, default=4, help="how many storms run side by side")
    given, began = parser.parse_args(), time.monotonic()
    counts = [min(given.storm_rounds, given.rounds - done) for done in range(0, given.rounds, given.storm_rounds)]
    plans = zip(itertools.cycle(faults.BY_TOPOLOGY), counts, itertools.count(given.seed))
    totals = rounds.Outcome(Counter(), Counter(), Counter(), Counter())
    with ProcessPoolExecutor(given.at_once, multiprocessing.get_context("spawn")) as pool:
        seeds = {pool.submit(storm, *plan): plan[2] for plan in plans}
        for done in as_completed(seeds):
            totals.failures["storms that did not finish"] += bool(done.exception())
            if error := done.exception():
                print(f"seed {seeds[done]} FAILED: {error!r} {error.__cause__}", file=sys.stderr)
                continue
            for name, counter in vars(done.result()).items():
                getattr(totals, name).update(counter)
    print(f"{totals.faults.total()} rounds, from seed {given.seed}, in {time.monotonic() - began:.0f} s")
    for name, counter in vars(totals).items():
        print(name, *(f"{count:>10}  {kind}" for kind, count in sorted(counter.items())), sep="\n")
    sys.exit(any(totals.failures.values()))


if __name__ == "__main__":
    main()
