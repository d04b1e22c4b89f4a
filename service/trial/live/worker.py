"""The process that does one of a trial's tasks. It writes an HTTP status, a space, and the answer or the cause."""

import asyncio
import gc
import os
import pickle
import signal
import sys
import threading
import time
from contextlib import suppress

from service.store.connection import Store, StoreAway
from service.trial.live import report, reruns, review
from service.trial.live.stored_ward import StoredWard
from service.trial.live.tasks import Order, Task
from service.trial.review.queue import review_items
from service.wire.errors import Refusal

# On a busy machine this process waits long for a core, which must not pass for an outage of the store.
_STORE_TIMEOUT_SECONDS = 120


def main() -> None:
    order: Order = pickle.load(sys.stdin.buffer)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    threading.Thread(target=_end_with_service, args=(order.service_pid,), daemon=True).start()
    # A report makes millions of objects that last to its end, and looking through them took a third of its time.
    gc.set_threshold(1_000_000)
    settings = order.settings.model_copy(update={"store_timeout_seconds": _STORE_TIMEOUT_SECONDS})
    with asyncio.Runner() as runner:
        store = Store(order.store_url, settings)
        try:
            ward = StoredWard(runner, store, order.task.ward, settings.site_of(order.task.ward))
            answer = b"200 " + _do(order.task, ward)
        except Refusal as refusal:
            answer = f"{refusal.status} {refusal}".encode()
        except StoreAway:
            answer = b"503 the store is away; try again"
        finally:
            if order.task.kind == "other_limits":
                with suppress(StoreAway):
                    runner.run(reruns.note_if_unfinished(store, order.task.ward))
            runner.run(store.close())
    sys.stdout.buffer.write(answer)


def _do(task: Task, ward: StoredWard) -> bytes:
    match task.kind:
        case "report":
            return report.report(ward, task.period, task.format, task.asked)
        case "review":
            ward.write(*review.queue_commands(ward.name, review_items(ward.stays(task.period), task.period)))
        case "summarise":
            for patient in ward.readings:
                list(ward.summaries(patient, task.period))
        case "other_limits":
            reruns.run(ward, task.period)
    return b""


def _end_with_service(service: int) -> None:
    """A service that is killed cannot stop its workers, and a job can run for hours."""
    while os.getppid() == service:
        time.sleep(1)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    main()
