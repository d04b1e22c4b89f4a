"""A step of the server's clock changes no wait and no time in history, and the ward is told of it."""

import asyncio
import contextlib
import subprocess
import time

import pytest

from service.settings import Settings
from service.store.connection import Store
from service.store.operations import site_clock
from service.wire import times
from service.wire.clock import SteadyClock
from tests.services import ROOT, START, ThreadService, eventually, quietward, samples
from tests.test_faults.clocks import LIBFAKETIME, MachineClock
from tests.test_faults.processes import Service
from tests.test_faults.stores import Server
from tests.test_faults.wards import conditions, total
from tests.test_service.test_delivery.phones import Phone, assign, ring, set_policy

HOUR = 3600
STEPPED = ("", "clock_stepped")


class Machine:
    """Fake clocks. `seconds` is the true time, and the machine's clock is `ahead` of it."""

    def __init__(self):
        self.seconds, self.ahead = START, 0
        self.clock = SteadyClock(self.wall, lambda: (self.seconds - START) * 1000)

    def wall(self):
        return (self.seconds + self.ahead) * 1000

    def play(self, ward, seconds, **changes):
        for _ in range(seconds):
            self.seconds += 1
            ward.send(samples(1, self.seconds, **changes))


def test_a_small_correction_is_followed():
    machine = Machine()
    for machine.ahead in (1, 2, 3, 2):
        assert (machine.clock(), machine.clock.step_ms) == (machine.wall(), 0)


@pytest.mark.parametrize(
    ("ahead", "has_uptime", "words"),
    [(-60, True, "back by 60 s"), (HOUR, True, "forward by 60 min"), (-HOUR, False, "back by 60 min")],
)
def test_waits_take_as_long_as_they_say_and_history_is_filed_rightly(store, ahead, has_uptime, words):
    machine = Machine()
    with ThreadService(store.url, machine.clock if has_uptime else machine.wall) as service:
        ward = service.ward("icu")
        assign(ward, "p1")
        set_policy(ward, *({"to": to, "seconds": {"high": 30}} for to in ("nurse", "backup", "everyone")))
        with Phone(ward, "Ana") as ana, Phone(ward, "Ben") as ben:
            ward.send([*samples(1, START), *samples(1, START, "p2")])
            ward.request("POST", "/patients/p2/standby", {"seconds": 600}).raise_for_status()
            ward.request("POST", "/patients/p1/pause", {"seconds": 50}).raise_for_status()
            machine.play(ward, 10, SpO2=70)
            eventually(ana.calls)

            machine.ahead = ahead
            (told,) = eventually(lambda: [each for each in ward.alarms() if each["condition"] == "clock_stepped"])
            assert words in told["detail"] and total(service, "quietward_clock_step_seconds") == ahead
            machine.play(ward, 29, SpO2=70)
            assert not ben.calls() and ("p1", "no_signal") not in conditions(ward)
            machine.play(ward, 1, SpO2=70)
            eventually(ben.calls)

        assert ward.get("/patients/p1")["paused_until"] and ward.get("/patients/p2")["standby"]
        machine.seconds += 15
        eventually(lambda: ("p1", "no_signal") in conditions(ward))
        assert not ward.get("/patients/p1")["paused_until"]

        machine.ahead = 0
        eventually(lambda: STEPPED not in conditions(ward))
        machine.play(ward, 10)
        filed = ward.get("/patients/p1/history", **{"from": START - 2 * HOUR})["time"]
        assert filed == [times.text((START + second) * 1000) for second in (*range(41), *range(56, 66))]


@pytest.mark.parametrize(
    ("boot", "stopped", "expected"), [("same", 60, 60), ("same", 900, HOUR + 900), ("other", 0, 0)]
)
def test_a_replica_that_starts_after_a_step_carries_on_from_the_sites_time(store, monkeypatch, boot, stopped, expected):
    async def start(clock, boot):
        monkeypatch.setattr(site_clock, "_boot", lambda: boot)
        connection = Store(store.url, Settings())
        shared = site_clock.SiteClock(connection, clock)
        await shared.follow()
        await shared.save()
        await connection.close()

    machine = Machine()
    asyncio.run(start(machine.clock, "same"))
    machine.seconds, machine.ahead = START + stopped, HOUR
    later = SteadyClock(machine.wall, machine.clock.uptime if boot == "same" else lambda: 10**9)
    asyncio.run(start(later, boot))
    # Between two machines, the time that has passed is the store's, which is real.
    assert 0 <= later() / 1000 - START - expected < (1 if boot == "same" else 600)


def servers_lead(service):
    """How far the service's time is ahead of the true one, to the minute."""
    ward = service.ward("probe")
    ward.request("PUT", "/patients/p", {}).raise_for_status()
    paused = ward.request("POST", "/patients/p/pause", {"seconds": 1}).raise_for_status().json()
    return round((times.parse(paused["paused_until"]) / 1000 - time.time()) / 60) * 60


@pytest.mark.slow
@pytest.mark.skipif(not LIBFAKETIME, reason="libfaketime is not installed")
@pytest.mark.parametrize("ahead", [-HOUR, HOUR])
def test_a_restart_keeps_to_the_sites_time_until_the_operator_resets_it(store, tmp_path, ahead):
    clock = MachineClock(tmp_path)
    wrapper = ["env", *(f"{name}={value}" for name, value in clock.environment.items())]

    def reset(*flags):
        command = quietward("reset-clock", "--redis-url", store.url, *flags)
        return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)

    with Service("--redis-url", store.url, wrapper=wrapper) as service:
        ward = service.ward("icu")
        ward.send(samples(3, int(time.time()) - 3))
        clock.set(ahead)
        eventually(lambda: STEPPED in conditions(ward))
        service.kill()
        service.start()
        assert servers_lead(service) == 0
        eventually(lambda: ("p1", "no_signal") in conditions(ward))

        assert "an alarm is sounding in ward icu" in reset().stderr
        ward.request("POST", "/patients/p1/pause", {"seconds": 5}).raise_for_status()
        assert reset("--force").returncode == 0
        eventually(lambda: servers_lead(service) == ahead)
        eventually(lambda: STEPPED not in conditions(ward) and not ward.get("/patients/p1")["paused_until"], 90)


@pytest.mark.slow
@pytest.mark.skipif(not LIBFAKETIME, reason="libfaketime is not installed")
def test_a_step_of_the_stores_clock_is_no_outage_and_hurries_no_call(tmp_path, monkeypatch):
    clock = MachineClock(tmp_path)
    with monkeypatch.context() as patch:
        for name, value in clock.environment.items():
            patch.setenv(name, value)
        server = Server(tmp_path / "server").start()
    with contextlib.ExitStack() as stack:
        stack.push(server)
        service = stack.enter_context(ThreadService(server.url, store_timeout_seconds=5))
        ward = service.ward("icu")
        assign(ward, "p1")
        ana, ben = (stack.enter_context(Phone(ward, name)) for name in ("Ana", "Ben"))
        stack.enter_context(ward.socket("/signals/stream"))
        ring(ward, "p1")
        eventually(ana.calls)
        for ahead, seconds in ((HOUR, 3), (-HOUR, 9)):
            clock.set(ahead)
            time.sleep(seconds)
            assert abs(server.client.time()[0] - time.time() - ahead) < 60
        assert not ben.calls() and [each["condition"] for each in ward.get("/alarms/log")["alarms"]] == ["low"]
