"""Senders whose clocks are wrong: what admins are told, and that the lines they are given do mend them."""

import itertools
import tomllib

import pytest

from service import settings
from service.gateways.hl7.subjects import Gateway
from service.wire import times
from service.wire.errors import UsageError
from service.wire.hl7 import message
from tests.services import eventually
from tests.test_service.test_gateways.test_fhir.resources import observation
from tests.test_service.test_gateways.test_hl7.feeds import HR, SPO2, Sender, mllp_service, obx, oru, stamp
from tests.test_service.test_gateways.test_senders.test_vscapture import export


def listed(service, name, messages):
    """A sender's entry, once it has this many messages."""

    def heard():
        senders = service.http.get("/v1/senders").json()["senders"]
        return [each for each in senders if each["name"].startswith(name) and each["messages"] >= messages]

    (sender,) = eventually(heard)
    return sender


def settings_of(sender):
    return [line.partition("  #")[0] for line in sender["config"]]


def test_only_the_senders_whose_clocks_are_out_are_flagged(service, ward, sender):
    def monitor(name, bed, error):
        return lambda at: oru(f"{ward.name}^^{bed}", f"p{bed}", at + error, sender=f"{ward.name}{name}")

    errors = {"right": 0, "near": -20, "slow": -420, "fast": 600}
    monitors = [monitor(name, bed, error) for bed, (name, error) in enumerate(errors.items())]
    for _ in range(3):
        service.clock.seconds += 1
        for write in [*monitors, monitor("hub", 7, 0), monitor("hub", 8, 0), monitor("hub", 9, -420)]:
            sender.ask(write(service.clock.seconds))
    found = {name: listed(service, f"{ward.name}{name}", 9 if name == "hub" else 3) for name in [*errors, "hub"]}
    assert {name: [fault.partition(".")[0] for fault in each["faults"]] for name, each in found.items()} == {
        "right": [],
        "near": [],
        "slow": ["The clock is 7 min slow, or else the messages are that late"],
        "fast": ["The clock is 10 min fast"],
        "hub": ["The clock of bed 9 is 7 min slow, or else the messages are that late"],
    }
    # This ward is not the service's mllp_ward, which is no fault.
    assert {name: settings_of(each) for name, each in found.items()} == {
        name: [f'timed_by_arrival."{ward.name}{name} WEST" = true'] if each["faults"] else []
        for name, each in found.items()
    }


@pytest.mark.parametrize("error", [-420, 3600, 3600 + 120])
def test_after_a_restart_with_the_suggested_lines_a_sender_is_sound(service, ward, error):
    def play(running):
        rows = [obx(HR, 70), obx("17^Sat. O2 (finger)^99X", 97, "%")]
        with Sender(running) as sender:
            for _ in range(3):
                service.clock.seconds += 20
                time = stamp(service.clock.seconds + error, offset="")
                sender.ask(oru(f"{ward.name}^^1", at=time, rows=rows, sender=ward.name))
        return listed(running, f"{ward.name} ", 3)

    with mllp_service(service.store.url, service.clock) as first:
        before = play(first)
    assert before["faults"]
    with mllp_service(service.store.url, service.clock, **tomllib.loads("\n".join(before["config"]))) as second:
        assert second.http.get("/v1/senders").json() == {"senders": [], "config": ""}
        after = play(second)
    assert (after["faults"], after["dropped"], after["config"], len(after["beds"])) == ([], [], [], 1)


def test_a_line_that_the_config_has_is_not_suggested_again(service, ward, sender, monkeypatch):
    rows = [obx(HR, 70), obx("18^Sat finger^99X", 97, "%")]
    sender.play(1, lambda at: oru(f"{ward.name}^^1", at=at, rows=rows, sender=ward.name))
    assert settings_of(listed(service, f"{ward.name} ", 1)) == ['codes."99X:18" = "SpO2"']
    monkeypatch.setattr(service.settings, "codes", {"99X:18": "SpO2"})
    assert settings_of(listed(service, f"{ward.name} ", 1)) == []


def test_a_fault_that_was_mended_at_the_monitor_leaves_the_list(service, ward, sender):
    for count, rows in enumerate([[obx(HR, "fast"), obx(SPO2, 97)], [obx(HR, 70)], [obx(HR, 70)]], 1):
        service.clock.seconds += 400
        sender.send(oru(f"{ward.name}^^1", at=service.clock.seconds, rows=rows, sender=ward.name))
        if count == 1:
            assert listed(service, f"{ward.name} ", 1)["faults"] == ["OBX-5: expected a number for HR"]
    assert listed(service, f"{ward.name} ", 3)["faults"] == []


def test_a_senders_tables_by_name_and_by_address_both_count():
    tables = {"MONITOR": {"interval": 60, "bed": "2"}, "192.0.2.7": {"bed": "1"}}
    header = message.parse(oru("icu").encode()).header
    gateway = Gateway(header, "192.0.2.7", settings.Settings(mllp_senders=tables))
    assert (gateway.own.bed, gateway.interval) == ("1", 60_000)


def test_a_line_that_is_added_twice_is_explained(tmp_path):
    (config := tmp_path / "twice.toml").write_text('codes."X:1" = "HR"\n[codes]\n"X:2" = "HR"\n')
    with pytest.raises(UsageError, match="may stand only once"):
        settings.load(config)


CLOCKS = {
    "stands still": lambda start, second: start,
    "runs backwards": lambda start, second: start - second,
    "is coarse": lambda start, second: start + second // 60 * 60,
    "is years ahead": lambda start, second: start + second + 10**8,
}


@pytest.mark.parametrize(
    ("way", "clock"), list(itertools.product(["HL7", "FHIR", "unnamed FHIR", "VSCapture", "JSON"], CLOCKS))
)
def test_a_sender_that_is_timed_by_arrival_rings_on_time(service, ward, sender, monkeypatch, way, clock):
    monkeypatch.setattr(service.settings, "timed_by_arrival", {"M": True, "Device/M": True, "127.0.0.1": True})
    device = {"reference": "Device/M"}
    send = {
        "HL7": lambda at: sender.send(oru(f"{ward.name}^^1", at=at, rows=[obx(SPO2, 70)], sender="M")),
        "FHIR": lambda at: ward.request("POST", "/fhir", observation("59408-5", 70, at=at, device=device)),
        "unnamed FHIR": lambda at: ward.request("POST", "/fhir", observation("59408-5", 70, at=at)),
        "VSCapture": lambda at: ward.request("POST", "/vscapture", export(at, {"SpO2": "70"}, "M"), patient="p1"),
        "JSON": lambda at: ward.send([{"patient": "p1", "source": "M", "time": at, "values": {"SpO2": 70}}]),
    }[way]
    start = service.clock.seconds
    for second in range(10):
        service.clock.seconds += 1
        answer = send(CLOCKS[clock](start, second))
    assert [(each["variable"], each["priority"]) for each in ward.alarms()] == [("SpO2", "high")]
    assert ward.get("/patients/p1")["last_sample_at"] == times.text(service.clock())
    if "FHIR" in way:
        assert service.http.get(answer.headers["Location"]).status_code == 200


@pytest.mark.parametrize("time", [None, "1900-01-01T00:00:05Z", "0001-01-01T00:00:00"])
def test_an_observation_with_no_time_has_that_of_its_arrival(service, ward, time):
    answer = ward.request("POST", "/fhir", observation(effectiveDateTime=time))
    assert (answer.status_code, "time of arrival" in answer.text) == (200, True)
    assert ward.get("/patients/p1")["last_sample_at"] == times.text(service.clock())
