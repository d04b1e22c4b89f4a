"""Telling the watchdog that this process still works."""

import asyncio
import os
import subprocess
import sys
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress

from service.engine import runtime
from service.engine.core import Engine
from service.process import watchdog

_BEAT_SECONDS = 0.5


@asynccontextmanager
async def watched(engine: Engine) -> AsyncIterator[None]:
    """Have this process killed if its event loop or its engine stands still for `watchdog_seconds`."""

    async def beat(pipe: int) -> None:
        while True:
            if not engine.stalled:
                # A watchdog that is gone, or frozen itself, is no reason to stop ringing alarms.
                with suppress(OSError):
                    os.write(pipe, b".")
            await asyncio.sleep(_BEAT_SECONDS)

    with _watchdog(engine.settings.watchdog_seconds) as pipe:
        async with runtime.essential(beat(pipe)):
            yield


@contextmanager
def _watchdog(seconds: int) -> Iterator[int]:
    """Run the watchdog, and give the pipe that it listens to."""
    command = [sys.executable, "-I", "-S", watchdog.__file__, str(os.getpid()), str(seconds)]
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    with subprocess.Popen(command, stdin=reading, stdout=subprocess.DEVNULL) as process:
        os.close(reading)
        try:
            yield writing
        finally:
            process.kill()
            os.close(writing)
