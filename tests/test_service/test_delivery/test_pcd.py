"""IHE PCD-04 out, and PCD-05 back."""

import asyncio
import socket
import threading

import hl7
import pytest

from alarms import STANDARD, Alarm, Condition, Priority, Source
from service.delivery import pcd04
from service.delivery.notification import Notification
from service.wire.documents import alarm_document
from tests.services import ThreadService, eventually, free_port
from tests.test_service.test_delivery.phones import recover, ring, set_policy, trail
from tests.test_service.test_delivery.receivers import MllpReceiver

LOW = {"SpO2": 70}


def facets(message):
    return [str(row[5]) for row in message.segments("OBX")[2:]]


def written(condition, variable, change="raised", **notice):
    alarm = Alarm(
        "a", "p1", variable, condition, Priority.HIGH, Source.RAW, 31.0, 40.0, 0, 0, detail="why", soundings=2
    )
    notice = Notification("icu", "1-0", change, alarm_document(alarm, "Bed 1"), 1, **notice)
    return hl7.parse(pcd04.message(notice, STANDARD, 0).decode())


def test_pcd04_follows_an_alarm_through_its_phases(store):
    answers = iter(["AR"])
    with (
        MllpReceiver(lambda _: next(answers, "AA"), hangs_up=True) as manager,
        ThreadService(store.url, destinations=[manager.destination()]) as service,
    ):
        ward = service.ward("icu")
        ward.request("PUT", "/patients/a|b", {"bed": "Bett Ü^2"})
        ward.play(50, "a|b", SpO2=86)
        ward.play(20, "a|b", **LOW)
        recover(ward, "a|b")
        (alarm,) = ward.alarms()
        ward.request("POST", f"/alarms/{alarm['id']}/acknowledge")
        eventually(lambda: len(manager.taken) == 4)
    facets = [[str(row[5]) for row in each.segments("OBX")[2:]] for each in manager.taken]
    assert facets == [
        ["start", "active", "enabled", "PM", "SP"],
        ["escalate", "active", "enabled", "PH", "SP"],
        ["update", "latched", "enabled", "PH", "SP"],
        ["reset", "inactive", "alert-acknowledged", "PH", "SP"],
    ]
    first, second, *_ = manager.taken
    assert [first[key] for key in ("MSH.9.1.2", "MSH.21", "PID.3", "PV1.3.1.1", "PV1.3.1.3")] == [
        *("R40", "IHE_PCD_ACM_001", "a|b", "icu", "Bett Ü^2")
    ]
    assert [first[f"OBX{key}"] for key in ("1.3", "2.3", "2.5", "2.7")] == ["196670", "150456", "86", ">90"]
    assert (first["OBX2.3.1.2"], len(first["MSH.10"]) <= 20) == ("MDC_PULS_OXIM_SAT_O2", True)
    assert len({each["MSH.10"] for each in manager.taken}) == 4
    assert first["OBR.3"] == second["OBR.29.1.2"] == alarm["id"] != second["OBR.3"]


def test_a_technical_alarm_has_a_general_code_and_its_words():
    technical = written(Condition.DATA_DELAYED, None)
    assert [technical[f"OBX{key}"] for key in ("1.3", "1.5.1.9", "2.3")] == ["196616", "Data delayed: why", "68480"]


@pytest.mark.parametrize("condition", list(Condition))
def test_every_condition_has_its_type_and_says_why_it_rang(condition):
    physiological = ("low", "high", "falling", "rising", "device_alarm")
    kind = "SP" if condition in physiological else "SA" if condition in ("limits_reset", "adult_limits") else "ST"
    message = written(condition, "HR" if condition in physiological[:4] else None)
    assert (
        facets(message)[-1] == kind and message["OBX1.8"] in ("L", "H", "PH") and "why" in str(message.segment("OBX"))
    )


def test_sounding_again_is_no_second_start_and_names_what_is_on_standby():
    again = written(Condition.LOW, "HR", "escalated", standbys={"SpO2": "2026-03-01T12:00:00.500Z"})
    assert (facets(again)[0], again["OBR.29.1.2"], again["OBX2.5"]) == ("escalate", "a", "31")
    assert again["OBX1.5"].endswith("why; SpO2 on standby until 2026-03-01T12:00:00Z")
    assert facets(written(Condition.LOW, "HR", "escalated", first=True))[0] == "start"


def test_the_connection_goes_to_the_most_urgent_of_those_who_wait():
    async def run():
        line, order = pcd04._PriorityLock(), []

        async def send(urgency):
            async with line.turn(urgency):
                order.append(urgency)
                await asyncio.sleep(0)

        await asyncio.gather(*map(send, (3, 3, 2, 1, 2)))
        return order

    assert asyncio.run(run()) == [3, 1, 2, 2, 3]


@pytest.mark.slow
def test_a_message_that_hangs_holds_up_a_high_priority_for_one_timeout_and_then_rings(store):
    over = threading.Event()
    with (
        MllpReceiver(lambda message: over.wait(60) and "AR" if "|hangs" in str(message) else "AA") as manager,
        ThreadService(store.url, destinations=[manager.destination(timeout_seconds=3, down_seconds=0)]) as service,
    ):
        ward = service.ward("icu")
        ring(ward, "hangs")
        eventually(lambda: manager.seen)
        ring(ward, "p2")
        eventually(lambda: manager.taken and any(each["condition"] == "destination_down" for each in ward.alarms()))
        over.set()
    assert [each["PID.3"] for each in manager.seen[:2]] == ["hangs", "p2"]


def report(port, page, status, quotes=("OBR-3", "OBR-29")):
    """Send an alarm manager's status for a page, and give the ACK."""
    request = page.segment("OBR")
    order = request[3] if "OBR-3" in quotes else ""
    parent = request[29] if "OBR-29" in quotes and len(request) > 29 else ""
    message = (
        "MSH|^~\\&|MANAGER||||20260301100000||ORA^R41^ORA_R41|1|P|2.6\r"
        + (f"MSA|AA|{page['MSH.10']}\r" if "MSA-2" in quotes else f"OBR|1||{order}{'|' * 26}{parent}\r")
        + f"PRT|1|AD|RESPONSE^{status}^IHE_PCD_ACM||17^Diaz\r"
    )
    with socket.create_connection(("127.0.0.1", port), 60) as connection:
        connection.sendall(b"\x0b%b\x1c\r" % message.encode())
        return connection.recv(65536).decode()


@pytest.mark.parametrize("quotes", [("OBR-3", "OBR-29"), ("OBR-3",), ("MSA-2",)])
def test_an_alarm_manager_declines_and_accepts_only_what_it_has_seen(store, quotes):
    port = free_port()
    with (
        MllpReceiver() as manager,
        ThreadService(store.url, destinations=[manager.destination()], mllp_port=port) as service,
    ):
        ward = service.ward("icu")
        set_policy(ward, {"to": "destination", "name": "manager"}, {"to": "everyone"})
        ward.play(50, SpO2=86)
        medium = eventually(lambda: list(manager.taken))[0]
        assert "ignored" in report(port, medium, "DELIVERED")
        assert "declined" in report(port, medium, "Rejected", quotes)
        ward.play(20, **LOW)
        (high,) = eventually(lambda: [each for each in manager.taken if facets(each)[0] == "escalate"])
        assert "sounded again" in report(port, medium, "ACCEPTED", quotes) and not ward.alarms()[0]["acknowledged_by"]
        assert "MSA|AA" in report(port, high, "ACCEPTED", quotes)
        assert ward.alarms()[0]["acknowledged_by"] == "manager (Diaz)"
        eventually(lambda: ("accepted", "manager (Diaz)") in trail(ward))
        assert ("declined", "manager") in trail(ward)
        assert "MSA|AA" not in report(port, written(Condition.LOW, "HR"), "ACCEPTED", quotes)
