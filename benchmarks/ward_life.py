"""Hold generated ward life to the checker of the guarantees: `python -m benchmarks.ward_life`."""

import argparse
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from hypothesis import given, seed, settings

from tests.test_alarms.test_guarantees.strategies import SEEDED, lives

# Scenarios from one seed. Every fifth seed has well patients.
ROUND = 250


def run(number: int) -> tuple[Counter[str], list[str]]:
    """What one seed's scenarios held, and an account of each that failed."""
    counts: Counter[str] = Counter()
    failures, well = [], number % 5 == 0

    @seed(number)
    @settings(SEEDED, max_examples=ROUND)
    @given(lives(well))
    def check(life):
        counts.update({"scenarios": 1, "of well patients": int(well), "seconds of bed time": life.seconds})
        counts.update(f"staff or service: {name}" for when, name, *_ in life.actions if when < life.seconds)
        try:
            bed = life.checked_quiet() if well else life.checked()
        except AssertionError as error:
            failures.append(f"{error}\n")
        else:
            counts.update(f"sounded: {alarm.condition}" for _, alarm in bed.soundings())

    check()
    return counts, failures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", type=int, default=20_000, help=f"in rounds of {ROUND}")
    parser.add_argument("--seed", type=int, default=1, help="of the first round")
    parser.add_argument("--processes", type=int, default=2)
    options, began = parser.parse_args(), time.monotonic()
    total: Counter[str] = Counter()
    seeds = range(options.seed, options.seed + max(1, options.scenarios // ROUND))
    with ProcessPoolExecutor(options.processes) as pool:
        for counts, failures in pool.map(run, seeds):
            total.update(counts, failed=len(failures))
            print(*failures, f"{total['scenarios']} scenarios, {total['failed']} failed", sep="\n", file=sys.stderr)
    for name, count in sorted(total.items()):
        print(f"{name:<32}{count}")
    print(f"{'seconds taken':<32}{time.monotonic() - began:.0f}")
    sys.exit(bool(total["failed"]))


if __name__ == "__main__":
    main()
