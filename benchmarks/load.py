"""The service under an open-loop load of beds at 1 Hz, with its embedded store and the senders on this machine.

python -m benchmarks.load [RECORDING] --beds 3000 [--per-socket 1] [--seconds 1800] [--against CHECKOUT] ...
"""

import argparse
import asyncio
import contextlib
import gc
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import redis
import uvloop

from benchmarks.hospital import WARD_BEDS, Hospital, readings
from tests.services import ROOT, ProcessService, eventually

DAY = 86_400
# Until the filters' windows are full, a sample costs less than it will.
WARM_UP = 110


def metric(service, name):
    lines = service.http.get("/metrics").text.splitlines()
    return sum(float(line.split()[-1]) for line in lines if line.startswith(f"quietward_{name}"))


def cpu(*processes):
    return sum(sum(each.cpu_times()[:2]) for each in processes)


def resident(processes):
    return sum(each.memory_info().rss for each in processes)


def spread(delays):
    if not len(delays):
        return "none"
    median, p99, worst = np.percentile(delays, [50, 99, 100]) * 1000
    return f"median {median:.0f}, p99 {p99:.0f}, worst {worst:.0f} ms of {len(delays):,}"


def send_history(service, ward, rows, length):
    start = time.time() - length
    for first in range(0, length, 2000):
        seconds = range(first, min(first + 2000, length))
        samples = (b'{"patient":"p","time":%.3f,"values":%s}' % (start + s, rows[s % len(rows)]) for s in seconds)
        service.http.post(f"/v1/wards/{ward}/samples", content=b"[%s]" % b",".join(samples)).raise_for_status()


def preview(service, rows):
    """Print and return the seconds that a preview of other limits over 4 h takes, at best of three."""
    send_history(service, "preview", rows, 4 * 3600)
    seconds = []
    for low in (91, 92, 93):
        began = time.perf_counter()
        body = {"SpO2": {"low": low}}
        service.http.post(
            "/v1/wards/preview/patients/p/limits/preview?hours=4", json=body, timeout=60
        ).raise_for_status()
        seconds.append(time.perf_counter() - began)
    print(f"a preview of 4 h: {min(seconds):.2f} s")
    return min(seconds)


def store_a_day(service, directory, rows):
    """Give one more patient a day of history, and print what it takes in the store."""
    send_history(service, "archive", rows, DAY)
    with redis.Redis.from_url((directory / "store.url").read_text()) as store:
        eventually(lambda: store.strlen("qw:{archive}:recent:p") < 200_000)
        size = sum(store.memory_usage(key, samples=0) or 0 for key in store.scan_iter("qw:{archive}:*"))
    print(f"store memory for a bed-day, logs included: {size / 1e6:.2f} MB")


def read_a_day(service):
    began = time.perf_counter()
    answer = service.http.get("/v1/wards/archive/patients/p/history", params={"from": 0, "max_points": 2000})
    answer.raise_for_status()
    return time.perf_counter() - began


async def measure(service, hospital, options):
    parent, this = psutil.Process(service.process.pid), [psutil.Process()]
    store = [child for child in parent.children() if "valkey" in child.name()]
    processes = [parent, *(child for child in parent.children() if child not in store)]
    empty = resident(processes)
    running = asyncio.create_task(hospital.run(options.warm_up + options.seconds))
    await asyncio.wait([running], timeout=options.warm_up)

    began, done = time.time(), hospital.tally.durable
    before = [cpu(*each) for each in (processes, store, this)]
    kernels_before = await asyncio.to_thread(metric, service, "kernel_seconds_total")
    memory, reads = [], []
    while not running.done():
        memory.append(resident(processes))
        if options.history:
            reads.append(await asyncio.to_thread(read_a_day, service))
        await asyncio.wait([running], timeout=3)
    await running
    elapsed, tally = time.time() - began, hospital.tally
    used = [cpu(*each) - then for each, then in zip((processes, store, this), before, strict=True)]
    kernels = metric(service, "kernel_seconds_total") - kernels_before

    print(f"{tally.durable:,} of {tally.sent:,} samples durable; {tally.signals:,} sent on to displays")
    print(f"messages made to wait for room: {metric(service, 'slowed_total'):,.0f}")
    for name, delays in (("durable receipt", tally.receipts), ("alarm", tally.alarms)):
        print(f"sample to {name}: {spread([delay for due, delay in delays if due >= began])}")
    print(f"  receipts during the warm-up: {spread([delay for due, delay in tally.receipts if due < began])}")
    each = 1e6 / (tally.durable - done)
    print(f"CPU a sample: service {used[0] * each:.0f} us, of which kernels {kernels * each:.0f} us", end="")
    print(f" (ratio {used[0] / kernels:.1f}); store {used[1] * each:.0f} us")
    print("cores used: service {:.2f}, store {:.2f}, senders {:.2f}".format(*(seconds / elapsed for seconds in used)))
    print(f"service memory a bed: {(max(memory) - empty) / hospital.beds / 1e3:.1f} kB at most")
    sixths = (f"{np.median(part) / 1e6:.0f}" for part in np.array_split(memory, min(6, len(memory))))
    print(f"service memory through the run: {', '.join(sixths)} MB")
    if reads:
        print(f"a day of history in 2,000 points: {spread(reads)}")
    return (used[0] + used[1]) * each


@contextlib.contextmanager
def neighbours(count):
    """Processes that only burn CPU, and end with this one."""
    spin = f"import os\nwhile os.getppid() == {os.getpid()}: sum(range(10**6))"
    processes = [subprocess.Popen([sys.executable, "-c", spin]) for _ in range(count)]
    try:
        yield
    finally:
        for process in processes:
            process.kill()
            process.wait()


def recover(service, hospital):
    service.kill()
    began = time.perf_counter()
    service.start()
    ready = time.perf_counter() - began
    uvloop.run(hospital.once())
    recovered = time.perf_counter() - began
    print(f"after SIGKILL: ready in {ready:.1f} s, every bed's next sample durable in {recovered:.1f} s")
    return recovered


def run(checkout, rows, options):
    """Measure the service of one checkout, and return the figures that can be compared with another's."""
    figures, workers = {}, ("--workers", str(options.workers))
    with (
        tempfile.TemporaryDirectory() as name,
        ProcessService("--data-dir", name, *workers, checkout=checkout, log_level="warning") as service,
    ):
        print(f"{checkout}: {options.beds} beds, {options.per_socket} a socket; load average {os.getloadavg()[0]:.1f}")
        if options.preview:
            figures["preview"] = preview(service, rows)
        if options.history:
            store_a_day(service, Path(name), rows)
            read_a_day(service)
        hospital = Hospital(service.port, rows, options.beds, options.per_socket, options.displays)
        with neighbours(options.neighbours):
            figures["CPU a sample"] = uvloop.run(measure(service, hospital, options))
        if options.recovery:
            figures["recovery"] = recover(service, hospital)
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("recording", nargs="?", type=Path, help="with HR, PULSE, SpO2 and ABP; else simulated")
    parser.add_argument("--beds", type=int, default=500)
    parser.add_argument("--per-socket", type=int, default=WARD_BEDS, choices=[1, 2, 5, 10, 25, 50])
    parser.add_argument("--workers", type=int, default=1, help="processes of the service")
    parser.add_argument("--seconds", type=int, default=60, help="measured, after the warm-up")
    parser.add_argument("--warm-up", type=int, default=WARM_UP, help="seconds")
    parser.add_argument("--displays", type=int, default=10, help="wards with a subscriber to signals too")
    parser.add_argument("--history", action="store_true", help="read a day of one patient every 3 s")
    parser.add_argument("--recovery", action="store_true", help="at the end, kill the service and start it again")
    parser.add_argument("--neighbours", type=int, default=0, help="processes that spin on the same cores meanwhile")
    parser.add_argument("--preview", action="store_true", help="first, time a preview of other limits over 4 h")
    parser.add_argument("--against", type=Path, help="another checkout, which is measured next in the same way")
    options = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)

    rows = readings(options.recording, 130_000)
    gc.freeze()
    figures = run(ROOT, rows, options)
    if options.against:
        for name, theirs in run(options.against, rows, options).items():
            print(f"{name}: {figures[name] / theirs:.2f} times that of {options.against}")


if __name__ == "__main__":
    main()
