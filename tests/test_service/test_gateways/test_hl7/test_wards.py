"""Wards match whatever their case, on every way in."""

from functools import partial

import redis

from tests.services import receive
from tests.test_service.test_gateways.test_hl7.feeds import (
    LOW,
    Sender,
    census,
    oru,
)


def test_hl7_json_and_reading_agree(service, ward, sender):
    sender.play(1, partial(oru, f"{ward.name}^^1", "p1"), partial(oru, f"{ward.name.upper()}^^2", "p2"))
    service.ward(ward.name.title()).play(1, "p3")
    assert set(census(ward)) == set(census(service.ward(ward.name.upper()))) == {"p1", "p2", "p3"}
    listed = [each["id"] for each in service.http.get("/v1/wards").json()["wards"]]
    assert [each for each in listed if each.lower() == ward.name] == [ward.name]


def test_a_listed_unit_matches_in_any_case(service, sender):
    sender.play(1, partial(oru, "3 West^^8", "listed"))
    assert census(service.ward("WEST"))["listed"] == "8"


def test_a_station_at_an_empty_ward_hears_its_first_patient_on_another_replica(ward, replica):
    with ward.socket("/alarms/stream") as station, Sender(replica) as other:
        receive(station, "snapshot")
        other.play(10, partial(oru, f"{ward.name.upper()}^^1", "p1", rows=LOW))
        assert receive(station, "alarm")["alarm"]["patient"] == "p1"


def test_wards_that_were_stored_side_by_side_both_stay(service, ward, sender):
    names = ward.name, ward.name.upper()
    with redis.Redis.from_url(service.store.url) as store:
        store.sadd("qw:{/}:wards", *names)
    service.http.get("/v1/wards").raise_for_status()
    sender.play(1, *(partial(oru, f"{name}^^1", f"of-{name}") for name in names))
    assert [list(census(service.ward(name))) for name in names] == [[f"of-{name}"] for name in names]
