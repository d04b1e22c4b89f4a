"""A small program that kills a serving process which has stopped working, so that its supervisor replaces it.

It is a process of its own, since a frozen process can do nothing for itself. It imports nothing of the service.
"""

import os
import select
import signal
import sys


def watch(pid: int, seconds: int) -> None:
    """Kill a process if standard input is silent for this long. Return when the input is closed."""
    # Waits are counted, and no clock is read, so that time in which both were suspended is no silence.
    silent = 0
    while silent < seconds:
        if not select.select([sys.stdin], [], [], 1)[0]:
            silent += 1
        elif os.read(sys.stdin.fileno(), 4096):
            silent = 0
        else:
            return
    os.kill(pid, signal.SIGKILL)
    print(f"CRITICAL process {pid} did no work for {seconds} s, and was killed to be started again", file=sys.stderr)


if __name__ == "__main__":
    # These reach the whole group, and the service must stay watched while it stops.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    watch(*map(int, sys.argv[1:]))
