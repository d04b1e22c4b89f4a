"""Stream a ward through seeded faults, and compare it with one left in peace: `python -m benchmarks.faults`."""

import argparse
import sys
import tempfile
import time
from pathlib import Path

from tests.test_faults import storm


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    given, began = parser.parse_args(), time.monotonic()
    with tempfile.TemporaryDirectory(prefix="quietward-faults-") as directory:
        outcome = storm.run(Path(directory), given.rounds, given.seed, lambda *news: print(*news, file=sys.stderr))
    lines = {
        "rounds": f"{given.rounds}, with seed {given.seed}, in {time.monotonic() - began:.0f} s",
        "faults": ", ".join(f"{count} {fault}" for fault, count in sorted(outcome.faults.items())),
        "receipts": ", ".join(f"{count} {kind}" for kind, count in sorted(outcome.receipts.items())),
        "durable samples missing": f"{outcome.missing} of {outcome.samples}",
        "limit alarms not heard": f"{outcome.unheard} of {outcome.alarms}",
        "history as undisturbed": outcome.same_history,
        "limit alarms as undisturbed": outcome.same_alarms,
    }
    for name, value in lines.items():
        print(f"{name:<29}{value}")
    sys.exit(bool(outcome.missing or outcome.unheard or not (outcome.same_history and outcome.same_alarms)))


if __name__ == "__main__":
    main()
