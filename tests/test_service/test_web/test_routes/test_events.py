import json

import pytest

from tests.services import eventually


def events(response):
    fields = {}
    for line in response.iter_lines():
        if line:
            fields.update([line.split(": ", 1)])
        elif fields["event"] != "heartbeat":
            yield {**fields, "data": json.loads(fields["data"])}
            fields = {}


@pytest.mark.parametrize("path", ["/alarms/events", "/alarms/stream"])
def test_events_stream_and_resume(ward, path):
    def stream(**options):
        return ward.service.http.stream("GET", ward.path + path, **options)

    with stream() as response:
        assert response.headers["content-type"].startswith("text/event-stream")
        heard = events(response)
        snapshot = next(heard)
        ward.play(10, SpO2=70)
        alarm = next(heard)
    assert (snapshot["event"], alarm["event"], alarm["id"]) == ("snapshot", "alarm", alarm["data"]["cursor"])
    assert [alarm["data"]["alarm"]] == ward.alarms()
    with stream(params={"after": snapshot["id"]}) as response:
        assert next(events(response))["data"] == alarm["data"]
    with stream(params={"after": snapshot["id"]}, headers={"Last-Event-ID": alarm["id"]}) as response:
        assert next(events(response))["event"] == "snapshot"
    eventually(lambda: not ward.service.engine.ward(ward.name).subscribers.count)


def test_refusals_have_their_status(ward, monkeypatch):
    answer = ward.service.http.get(ward.path + "/alarms/events", headers={"Last-Event-ID": "soon"})
    assert (answer.status_code, answer.json()["field"]) == (422, "Last-Event-ID")
    monkeypatch.setattr(ward.service.settings, "max_subscribers", 0)
    assert ward.request("GET", "/alarms/events").status_code == 503


def test_a_stream_ends_cleanly_when_the_service_is_closing(ward, monkeypatch):
    with ward.service.http.stream("GET", ward.path + "/alarms/events") as response:
        heard = events(response)
        next(heard)
        monkeypatch.setattr(ward.service.engine, "closing", True)
        assert list(heard) == []
