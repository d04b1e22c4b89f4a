"""The dashboard's files and the report's route, which need no browser."""

from service.web.routes.reports import counts as count_routes
from service.wire import times


def test_files_are_served_under_a_strict_policy(service):
    page, script = service.http.get("/"), service.http.get("/static/main.js")
    assert [each.headers["content-type"].split(";")[0] for each in (page, script)] == ["text/html", "text/javascript"]
    policy = page.headers["content-security-policy"]
    assert policy.startswith("default-src 'none'")
    assert "unsafe" not in policy
    assert service.http.get("/static/main.js", headers={"If-None-Match": script.headers["etag"]}).status_code == 304
    assert service.http.get("/static/..%2Ffiles.py").status_code == 404


def test_the_report_counts_by_bed_variable_and_hour(service, ward, monkeypatch):
    monkeypatch.setattr(count_routes, "_PAGE", 1)
    start = service.clock.seconds = (service.clock.seconds // 3600 + 1) * 3600 + 3400
    ward.request("PUT", "/patients/p1", {"bed": "Bed 1"})
    ward.play(150)
    ward.play(7, ABP_S=280, ABP_M=278, ABP_D=276)
    ward.play(100)
    ward.play(60, SpO2=85)
    ward.play(20, SpO2=85, ABP_S=None, ABP_M=None, ABP_D=None)
    ward.request("DELETE", "/patients/p1")
    ward.request("PUT", "/patients/quiet", {"bed": "Bed 2"})

    def counts(rows, key):
        return {row[key]: (row["limit"], row["other"], row["monitor"], row["spared"]) for row in rows}

    found = ward.get("/report", **{"from": start})
    assert found["total"] == {"limit": 1, "other": 1, "monitor": 3, "spared": 2}
    assert counts(found["beds"], "bed") == {"Bed 1": (1, 1, 3, 2), "Bed 2": (0, 0, 0, 0)}
    variables = {"SpO2": (1, 0, 1, 0), "ABP_S": (0, 1, 1, 1), "ABP_M": (0, 0, 1, 1)}
    assert counts(found["variables"], "variable") == variables
    hours = [times.text((start + seconds) * 1000) for seconds in (-3400, 200)]
    assert counts(found["hours"], "hour") == dict(zip(hours, [(0, 0, 2, 2), (1, 1, 1, 0)], strict=True))

    assert ward.get("/report", to=start + 200)["total"] == {"limit": 0, "other": 0, "monitor": 2, "spared": 2}
    assert len(ward.get("/report")["hours"]) == 25
    refused = ward.request("GET", "/report", **{"from": 0})
    assert (refused.status_code, refused.json()["field"]) == (422, "from")
