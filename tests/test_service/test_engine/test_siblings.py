"""Two workers of one machine, while their store refuses every write."""

import tempfile
from functools import partial
from pathlib import Path

import redis

from service.engine.worker_relay import relaying
from tests.services import Clock, ThreadService, eventually, receive


def heard(stream, condition, event):
    while True:
        message = receive(stream, "alarm")
        if (message["alarm"]["condition"], message["event"]) == (condition, event):
            return message["alarm"]


def test_a_station_hears_and_acknowledges_another_workers_alarm(store):
    def worker(name):
        return ThreadService(store.url, clock, [partial(relaying, Path(folder, f"{name}.sock"))])

    def shown(ward):
        return {alarm["condition"]: alarm for alarm in ward.alarms()}

    clock = Clock()
    # Not pytest's folder, whose path may be too long for a socket.
    with tempfile.TemporaryDirectory() as folder, worker(1) as second, redis.Redis.from_url(store.url) as client:
        station = second.ward("icu")
        with worker(0) as first, station.socket("/alarms/stream") as stream:
            gateway = first.ward("icu")
            gateway.play(20)
            client.config_set("maxmemory", 1)
            station.play(1, "other")
            assert gateway.play(12, SpO2=70)["durable"] is False
            alarm = heard(stream, "low", "raised")
            assert (alarm["patient"], alarm["priority"]) == ("p1", "high")
            assert [each["condition"] for each in station.alarms()].count("store_unavailable") == 1

            answer = station.request("POST", f"/alarms/{alarm['id']}/acknowledge", {"by": "station 2"})
            assert (answer.status_code, answer.json()["acknowledged_by"]) == (202, "station 2")
            eventually(lambda: shown(gateway)["low"]["acknowledged_by"] == "station 2")

            gateway.play(12, SpO2=45)
            assert heard(stream, "low", "escalated")["soundings"] > alarm["soundings"]
            client.config_set("maxmemory", 0)
            eventually(lambda: first.ready() and second.ready())
            assert shown(station)["low"] == shown(gateway)["low"]
            actions = [(entry["action"], entry["by"]) for entry in station.get("/audit")["entries"]]
            assert actions == [("acknowledge", "station 2")]
