"""Prometheus metrics. No label may name a patient."""

import contextlib
import time
from collections.abc import Iterable
from pathlib import Path

import orjson
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, Metric, ProcessCollector

from service.wire.version import VERSION

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)
# A worker that has published nothing for this long is dead or stuck, and its absence says so.
_STALE_SECONDS = 10


class Registry(CollectorRegistry):
    """Workers share a folder, with a file each. Any of them then answers for all, with the label `worker`."""

    shared: Path | None = None

    def publish(self) -> None:
        if self.shared:
            families = [
                (
                    each.name,
                    each.documentation,
                    each.type,
                    [(name, labels, value) for name, labels, value, *_ in each.samples],
                )
                for each in super().collect()
            ]
            draft = self.shared.with_suffix(".draft")
            draft.write_bytes(orjson.dumps(families))
            draft.replace(self.shared)

    def collect(self) -> Iterable[Metric]:
        if self.shared is None:
            return super().collect()
        # Its own through the file too, so that no counter seems to fall when another worker answers next.
        with contextlib.suppress(OSError):
            self.publish()
        merged: dict[str, Metric] = {}
        for path in sorted(self.shared.parent.glob("*.json")):
            if time.time() - path.stat().st_mtime < _STALE_SECONDS:
                for family, text, kind, samples in orjson.loads(path.read_bytes()):
                    metric = merged.setdefault(family, Metric(family, text, kind))
                    for name, labels, value in samples:
                        metric.add_sample(name, {**labels, "worker": path.stem}, value or 0)
        return merged.values()


class Metrics:
    def __init__(self) -> None:
        self.registry = Registry()
        ProcessCollector(registry=self.registry)
        self._gauge("build_info", "Always 1, with the release's version as a label.", "version").labels(VERSION).set(1)
        self.samples = self._counter("samples", "Samples, by what became of them.", "outcome")
        self.refusals = self._counter("refusals", "Batches of samples refused for want of room.", "cause")
        self.slowed = self._counter("slowed", "Messages on sockets that waited for room in the queue.")
        self.alarms = self._counter("alarms_raised", "Alarms raised.", "condition", "priority")
        self.monitor_alarms = self._counter("monitor_alarms", "Alarms that a conventional monitor would have rung.")
        self.spared = self._counter("alarms_spared", "Conventional alarms during which none of ours was on.")
        self.conflicts = self._counter("conflicts", "Patients reloaded because another replica had written.")
        self.faults = self._counter("internal_errors", "Errors that are bugs; the log has each.")
        self.losses = self._counter("store_losses", "Times that a ward's store had lost writes that it had confirmed.")
        self.dropped = self._counter("subscribers_dropped", "Subscribers disconnected for being slow.")
        self.calls = self._counter("staff_calls", "Calls of escalation, by how they ended.", "outcome")
        self.kernel_seconds = self._counter("kernel_seconds", "CPU time in the filters' kernels.")
        self.commit_seconds = self._histogram("commit_seconds", "The time that a commit takes.", _SECONDS)
        self.receipt_seconds = self._histogram("receipt_seconds", "From a batch's arrival to its receipt.", _SECONDS)
        self.lag_seconds = self._histogram(
            "lag_seconds",
            "From the time of a batch's last sample to its receipt.",
            (0.1, 0.25, 1, 2, 5, 10, 30, 60, 300),
        )
        self.patients = self._gauge("patients", "Patients held in memory.")
        self.queued = self._gauge("queued_samples", "Samples waiting to be filtered.")
        self.backlog = self._gauge("backlog_samples", "Samples filtered but not stored, as the store is away.")
        self.wards_away = self._gauge("wards_without_store", "Wards whose store is away.")
        self.ready = self._gauge("ready", "1 while the engine is filtering: compiled, and not stalled.")
        self.clock_step = self._gauge("clock_step_seconds", "How far the machine's clock is ahead of the service's.")
        self.store_usage = self._gauge("store_usage_ratio", "The share of its memory or disk that the store needs.")
        self.workers = self._gauge("workers", "How many workers there should be.")
        self.subscribers = self._gauge("subscribers", "Open streams.", "stream")

    def _counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(name, text, labels, "quietward", registry=self.registry)

    def _gauge(self, name: str, text: str, *labels: str) -> Gauge:
        return Gauge(name, text, labels, "quietward", registry=self.registry)

    def _histogram(self, name: str, text: str, buckets: tuple[float, ...]) -> Histogram:
        return Histogram(name, text, namespace="quietward", registry=self.registry, buckets=buckets)
