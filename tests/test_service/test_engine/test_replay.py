"""However a patient's state is arrived at, by memory, a reload or a redo, it is that of an undisturbed run."""

import asyncio
import contextlib
import random

import msgpack
import pytest

from service.engine.actions import Actions
from service.engine.core import Engine
from service.engine.patient import WardPatient
from service.engine.runtime import essential
from service.settings import Settings
from service.store.connection import Store, StoreAway
from service.wire.metrics import Metrics
from service.wire.samples import parse_sample
from tests.services import START, Clock

SETTINGS = Settings(store_timeout_seconds=20)


def deliveries(seed, seconds=150):
    """What arrives each second from three devices whose clocks step, with resends, strays and a repeated cuff."""
    rng, sent = random.Random(seed), []
    clocks = {None: rng.choice([0, 400]), "oximeter": 0.3, "cuff": 0}
    for second in range(seconds):
        if rng.random() < 0.04:
            clocks[rng.choice([None, "oximeter"])] = rng.choice([0, -3600, -40, 20, 900])
        dip = second % 60 > 45
        values = {
            None: {"HR": rng.choice([70, 72, None]), "ABP_S": rng.randint(100, 130)},
            "oximeter": {"SpO2": rng.randint(95, 99) - 20 * dip, "PULSE": 71},
        }
        batch = [
            {"patient": "p", "time": START + second + clocks[source], "values": each, "source": source, "interval": 1}
            for source, each in values.items()
        ]
        cuff = {"NIBP_S": 110 + second // 50}
        batch.append({"patient": "p", "time": START + second // 50 * 50, "values": cuff, "source": "cuff"})
        sent += batch
        if rng.random() < 0.1:
            start = rng.randrange(len(sent))
            batch = sent[start : start + 8] + batch
        if rng.random() < 0.05:
            batch.append({"patient": "p", "time": START + second + rng.choice([-500, 100, 9000]), "values": {"HR": 9}})
        yield second, batch


class Undisturbed:
    """The patient with no service around them."""

    def __init__(self):
        self.patient = WardPatient("p", SETTINGS.site)

    def feed(self, batch, now):
        self.patient.feed([parse_sample(sample, SETTINGS.site.catalogue, now)[1] for sample in batch])
        self.patient.note_events(self.patient.take_events())


def state(patient):
    """As text, since NaN does not equal itself, and with the blocks in order, since a restore sorts them."""
    saved = msgpack.unpackb(msgpack.packb(patient.save()), strict_map_key=False)
    return repr({**saved, "blocks": sorted(saved["blocks"].items())})


@contextlib.asynccontextmanager
async def replica(url, clock):
    """An engine with no maintenance, so that no tick comes between the samples."""
    store = Store(url, SETTINGS)
    engine = Engine(SETTINGS, store, Metrics(), clock)
    try:
        async with essential(engine.run()):
            yield engine
    finally:
        await store.close()


@pytest.mark.parametrize("seed", range(3))
def test_replicas_that_take_turns_reach_the_same_state(store, seed):
    async def run():
        clock, rng, expected = Clock(), random.Random(seed), Undisturbed()
        async with replica(store.url, clock) as first, replica(store.url, clock) as second:
            engines = [first, second]
            for at, batch in deliveries(seed):
                clock.seconds = START + at
                if rng.random() < 0.15:
                    engines.reverse()
                assert (await engines[0].ingest("icu", batch))["durable"]
                expected.feed(batch, clock())
                assert state(engines[0].wards["icu"].patients["p"].patient) == state(expected.patient)
        assert expected.patient.clocks or expected.patient.board.alarms

    asyncio.run(run())


@pytest.mark.parametrize("seed", range(3, 5))
def test_a_backlog_that_is_done_again_reaches_the_same_state(store, seed):
    async def run():
        clock, expected = Clock(), Undisturbed()
        async with replica(store.url, clock) as first, replica(store.url, clock) as second:
            ward = first.ward("icu")
            for at, batch in deliveries(seed):
                clock.seconds = START + at
                if at == 40:
                    ward.lose_store(StoreAway("cut off"), clock())
                    await Actions(second, "icu", "a nurse").update("p", {"bed": "Bed 2"})
                    expected.patient.put_in_bed("Bed 2", "Bed 2")
                assert (await first.ingest("icu", batch))["durable"] == (at < 40)
                expected.feed(batch, clock())
            ward.writable = ward.readable = True
            first.enqueue(ward, "p", [])
            while first.busy:  # noqa: ASYNC110
                await asyncio.sleep(0.01)
            assert first.backlog == 0
            assert state(ward.patients["p"].patient) == state(expected.patient)

    asyncio.run(run())
