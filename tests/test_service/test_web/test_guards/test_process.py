"""The real process, over TLS and at its most talkative."""

import json
import logging
import ssl

import httpx
import pytest
import trustme
from websockets.exceptions import InvalidStatus

from service.web.guards.log_redaction import protect_log
from tests.secure_socket import SecureSocket
from tests.services import ProcessService, receive, samples
from tests.test_service.test_web.test_guards.conftest import Keys, bearer

PATIENT = "Mustermann-4711"


def test_over_tls_at_debug_level_no_patient_or_token_is_logged_or_counted(store, tmp_path, capfd):
    authority, trust = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    authority.configure_trust(trust)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "tls.pem")
    secret = Keys(store.url).make()
    service = ProcessService("--redis-url", store.url, "--tls-cert", tmp_path / "tls.pem", log_level="debug")
    service.http.close()
    service.http = http = httpx.Client(base_url=f"https://127.0.0.1:{service.port}", verify=trust, trust_env=False)
    with service:
        with pytest.raises(httpx.TransportError):
            httpx.get(service.url + "/healthz", trust_env=False, verify=False)
        assert "Secure" in http.post("/v1/session", json={"token": secret}).headers["set-cookie"]
        cookie, ward = http.cookies["quietward"], service.ward("icu")
        url = f"wss://127.0.0.1:{service.port}{ward.path}"
        with SecureSocket(url + "/ingest", ssl=trust, additional_headers=bearer(secret)) as socket:
            socket.send(json.dumps({"id": PATIENT, "samples": samples(20, patient=PATIENT, SpO2=70)}))
            assert receive(socket)["accepted"] == 20
            socket.send(PATIENT)
            assert receive(socket)["type"] == "error"
        with pytest.raises(InvalidStatus), SecureSocket(f"{url}/patients/{PATIENT}?token={secret}", ssl=trust):
            pass
        ward.request("POST", f"/alarms/{ward.alarms()[0]['id']}/acknowledge").raise_for_status()
        for method, path in [("GET", "/history"), ("PUT", "/limits"), ("GET", "/none"), ("DELETE", "")]:
            ward.request(method, f"/patients/{PATIENT}{path}", {PATIENT: PATIENT})
        metrics = http.get("/metrics").text
    output = "".join(capfd.readouterr())
    assert "Quietward is at https" in output and "quietward_alarms_raised" in metrics
    assert [text for text in (PATIENT, secret, cookie) if text in output + metrics] == []


def test_a_fault_is_logged_without_the_data_that_it_met(caplog):
    protect_log()
    try:
        try:
            {}[PATIENT]
        except KeyError as error:
            raise ExceptionGroup("work", [ValueError(PATIENT), TypeError("not callable")]) from error
    except ExceptionGroup:
        logging.getLogger("service").exception(
            "no access to %s by %s", f"'qw:{{icu}}:journal:{PATIENT}'", "qw_" + "s" * 43
        )
    assert PATIENT not in caplog.text and "sss" not in caplog.text
    assert all(text in caplog.text for text in ("KeyError", "TypeError: not callable", "test_process.py", "qw:{icu}"))
