import asyncio
import json
import random
import subprocess
import sys
import time
from contextlib import aclosing, asynccontextmanager

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from websockets.asyncio.server import serve

from service.client import BufferFull, ClientError, Denied, Gateway, Subscriber, Undelivered, Unreachable
from service.client.buffer import Buffer
from tests.services import HEALTHY, ROOT, ThreadService, free_port, samples

HR = {"HR": 72}


@asynccontextmanager
async def scripted(handler, **options):
    async with serve(handler, "127.0.0.1", 0, **options) as server:
        yield f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"


def receipt(message, durable=True, rejected=()):
    counts = {"accepted": len(message["samples"]), "duplicate": 0, "late": 0}
    return json.dumps({"id": message["id"], **counts, "rejected": list(rejected), "durable": durable})


def test_importing_the_client_loads_no_numerics():
    check = "import sys, service.client; sys.exit(bool({'numba', 'numpy', 'fastapi'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", check], cwd=ROOT).returncode == 0


@given(st.integers(0, 2**32))
@settings(max_examples=150, deadline=None, derandomize=True)
def test_no_sample_is_lost_or_overtaken_whatever_the_service_does(seed):
    chance, buffer, unanswered = random.Random(seed), Buffer(), []
    added, stored = dict.fromkeys("abc", 0), dict.fromkeys("abc", 0)
    memory = dict(stored)
    for step in range(600):
        calm = step > 300
        action = chance.choice(["send", "answer"] if calm else ["add", "add", "send", "answer", "answer", "fault"])
        if action == "add":
            patient = chance.choice("abc")
            buffer.add(patient, json.dumps([patient, added[patient]]).encode())
            added[patient] += 1
        elif action == "send":
            unanswered += filter(None, [buffer.take(50 if calm else chance.randint(1, 6)) or buffer.probe()])
        elif action == "fault" and chance.random() < 0.2:
            unanswered, memory = [], dict(stored)
            buffer.rewind()
        elif action == "fault" and unanswered:
            buffer.release(unanswered.pop(0))
        elif unanswered:
            message, durable = unanswered.pop(0), calm or chance.random() < 0.4
            for patient, number in map(json.loads, message.samples):
                assert number <= memory[patient]
                memory[patient] = max(memory[patient], number + 1)
                stored[patient] = memory[patient] if durable else stored[patient]
            buffer.settle(message, durable, {})
    assert (stored, len(buffer)) == (added, 0)


def test_samples_reach_a_real_service_and_rejections_come_back(ward):
    rejections = []

    async def play():
        async with Gateway(ward.service.url, ward.name, on_rejection=rejections.append, max_buffered=7) as gateway:
            for sample in samples(30, ward.service.clock.seconds - 29):
                await gateway.send(**sample)
                assert gateway.buffered <= 7
            await gateway.send("p2", "yesterday", HR)
        return gateway.totals

    totals = asyncio.run(play())
    assert (totals.accepted, totals.duplicate, totals.late, totals.rejected) == (30, 0, 0, 1)
    assert rejections[0].sample["patient"] == "p2" and rejections[0].reason.startswith("time: ")
    assert len(ward.get("/patients/p1/history")["time"]) == 30


def test_an_event_in_a_backlog_rings_unless_it_is_sent_as_history(ward):
    async def play():
        async with Gateway(ward.service.url, ward.name) as gateway:
            for patient, history in (("late", False), ("archive", True)):
                for sample in samples(12, ward.service.clock.seconds - 600, patient, SpO2=70):
                    gateway.send_nowait(**sample, history=history)

    asyncio.run(play())
    assert [(each["patient"], each["priority"]) for each in ward.alarms() if each["condition"] == "low"] == [
        ("late", "high")
    ]
    assert len(ward.get("/patients/archive/history", **{"from": 1})["time"]) == 12


def test_messages_shrink_to_the_size_that_the_service_takes(service):
    async def play(small):
        async with Gateway(small.url, "small") as gateway:
            for sample in samples(40, small.clock.seconds - 39):
                gateway.send_nowait(**sample)
        return gateway.totals

    with ThreadService(service.store.url, max_batch_samples=7) as small:
        totals = asyncio.run(play(small))
    assert (totals.accepted, totals.late, totals.rejected) == (40, 0, 0)


def test_a_refused_sample_is_not_overtaken_while_other_patients_are_pipelined():
    taken, first_heard = [], asyncio.Event()

    async def handler(socket):
        first = json.loads(await socket.recv())
        first_heard.set()
        second = json.loads(await socket.recv())
        await socket.send(json.dumps({"id": first["id"], "status": 503, "detail": "overloaded"}))
        taken.extend(second["samples"])
        await socket.send(receipt(second))
        async for text in socket:
            taken.extend(json.loads(text)["samples"])
            await socket.send(receipt(json.loads(text)))

    async def play():
        async with scripted(handler) as url, Gateway(url, "icu") as gateway:
            await gateway.send("a", 1, HR)
            await first_heard.wait()
            await gateway.send("a", 2, HR)
            await gateway.send("b", 2, HR)

    asyncio.run(play())
    assert [(each["patient"], each["time"]) for each in taken] == [("b", 2), ("a", 1), ("a", 2)]


@pytest.mark.parametrize("fault", ["store away", "closed", "mute"])
def test_what_has_no_durable_receipt_is_sent_again_and_rejected_once(fault):
    heard, rejections, rejected = [], [], [{"index": 0, "reason": "values.X: unknown variable"}]

    async def handler(socket):
        async for text in socket:
            heard.append(message := json.loads(text))
            if len(heard) > 1 or fault == "store away":
                await socket.send(receipt(message, len(heard) > 1, rejected))
            elif fault == "closed":
                return

    async def play():
        async with (
            scripted(handler) as url,
            Gateway(url, "icu", on_rejection=rejections.append, receipt_seconds=0.4) as gateway,
        ):
            await gateway.send("a", 1, {**HR, "X": 1})

    asyncio.run(play())
    assert len(heard) > 1 and heard[0]["samples"] == heard[-1]["samples"]
    assert len(rejections) == 1


def test_a_sample_with_no_time_has_that_of_its_call_however_often_it_is_sent():
    heard = []

    async def handler(socket):
        async for text in socket:
            heard.append(message := json.loads(text))
            if len(heard) == 1:
                return
            await socket.send(receipt(message))

    async def play():
        async with scripted(handler) as url, Gateway(url, "icu") as gateway:
            before = time.time()
            gateway.send_nowait("a", values=HR)
            after = time.time()
            await gateway.send("a", 1, HR, history=True)
            with pytest.raises(ValueError, match="history needs the time"):
                await gateway.send("a", values=HR, history=True)
            with pytest.raises(TypeError, match="expected values"):
                await gateway.send("a", HR)
        return before, after

    before, after = asyncio.run(play())
    live, old = heard[-1]["samples"]
    assert (heard[0]["samples"][0], "history" in live, old["history"]) == (live, False, True)
    assert before - 0.002 <= live["time"] <= after


def test_a_full_buffer_and_an_early_close_are_loud():
    url = f"http://127.0.0.1:{free_port()}"

    async def play():
        with pytest.raises(Unreachable, match="cannot reach"):
            await Gateway(url, "icu", must_connect=True).__aenter__()
        async with Gateway(url, "icu", max_buffered=1, close_seconds=0.1) as gateway:
            gateway.send_nowait("a", 1, HR)
            with pytest.raises(BufferFull):
                gateway.send_nowait("a", 2, HR)

    with pytest.raises(Undelivered) as caught:
        asyncio.run(play())
    assert caught.value.samples == [{"patient": "a", "time": 1, "values": HR}]


@pytest.mark.parametrize(("status", "kind"), [(401, Denied), (403, Denied), (404, ClientError), (302, ClientError)])
def test_a_refusal_that_would_last_is_raised(status, kind):
    def refuse(connection, request):
        assert request.headers["Authorization"] == "Bearer secret"
        response = connection.respond(status, '{"detail": "not for you"}')
        response.headers["Location"] = "/elsewhere"
        return response

    async def play():
        async with scripted(None, process_request=refuse) as url:
            with pytest.raises(kind, match=f"{status}.*not for you"):
                async with Gateway(url, "icu", token="secret") as gateway:
                    await gateway.send("a", 1, HR)
            with pytest.raises(kind):
                await anext(aiter(Subscriber(url, "icu", token="secret")))

    asyncio.run(play())


def test_a_subscriber_notices_silence_and_resumes_by_cursor():
    paths = []

    async def handler(socket):
        paths.append(socket.request.path)
        await socket.send(json.dumps({"type": "snapshot", "cursor": f"{len(paths)}-0", "alarms": []}))
        await socket.wait_closed()

    async def hear():
        async with scripted(handler) as url, aclosing(aiter(Subscriber(url, "a/b", silence_seconds=0.4))) as messages:
            return [await anext(messages) for _ in range(3)]

    heard = asyncio.run(hear())
    assert [message["type"] for message in heard] == ["snapshot", "disconnected", "snapshot"]
    assert "no heartbeat" in heard[1]["reason"]
    assert paths == ["/v1/wards/a%2Fb/alarms/stream", "/v1/wards/a%2Fb/alarms/stream?after=1-0"]


def test_a_subscriber_hears_what_it_missed_from_a_real_service(ward):
    async def hear(subscriber, count):
        async with aclosing(aiter(subscriber)) as messages:
            return [await anext(messages) for _ in range(count)]

    subscriber = Subscriber(ward.service.url, ward.name, silence_seconds=30)
    assert asyncio.run(hear(subscriber, 1))[0]["alarms"] == []
    ward.play(10, SpO2=HEALTHY["SpO2"] - 25)
    missed, snapshot = asyncio.run(hear(subscriber, 2))
    assert (missed["event"], snapshot["type"]) == ("raised", "snapshot")
    assert list(subscriber.alarms.values()) == ward.alarms()
