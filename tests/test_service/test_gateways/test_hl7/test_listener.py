"""Messages in and ACKs out, over real sockets."""

import socket
import ssl
from zoneinfo import ZoneInfo

import pytest
import trustme

from service import settings
from service.gateways.hl7 import access, listener, unmapped
from service.web.app import create_app
from service.wire import times
from service.wire.errors import UsageError
from tests.services import eventually, free_port
from tests.shared import shared_file
from tests.test_service.test_gateways.test_hl7.feeds import (
    HR,
    SPO2,
    Sender,
    adt,
    census,
    frame,
    mllp_service,
    msh,
    obx,
    oru,
    raw,
    stamp,
)


@pytest.fixture
def now(service):
    return service.clock.seconds


def test_the_ack_answers_its_message_after_the_commit(ward, sender, now):
    message = oru(f"{ward.name}^12^A", "77^^^^AN~p1^^^^MR", now, sender="MONITOR^00A0^EUI-64")
    sender.socket.sendall(frame(message))
    ack = sender.ack()
    header = [str(ack.segment("MSH")[field]) for field in (3, 4, 5, 6, 9, 11, 12)]
    assert header == ["QW", "HOSPITAL", "MONITOR^00A0^EUI-64", "WEST", "ACK^R01^ACK", "P", "2.6"]
    assert str(ack.segment("MSA")) == f"MSA|AA|{message.split('|')[9]}"
    assert (census(ward), raw(ward)) == ({"p1": "12-A"}, {"HR": [72]})
    sender.send(message)
    assert raw(ward) == {"HR": [72]}


def test_pipelined_frames_are_answered_in_order_even_after_a_half_close(ward, sender, now):
    messages = [oru(ward.name, f"p{i % 3}", now - 300 + i) if i % 7 else msh("ORM^O01") for i in range(300)]
    sender.socket.sendall(b"".join(map(frame, messages)))
    sender.socket.shutdown(socket.SHUT_WR)
    answers = [(ack["MSA.F1"], ack["MSA.F2"]) for ack in iter(sender.ack, None)]
    assert answers == [("AA" if i % 7 else "AR", each.split("|")[9]) for i, each in enumerate(messages)]
    assert sum(len(raw(ward, f"p{i}")["HR"]) for i in range(3)) == 257


def test_a_frame_may_come_a_byte_at_a_time(ward, sender, now):
    for byte in frame(oru(ward.name, at=now, name="Müller")):
        sender.socket.sendall(bytes([byte]))
    assert (sender.ack()["MSA.F1"], raw(ward)) == ("AA", {"HR": [72]})


def test_damaged_frames_are_refused_and_counted_and_the_connection_lives(service, ward, sender, now):
    good = oru(ward.name, at=now)
    sender.socket.sendall(good.encode() + frame(good)[:-2] + frame(good + "x" * 200_000) + b"noise" + frame(good))
    acks = [sender.ack() for _ in range(4)]
    assert [(ack["MSA.F1"], ack["MSA.F2"]) for ack in acks] == [(c, good.split("|")[9]) for c in ["AR"] * 3 + ["AA"]]
    assert all(word in ack["MSA.F3"] for word, ack in zip(["no frame", "no end", "larger"], acks, strict=False))
    assert 'quietward_mllp_framing_faults_total{damage="oversized"}' in service.http.get("/metrics").text


def test_a_frame_that_never_ends_is_not_waited_for(sender, monkeypatch):
    monkeypatch.setattr(listener, "STALL_SECONDS", 0.05)
    sender.socket.sendall(frame(msh())[:-2])
    assert ("no end" in sender.ack()["MSA.F3"], sender.ack()) == (True, None)


def test_a_web_page_cannot_post_a_frame(ward, sender, now):
    sender.socket.sendall(b"POST / HTTP/1.1\r\nHost: x\r\n\r\n" + frame(oru(ward.name, at=now)))
    assert (sender.ack(), census(ward)) == (None, {})


def test_an_error_names_its_cause_and_changes_nothing(ward, sender, now):
    for message, code, cause in [
        ("hello", "AR", "begins with MSH"),
        (msh("QRY^A19"), "AR", "MSH-9"),
        (oru(ward.name, at=now, rows=["OBX|"] * 10_000), "AR", "segments"),
        (oru(f"{ward.name}^^1", at=now + 400 * 86_400), "AE", "400 days ahead of the server"),
        (oru("", "", now), "AE", "PID-3"),
        (oru(ward.name, "x" * 200, now), "AE", "PID-3: expected at most"),
        (oru(f"{ward.name}x", at=now, rows=[obx(HR, 72, "mmHg")]), "AE", "OBX-6"),
    ]:
        sender.socket.sendall(frame(message))
        ack = sender.ack()
        assert (ack["MSA.F1"], cause in ack["MSA.F3"], ack["ERR.F8"]) == (code, True, ack["MSA.F3"])
    assert census(ward) == {}


def test_demo_data_and_other_events_are_accepted_and_ignored(ward, sender, now):
    for message in (oru(ward.name, at=now, mode="D"), oru(ward.name, kind="ORU^R42"), adt("A08", ward.name)):
        code, text = sender.ask(message)
        assert (code, text[:7]) == ("AA", "ignored")
    assert census(ward) == {}


def test_a_sender_that_wants_no_ack_gets_none(ward, sender, now):
    sender.socket.sendall(frame(oru(ward.name, at=now - 1, acks="NE|NE")) + frame(msh("ACK^R01")))
    assert sender.ask(msh("QRY^A19"))[0] == "AR"
    assert raw(ward) == {"HR": [72]}


@pytest.mark.parametrize(("encoding", "declared"), [("cp1252", "UNICODE UTF-8"), ("utf-8", "8859/1"), ("gbk", "")])
def test_a_name_in_the_wrong_encoding_costs_nothing(ward, sender, now, encoding, declared):
    sender.send(oru(f"{ward.name}^^1", at=now, name="Müller^Zoé", charset=declared).encode(encoding))
    assert raw(ward) == {"HR": [72]}


def test_unknown_rows_cost_nothing_and_are_listed(ward, sender, now):
    rows = [obx("150488^PERF^MDC", 2.5, "%"), "ZXY|?", obx("7^^99ACME", 9), obx("150364^^MDC", 37), obx(HR, "7o")]
    code, text = sender.ask(oru(ward.name, at=now, rows=[*rows, obx(SPO2, 97)]))
    assert (code, text) == ("AA", "OBX-5: expected a number for HR; 1 OBX not mapped")
    assert raw(ward) == {"HR": [None], "SpO2": [97], "CVP": [9]}
    expected = {
        "system": "MDC",
        "code": "150488",
        "label": "PERF",
        "unit": "%",
        "reason": "not a vital sign",
        "count": 1,
    }
    assert ward.get("/hl7/unmapped")["unmapped"] == [
        {**expected, "sender": "MONITOR WEST", "last_seen_at": times.text(now * 1000)}
    ]
    sender.send(oru(ward.name, at=now, rows=[obx(f"X{i}", 1) for i in range(unmapped.MOST_KINDS + 20)]))
    assert len(ward.get("/hl7/unmapped")["unmapped"]) == unmapped.MOST_KINDS


@pytest.mark.parametrize(
    ("place", "patient", "header", "expected"),
    [
        ("^^31", "", {}, ("usual", "bed-31", "31")),
        ("", "u1", {}, ("usual", "u1", None)),
        ("3 WEST^^2", "u2", {}, ("west", "u2", "2")),
        ("OR-3", "", {}, ("usual", "bed-OR-3", "OR-3")),
        ("OR-4", "u3", {"sender": "VitalRecorder"}, ("usual", "u3", "OR-4")),
        ("^^NICU&Bed5&3232241659&0", "u4", {}, ("NICU", "u4", "Bed5")),
        ("NICU^^NICU&7&0", "u6", {}, ("NICU", "u6", "7")),
        ("^^NICU&8&0&0", "u7", {}, ("NICU", "u7", "8")),
        ("NICU^^N9&1&1", "u8", {}, ("NICU", "u8", "N9")),
        ("^^Bed1&2&1", "u9", {}, ("usual", "u9", "Bed1")),
        ("^^Doc1&5&1", "u10", {}, ("usual", "u10", "Doc1")),
        ("NICU^^A&0&0", "u11", {}, ("NICU", "u11", "A")),
        ("NICU^^A&12", "u12", {}, ("NICU", "u12", "12")),
        ("A\\T\\E^^1", "u\\F\\5", {}, ("A&E", "u|5", "1")),
        ("", None, {"sender": "BARE"}, ("bare", "bed-9", "9")),
    ],
)
def test_ward_patient_and_bed(service, sender, now, place, patient, header, expected):
    sender.send(oru(place, patient, now, **header))
    assert census(service.ward(expected[0]))[expected[1]] == expected[2]


def test_several_patients_in_one_message_and_several_messages_in_one_frame(ward, sender, now):
    parts = [oru(f"{ward.name}^^{i}", f"p{i}" * (i != 2), now, [obx(HR, 70 + i)]) for i in range(1, 5)]
    bad = oru(ward.name, "x" * 200, now).partition("\r")[2]
    assert sender.ask(parts[0] + bad + parts[1].partition("\r")[2] + parts[2].partition("\r")[2] + parts[3])[0] == "AE"
    assert {each: raw(ward, each)["HR"] for each in census(ward)} == {"p1": [71], "bed-2": [72], "p3": [73], "p4": [74]}


def test_times_with_no_zone_and_with_none_at_all(ward, sender, now):
    local = stamp(now - 30, ZoneInfo("Europe/Berlin"), "")
    by_header = oru(ward.name, at=stamp(now - 20, ZoneInfo("Etc/GMT+5"), ""))
    by_header = by_header.replace("||ORU", "-0500||ORU")
    sender.send(oru(ward.name, at=local, sender="BERLIN"), by_header, oru(ward.name, at=""))
    assert ward.get("/patients/p1/history")["time"] == [times.text((now - ago) * 1000) for ago in (30, 20, 0)]


def test_two_readings_in_one_whole_second_are_both_kept(ward, sender, now):
    sender.send(*(oru(ward.name, at=now + at, rows=[obx(HR, 70 + i)]) for i, at in enumerate([-3, -1, -1, 0])))
    assert (raw(ward), ward.alarms()) == ({"HR": [70, 71, 72, 73]}, [])


def test_bedside_limits_are_adopted_only_if_asked(ward, sender, now):
    rows = [obx(HR, 72, limits="45-130"), obx(SPO2, 97, limits="0-100"), obx("TEMP", 98, "degF", limits="95-102.2")]
    sender.send(
        oru(ward.name, "p1", now, rows), *(oru(ward.name, "p2", now + i, rows, sender="LIMITS") for i in (0, 1))
    )
    usual, adopted = (ward.get(f"/patients/{each}/limits") for each in ("p1", "p2"))
    assert (usual["HR"]["low"], "TEMP" in usual, adopted["SpO2"]) == (50, False, usual["SpO2"])
    assert [(adopted[name]["low"], adopted[name]["high"]) for name in ("HR", "TEMP")] == [(45, 130), (35, 39)]
    assert [entry["by"] for entry in ward.get("/audit")["entries"]] == ["HL7 LIMITS WEST"]


@pytest.mark.parametrize(
    ("name", "patient", "expected"),
    [
        (
            "mindray_nseries_pcd01",
            "bed-1",
            {"HR": 78, "PULSE": 78, "SpO2": 100, "ABP_S": 95, "ABP_M": 56, "ABP_D": 37, "RESP": 16},
        ),
        ("mindray_nseries_pcd01_parenthesised", "bed-1", {"HR": None}),
        ("mindray_nseries_pcd04_abp_low", None, {}),
        ("philips_mdil", "P0001", {"HR": 60, "SpO2": 95, "ABP_S": 120, "ABP_M": 91, "ABP_D": 70, "RESP": 15}),
    ],
)
def test_vendors_samples(ward, sender, name, patient, expected):
    text = shared_file(f"messages/{name}.hl7").read_bytes().replace(b"20260626", b"20250626")
    sender.send(text.replace(b"|I|", b"|I|" + ward.name.encode()))
    assert list(census(ward)) == ([patient] if patient else [])
    assert not patient or raw(ward, patient) == {variable: [value] for variable, value in expected.items()}


def test_an_overloaded_service_asks_for_the_message_again(service, ward, sender, now, monkeypatch):
    message = oru(ward.name, at=now, rows=[obx("NBPs", 120)])
    with monkeypatch.context() as patch:
        patch.setattr(service.settings, "max_queued_samples", 0)
        code, text = sender.ask(message)
    assert (code, "overloaded" in text) == ("AR", True)
    sender.send(message)
    assert raw(ward) == {"NIBP_S": [120]}


def test_only_listed_addresses_may_connect(service, ward, monkeypatch):
    for networks, served in (("192.0.2.0/24", False), ("192.0.2.0/24, 127.0.0.1", True)):
        monkeypatch.setattr(service.settings, "mllp_allow", settings.Settings(mllp_allow=networks).mllp_allow)
        with Sender(service) as sender:
            sender.socket.sendall(frame(oru(ward.name)))
            assert (sender.ack() is not None, bool(census(ward))) == (served, served)


def test_at_the_commit_level_send_again_is_ce_and_never_is_cr(service, ward, sender, now, monkeypatch):
    monkeypatch.setattr(service.settings, "mllp_ack", "CA")
    monkeypatch.setattr(service.settings, "max_queued_samples", 0)
    assert [sender.ask(each)[0] for each in (oru(ward.name, at=now), msh("QRY^A19"))] == ["CE", "CR"]


@pytest.mark.parametrize(
    ("proxies", "line", "served"),
    [
        ("127.0.0.1", b"PROXY TCP4 192.0.2.7 192.0.2.1 5000 2575\r\n", True),
        ("127.0.0.1", b"PROXY TCP6 ::ffff:192.0.2.7 ::1 5000 2575\r\n", True),
        ("127.0.0.1", b"PROXY TCP4 192.0.2.8 192.0.2.1 5000 2575\r\n", False),
        ("127.0.0.1", b"PROXY UNKNOWN\r\n", False),
        ("127.0.0.1", b"", False),
        ("", b"PROXY TCP4 192.0.2.7 192.0.2.1 5000 2575\r\n", False),
    ],
)
def test_only_a_listed_proxy_may_say_who_is_sending(service, ward, monkeypatch, proxies, line, served):
    given = settings.Settings(
        mllp_proxies=proxies, mllp_allow="192.0.2.7", mllp_senders={"192.0.2.7": {"ward": ward.name, "bed": "7"}}
    )
    for name in ("mllp_proxies", "mllp_allow", "mllp_senders"):
        monkeypatch.setattr(service.settings, name, getattr(given, name))
    with Sender(service) as sender:
        sender.socket.sendall(line + frame(oru("", at=service.clock.seconds)))
        assert (sender.ack() is not None, census(ward)) == (served, {"p1": "7"} if served else {})


def test_client_certificates(service, ward, tmp_path):
    authority, stranger = trustme.CA(), trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "own.pem")
    options = {"mllp_client_ca": tmp_path / "ca.pem", "tls_cert": tmp_path / "own.pem", "mllp_ack": "CA"}
    with mllp_service(service.store.url, service.clock, **options) as secure:
        for patient, issuer in (("none", None), ("stranger", stranger), ("known", authority)):
            context = ssl.create_default_context(cafile=tmp_path / "ca.pem")
            if issuer:
                issuer.issue_cert("gateway").configure_cert(context)
            try:
                with Sender(secure, context) as sender:
                    sender.socket.sendall(frame(oru(ward.name, patient)))
                    ack = sender.ack()
            except OSError:
                ack = None
            assert (ack and ack["MSA.F1"]) == ("CA" if issuer is authority else None)
    assert eventually(lambda: list(census(ward))) == ["known"]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"host": "0.0.0.0"}, "MLLP has no login"),
        ({"mllp_allow": ["ward 3"]}, "mllp_allow"),
        ({"mllp_zone": "Mars/Olympus"}, "mllp_zone: expected a time zone"),
        ({"mllp_client_ca": "ca.pem"}, "tls_cert"),
        ({"mllp_client_ca": "absent.pem", "tls_cert": "own.pem"}, "mllp_client_ca: expected a readable"),
        ({"codes": {"MDC:1": "Mood"}}, "codes: unknown variable"),
        ({"mllp_senders": {"A": {"room": "1"}}}, "mllp_senders.A.room"),
    ],
)
def test_a_bad_setting_stops_start_up(given, cause):
    with pytest.raises(UsageError, match=cause):
        create_app(settings.load(mllp_port=free_port(), **given), "redis://unused")


def test_a_port_in_use_is_named_and_workers_share_theirs(service):
    with pytest.raises(UsageError, match="another --mllp-port"):
        create_app(settings.load(mllp_port=service.settings.mllp_port), "redis://unused")
    shared = settings.Settings(mllp_port=free_port(), workers=2)
    with access.bind(shared) as first, access.bind(shared) as second:
        first.listen(), second.listen()
        assert first.getsockname() == second.getsockname()
