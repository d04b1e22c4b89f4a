"""Ending the tasks that deliver alarms."""

import asyncio
from collections.abc import Collection
from typing import Any


async def cancel_all(tasks: Collection[asyncio.Task[Any]]) -> None:
    """Cancel tasks, and wait until they have ended."""
    # Again until it takes, since a library may swallow a cancellation that meets its own timeout.
    while running := [task for task in tasks if task.cancel()]:
        await asyncio.wait(running, timeout=0.5)
