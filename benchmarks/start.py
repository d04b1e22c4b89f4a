"""Seconds from `quietward serve` to ready: first with no compiled kernels, and then with them.

python -m benchmarks.start
"""

import os
import tempfile
import time

from tests.services import ProcessService


def main():
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NUMBA_CACHE_DIR"] = f"{folder}/kernels"
        for name in ("first", "second", "third"):
            began = time.perf_counter()
            with ProcessService("--data-dir", f"{folder}/data", log_level="warning"):
                print(f"{name} start: {time.perf_counter() - began:.1f} s")


if __name__ == "__main__":
    main()
