import json
from urllib.parse import quote

import pytest
import redis

from service.store.history import PACK_BYTES
from service.wire import times
from tests.services import HEALTHY, START, ThreadService, eventually, receive, samples


def receipt(accepted=0, duplicate=0, late=0):
    return {"accepted": accepted, "duplicate": duplicate, "late": late, "rejected": [], "durable": True}


def test_one_sample_with_aliases_and_an_offset(ward):
    sample = {"patient": "p1", "time": "2026-03-01T10:30:00.25+01:00", "values": {"art.s": 118, "%SpO2": None}}
    assert ward.send(sample) == receipt(1)
    assert ward.get("/patients/p1")["last_sample_at"] == "2026-03-01T09:30:00.250Z"
    assert ward.get("/patients/p1/history") == {
        "time": ["2026-03-01T09:30:00.250Z"],
        "variables": {"SpO2": {"raw": [None], "filtered": [None]}, "ABP_S": {"raw": [118], "filtered": [None]}},
    }


def test_resending_is_safe_even_once_history_is_packed(ward):
    batch = samples(2500, START - 3000)
    assert ward.send(batch) == receipt(2500)
    before = ward.get("/patients/p1/history")
    assert ward.send(batch) == receipt(duplicate=2500)
    assert ward.send(batch[-1:] * 2) == receipt(duplicate=2)
    assert ward.get("/patients/p1/history") == before


@pytest.mark.parametrize("history", [False, True])
def test_late_values_are_kept_raw_and_are_reported_unless_marked_as_history(ward, history):
    now = ward.service.clock.seconds
    late = [{"patient": "p1", "time": now - 60 + i, "values": {"HR": 20}, "history": history} for i in range(30)]
    unjudged = [{"index": index, "variables": ["HR"]} for index in range(1, 31)]
    assert ward.send(samples(1, now) + late + late[:1]) == receipt(1, 1, 30) | {"unjudged": unjudged}
    same_stamp = {"patient": "p1", "time": now, "values": {"HR": 73, "SpO2": 97, "RESP": 14}}
    assert ward.send(same_stamp) == receipt(1)
    assert ward.send([same_stamp, *late]) == receipt(duplicate=31)
    assert ward.get("/patients/p1/history")["variables"]["HR"]["raw"] == [20] * 30 + [72, 73]
    assert [(each["condition"], each["value"]) for each in ward.alarms()] == [("unjudged", 20)] * (not history)


def test_history_admits_nobody(ward):
    assert ward.send({"patient": "p1", "time": START - 99, "values": {"HR": 0}, "history": True})["late"] == 1
    assert (ward.get("/patients")["patients"], len(ward.get("/patients/p1/history")["time"])) == ([], 1)


def test_samples_with_no_time_have_their_arrival_and_a_batch_of_them_adds_up(ward):
    assert ward.send([{"patient": "p1", "values": {"SpO2": 70}}] * 12) == receipt(12)
    filed = [times.parse(each) / 1000 for each in ward.get("/patients/p1/history")["time"]]
    assert filed == [ward.service.clock.seconds + second for second in range(-11, 1)]
    assert [(each["condition"], each["priority"]) for each in ward.alarms()] == [("low", "high")]


@pytest.mark.parametrize(
    "field", [{"source": ""}, {"source": 7}, {"interval": 0}, {"interval": "1"}, {"interval": True}]
)
def test_a_bad_source_or_interval_is_named_and_costs_no_reading(ward, field):
    answer = ward.send(samples(1, ward.service.clock.seconds)[0] | field)
    assert (answer["accepted"], answer["rejected"][0]["reason"].split(":")[0]) == (1, *field)


def test_a_variables_own_name_wins_over_an_alias(ward):
    ward.send({"patient": "p1", "time": ward.service.clock.seconds, "values": {"pls": 60, "PULSE": 70}})
    assert ward.get("/patients/p1/history")["variables"]["PULSE"]["raw"] == [70]


def test_a_sender_who_only_repeats_themselves_does_not_stop_history_being_packed(ward):
    batch = samples(2000, ward.service.clock.seconds - 2000)
    for _ in range(4):
        ward.send(batch)
    with redis.Redis.from_url(ward.service.store.url) as client:
        eventually(lambda: client.strlen(f"qw:{{{ward.name}}}:recent:p1") < PACK_BYTES)
    assert len(ward.get("/patients/p1/history", **{"from": 0})["time"]) == 2000


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"patient": ""}, "patient: expected text"),
        ({"patient": "a\nb"}, "patient: expected printable"),
        ({"patient": "x" * 129}, "patient: expected at most 128"),
        ({"time": "2026-03-01T10:00:00"}, "time: expected an offset"),
        ({"time": "yesterday"}, "time: expected RFC 3339"),
        ({"time": START * 1000}, "are these milliseconds?"),
        ({"time": START + 10**8}, "days ahead of the server"),
        ({"history": "yes"}, "history: expected true or false"),
        ({"history": True, "time": None}, "time: expected"),
        ({"time": True}, "time: expected"),
        ({"values": []}, "values: expected an object"),
        ({"values": {"XX": 1}}, "values.XX: unknown variable"),
        ({"values": {"HR": "72"}}, "values.HR: expected a finite number"),
        ({"values": {"HR": True}}, "values.HR: expected a finite number"),
        ({"values": {"HR": 10**400}}, "values.HR: expected a finite number"),
    ],
)
def test_a_bad_sample_is_named_and_costs_no_other(ward, change, reason):
    (good,) = samples(1)
    alone = ward.request("POST", "/samples", {**good, **change})
    assert (alone.status_code, alone.headers["content-type"]) == (422, "application/problem+json")
    assert reason in alone.json()["detail"]
    assert ward.get("/patients") == {"patients": []}
    answer = ward.send([{**good, **change}, good])
    assert (answer["accepted"], answer["rejected"][0]["index"]) == (1, 0)


def test_a_bad_value_costs_no_other(ward):
    body = json.dumps({"patient": "p1", "time": START, "values": {"HR": float("nan"), "SpO2": 97}})
    answer = ward.service.http.post(ward.path + "/samples", content=body).json()
    assert (answer["accepted"], len(answer["rejected"])) == (1, 1)
    assert list(ward.get("/patients/p1/history")["variables"]) == ["SpO2"]


@pytest.mark.parametrize(
    ("body", "status"), [(b"{", 400), (b"\xff", 400), (b"[" * 10**5, 400), (b" " * 2**25, 413)], ids=range(4)
)
def test_a_bad_body_is_a_problem(ward, body, status):
    answer = ward.service.http.post(ward.path + "/samples", content=body)
    assert (answer.status_code, answer.json()["detail"][:5]) == (status, "body:")


def test_a_socket_answers_pipelined_messages_in_order_and_outlives_bad_ones(ward):
    with ward.socket("/ingest") as gateway:
        for number, sample in enumerate(samples(30, START - 100)):
            gateway.send(json.dumps({"id": [number], "samples": [sample]}))
        for bad in ("{", "[]", '{"id": "x", "samples": 3}', b"\x00"):
            gateway.send(bad)
        gateway.send(json.dumps({"id": "last", "samples": [{"patient": "p2", "time": START, "values": HEALTHY}]}))
        replies = [receive(gateway) for _ in range(35)]
    assert replies[:30] == [{"type": "receipt", "id": [number], **receipt(1)} for number in range(30)]
    assert [(reply["type"], reply["id"], reply["field"]) for reply in replies[30:34]] == [
        ("error", None, "body"), ("error", None, "body"), ("error", "x", "samples"), ("error", None, "body"),
    ]  # fmt: skip
    assert replies[34]["accepted"] == 1


def test_a_full_queue_slows_a_socket_so_that_nothing_overtakes(store):
    with ThreadService(store.url, max_queued_samples=1) as service, service.ward("icu").socket("/ingest") as gateway:
        for start in range(START - 3000, START, 600):
            gateway.send(json.dumps({"samples": samples(600, start)}))
        assert [receive(gateway).get("accepted") for _ in range(5)] == [600] * 5
        assert "quietward_slowed_total 0.0" not in service.http.get("/metrics").text


@pytest.mark.parametrize("name", ["a/b", "{x}:%41 é", "=1+1"])
def test_identifiers_stay_text(service, name):
    ward = service.ward(quote(name, safe=""))
    ward.send(samples(1, service.clock.seconds, name))
    assert ward.get(f"/patients/{quote(name, safe='')}")["id"] == name
    assert name in [each["id"] for each in service.http.get("/v1/wards").json()["wards"]]
