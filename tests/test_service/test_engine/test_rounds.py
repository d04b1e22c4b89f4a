"""One ward's crowd never holds up another ward's patient."""

import asyncio

from service.engine.core import Engine
from service.store.connection import Store
from service.wire.metrics import Metrics
from tests.test_service.test_engine.test_replay import SETTINGS


def samples(patients, seconds):
    times = range(1_800_000_000, 1_800_000_000 + seconds)
    return [{"patient": f"p{n}", "time": time, "values": {"SpO2": 70}} for time in times for n in range(patients)]


def test_a_quiet_wards_batch_is_answered_before_a_crowded_wards_first_second(store):
    async def run():
        connection = Store(store.url, SETTINGS)
        engine = Engine(SETTINGS, connection, Metrics(), lambda: 1_800_000_011_000)
        crowded = await engine.submit("crowded", samples(600, 1))
        quiet = await engine.submit("quiet", samples(1, 11))
        serving = asyncio.create_task(engine.run())
        try:
            assert (await quiet)["accepted"] == 11
            assert not crowded.done()
            assert (await crowded)["accepted"] == 600
        finally:
            serving.cancel()
            await asyncio.gather(serving, return_exceptions=True)
            await connection.close()

    asyncio.run(run())
