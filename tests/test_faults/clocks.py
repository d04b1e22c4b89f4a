"""A machine's clock that a test can step, for the processes that it starts under libfaketime."""

from pathlib import Path

LIBFAKETIME = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)


class MachineClock:
    def __init__(self, folder):
        self._file = folder / "clock"
        self.set(0)
        self.environment = {
            "LD_PRELOAD": str(LIBFAKETIME),
            "FAKETIME_TIMESTAMP_FILE": str(self._file),
            "FAKETIME_NO_CACHE": "1",
            # As with a real step, the machine's uptime goes on.
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
            "FAKETIME_FORCE_MONOTONIC_FIX": "0",
        }

    def set(self, seconds_ahead):
        draft = self._file.with_suffix(".draft")
        draft.write_text(f"{seconds_ahead:+d}\n")
        draft.replace(self._file)
