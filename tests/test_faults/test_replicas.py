"""Two replicas on one store."""

import itertools
import socket

import pytest

from service.engine import subscribers
from tests.services import ThreadService, eventually, receive, samples
from tests.test_faults.proxy import Proxy
from tests.test_faults.stores import Server
from tests.test_faults.storm.ward import messages, record
from tests.test_faults.wards import conditions, hear, stored, total


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    with (
        Server(tmp_path_factory.mktemp("server")) as server,
        ThreadService(server.url) as first,
        ThreadService(server.url, first.clock) as second,
    ):
        yield first, second


@pytest.fixture
def wards(pair, request):
    return [replica.ward(request.node.name[-60:]) for replica in pair]


def test_alternating_samples_give_the_result_of_one_replica_and_either_subscriber_hears_all(pair, wards):
    batches = [[each for each in batch if each["patient"] in ("p0", "p1")] for batch in messages(3, seed=3)]
    seconds = [batch[at : at + 2] for batch in batches for at in range(0, len(batch), 2)]
    pair[0].clock.seconds = seconds[-1][0]["time"]
    # With no bound, so that a socket that is not read yet still answers pings.
    one, other = (ward.socket("/alarms/stream", max_queue=None) for ward in wards)
    with one, other:
        assert receive(one)["alarms"] == receive(other)["alarms"] == []
        for ward, second in zip(itertools.cycle(wards), seconds):
            assert ward.send(second)["accepted"] == 2
        wards[0].play(15, "last", SpO2=70)
        heard = [list(itertools.takewhile(lambda m: m["alarm"]["patient"] != "last", events(s))) for s in (one, other)]
    alone = pair[0].ward("alone")
    alone.send(list(itertools.chain(*seconds)))
    history, alarms = record(wards[1], ("p0", "p1"))
    alarms = [alarm for alarm in alarms if alarm["patient"] != "last"]
    assert (history, alarms) == record(alone, ("p0", "p1"))
    assert heard[0] == heard[1]
    assert set() < {alarm["id"] for alarm in alarms} <= {message["alarm"]["id"] for message in heard[0]}


def events(stream):
    while True:
        yield receive(stream, "alarm")


def test_a_subscriber_resumes_on_the_other_replica_with_no_gap(wards):
    with wards[0].socket("/alarms/stream") as stream:
        receive(stream, "snapshot")
        wards[0].play(15, SpO2=70)
        raised = hear(stream, "raised", "low")
    wards[1].request("POST", f"/alarms/{raised['alarm']['id']}/acknowledge").raise_for_status()
    wards[0].play(90)
    with wards[1].socket(f"/alarms/stream?after={raised['cursor']}") as stream:
        missed = list(itertools.takewhile(lambda m: m["type"] == "alarm", iter(lambda: receive(stream), None)))
    assert [each["event"] for each in missed if each["event"] != "escalated"] == ["acknowledged", "cleared"]


def test_a_silent_bed_raises_one_alarm(pair, wards):
    for ward in wards * 2:
        ward.play(1)
    with wards[0].socket("/alarms/stream") as stream:
        receive(stream, "snapshot")
        pair[0].clock.seconds += 20
        hear(stream, "raised", "no_signal")
        wards[1].play(1)
        assert receive(stream, "alarm")["event"] == "cleared"
    assert len(wards[1].get("/alarms/log")["alarms"]) == 1


def test_a_copy_that_the_other_replica_has_overtaken_is_dropped(pair, wards):
    wards[0].play(15, SpO2=70)
    wards[1].play(5)
    eventually(lambda: not pair[0].engine.wards[wards[0].name].patients)
    assert stored(wards[0]) == 20


def test_a_loss_that_one_replica_sees_resynchronises_the_subscribers_of_the_other(pair, wards):
    wards[0].play(1)
    with wards[1].socket("/alarms/stream") as stream:
        receive(stream, "snapshot")
        pair[0].engine.store.tally.lost.add(wards[0].name)
        assert [alarm["condition"] for alarm in receive(stream, "snapshot")["alarms"]] == ["state_lost"]


def test_a_high_priority_rung_by_a_replica_cut_off_from_the_store_stays_shown(server):
    with (
        Proxy(server.port) as proxy,
        ThreadService(server.url.replace(str(server.port), str(proxy.port))) as cut_off,
        ThreadService(server.url, cut_off.clock) as other,
    ):
        cut_off.ward("icu").play(20)
        with proxy.down():
            assert cut_off.ward("icu").play(12, SpO2=70)["durable"] is False
            (rung,) = (alarm for alarm in cut_off.ward("icu").alarms() if alarm["condition"] == "low")
            other.ward("icu").play(5)
        eventually(cut_off.ready)
        # On the other replica's state its readings are out of order, and so are reported too.
        eventually(lambda: conditions(other.ward("icu")) == [("p1", "low"), ("p1", "unjudged")])
        assert rung["id"] in [alarm["id"] for alarm in other.ward("icu").alarms()]
        assert stored(other.ward("icu")) == 37


def test_a_slow_subscriber_is_dropped_without_slowing_ingest_and_resumes_with_no_gap(pair, wards, monkeypatch):
    monkeypatch.setitem(subscribers.MAX_WAITING, "events", 1000)
    service, ward = pair[0], wards[0]
    service._listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
    narrow = socket.socket()
    narrow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    narrow.connect(("127.0.0.1", service.port))
    with ward.socket("/alarms/stream", sock=narrow, max_queue=1, compression=None) as stream:
        cursor = receive(stream, "snapshot")["cursor"]
        (inbox,) = service.engine.wards[ward.name].subscribers._inboxes["events"]
        count = 0
        while not inbox.overflowed:
            # A cuff rings on a single reading.
            swings = [{"NIBP_S": 80 if at % 2 else 120} for at in range(1, 401)]
            start, service.clock.seconds = service.clock.seconds, service.clock.seconds + len(swings)
            batch = [{**each, "values": values} for each, values in zip(samples(400, start + 1), swings, strict=True)]
            assert ward.send(batch)["durable"]
            count += len(swings)
            assert count < 20_000
        heard = []
        with pytest.raises(Exception, match="1013"):
            for message in events(stream):
                heard.append(message["event"])
                cursor = message["cursor"]
    assert len(heard) < count
    with wards[1].socket(f"/alarms/stream?after={cursor}") as stream:
        heard += [message["event"] for message in itertools.islice(events(stream), count - len(heard))]
        assert receive(stream)["type"] == "snapshot"
    assert heard == ["raised", "cleared"] * (count // 2)
    assert total(service, "quietward_subscribers_dropped_total") == 1
