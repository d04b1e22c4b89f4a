"""Hold generated ward life to the checker of the guarantees: `python -m benchmarks.ward_life`."""

import argparse
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from tests.test_alarms.test_guarantees.scenarios import is_well, scenario


def run(seed: int) -> tuple[Counter[str], list[str]]:
    """What one scenario held, and what the checker objected to."""
    life = scenario(seed)
    bed = life.live()
    counts = Counter({"scenarios": 1, "of well patients": is_well(seed), "seconds of bed time": life.seconds})
    counts.update([f"profile: {life.profile.name}"], failed=bool(bed.broken))
    counts.update(f"staff or service: {name}" for when, name, *_ in life.actions if when < life.seconds)
    counts.update(f"sounded: {alarm.condition}" for _, alarm in bed.soundings())
    counts.update({f"failed guarantee {each.guarantee}" for each in bed.broken})
    return counts, [f"seed {seed}: {each}" for each in bed.broken]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0, help="of the first scenario")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--show", action="store_true", help="print the first scenario and its events, and stop")
    options, began = parser.parse_args(), time.monotonic()
    if options.show:
        life = scenario(options.seed)
        bed = life.live()
        print(life, life.profile.name, bed.story(), *bed.broken, sep="\n")
        return
    total: Counter[str] = Counter()
    with ProcessPoolExecutor(options.processes) as pool:
        for counts, objections in pool.map(run, range(options.seed, options.seed + options.scenarios), chunksize=10):
            total.update(counts)
            for objection in objections:
                print(objection, file=sys.stderr, flush=True)
    for name, count in sorted(total.items()):
        print(f"{name:<32}{count:d}")
    print(f"{'seconds taken':<32}{time.monotonic() - began:.0f}")
    sys.exit(bool(total["failed"]))


if __name__ == "__main__":
    main()
