"""How long a failover and a frozen replica last, with the shipped timeouts: `python -m benchmarks.recovery`."""

import argparse
import contextlib
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from tests.services import eventually
from tests.test_faults.storm.clients import Gateway, Subscriber
from tests.test_faults.storm.site import Site
from tests.test_faults.storm.ward import messages


def report(what: str, since: float, happened: Callable[[], object]) -> None:
    eventually(happened)
    print(f"{time.monotonic() - since:5.1f} s  {what}", flush=True)


def fail_over(site: Site, gateway: Gateway, *, frozen: bool) -> None:
    site.hand_over()
    refused = gateway.receipts["not durable"]
    with site.spare.frozen() if frozen else contextlib.nullcontext():
        gateway.released += 1
        eventually(lambda: gateway.receipts["not durable"] > refused)
        site.back.target = site.store.port
        old = "answers nothing" if frozen else "is read-only"
        report(f"from a failover to a durable receipt, when the old primary {old}", time.monotonic(), gateway.is_done)
    site.wait_until_ready()


def freeze(site: Site, gateway: Gateway, subscriber: Subscriber) -> None:
    home = site.home(gateway)
    snapshots, began = subscriber.snapshots, time.monotonic()
    home.freeze()
    gateway.released += 1
    report("from a freeze to the gateway's next durable receipt", began, gateway.is_done)
    report("from a freeze to the station's next snapshot", began, lambda: subscriber.snapshots > snapshots)
    report("from a freeze until the watchdog kills the replica", began, lambda: not home.is_alive())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--failovers", type=int, default=3, help="how many of each kind")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as directory, Site(Path(directory), "pair", quick=False) as site:
        site.wait_until_ready()
        # Until the proxy has seen both replicas, so that both clients go to the first.
        time.sleep(3)
        with Gateway(site.connect, messages(given.failovers, 1)) as gateway, Subscriber(site.connect) as subscriber:
            for frozen in (False, True) * given.failovers:
                fail_over(site, gateway, frozen=frozen)
            time.sleep(3)
            freeze(site, gateway, subscriber)


if __name__ == "__main__":
    main()
