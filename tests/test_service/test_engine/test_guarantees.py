"""Each guarantee through the real service: its sockets, its store, and the deadlines that the store keeps."""

import pytest

NO_LINE = {"ABP_S": None, "ABP_M": None, "ABP_D": None}
ARREST = {"HR": 0, "PULSE": 0, "SpO2": 0, **NO_LINE}


def well(bed, seconds=20, **changes):
    bed.live(seconds, **changes)
    assert bed.sounded() == []
    bed.mark()


def test_an_extreme_pressure_sounds_through_a_pause(bed):
    well(bed)
    bed.do("POST", "/pause", {"seconds": 600})
    bed.live(32, ABP_S=262, ABP_M=170, ABP_D=125)
    alarm = bed.first(variable="ABP_S", priority="high")
    assert (alarm["after"] <= 31, alarm["paused_until"]) == (True, None)


def test_an_arrest_on_a_slow_feed_is_high_at_its_first_reading(bed):
    for values in [bed.vitals()] * 4 + [ARREST]:
        bed.wait(20)
        bed.send(bed.sample(values, interval=20))
    assert [(each["condition"], each["priority"]) for each in bed.sounded(variable="HR")] == [("low", "high")]


def test_repeated_dips_are_one_alarm_that_says_why(bed):
    well(bed)
    for _ in range(7):
        bed.live(11, SpO2=85)
        bed.live(30)
    (alarm,) = bed.sounded(variable="SpO2")
    assert "dips under 90" in alarm["detail"]
    assert [each["id"] for each in bed.ward.alarms()] == [alarm["id"]]


def test_asystole_sounds_under_an_acknowledged_bradycardia(bed):
    well(bed)
    bed.live(15, HR=34, PULSE=34)
    seen = bed.first(variable="HR", priority="high")
    assert bed.acknowledge(seen, soundings=seen["soundings"])["overtaken"] is False
    bed.mark()
    bed.live(11, **ARREST)
    again = bed.first(id=seen["id"])
    assert (again["value"], again["acknowledged_by"], again["soundings"]) == (0, None, seen["soundings"] + 1)

    late = bed.acknowledge(seen, soundings=seen["soundings"])
    assert (late["overtaken"], late["acknowledged_by"]) == (True, None)
    assert bed.ward.get("/audit")["entries"][0]["overtaken"] is True
    assert bed.acknowledge(seen)["acknowledged_by"] == "anonymous"


def test_a_feed_that_stops_in_an_extreme_is_high_by_the_servers_clock(bed):
    well(bed)
    bed.live(3, SpO2=62)
    bed.mark()
    bed.wait(15)
    assert bed.first(condition="no_signal", priority="high")["after"] <= 15


@pytest.mark.parametrize(("off", "named"), [(0.4, False), (3, False), (45, True), (-70, True)])
def test_the_heart_rate_is_judged_whatever_the_oximeters_clock_says(bed, off, named):
    def live(seconds, rate):
        for _ in range(seconds):
            bed.wait()
            bed.send(bed.sample({"PULSE": 70, "SpO2": 97}, off, **({"source": "oximeter"} if named else {})))
            receipt = bed.send(bed.sample({"HR": rate}))
        return receipt

    live(25, 70)
    bed.mark()
    assert "unjudged" not in live(11, 185)
    assert bed.first(variable="HR", priority="high")["after"] <= 11


def test_two_devices_readings_of_one_variable_are_both_judged(bed):
    for second in range(70):
        bed.wait()
        bed.send(
            bed.sample({"RESP": 16}, 3, source="ventilator"),
            bed.sample({"RESP": 16 if second < 20 else 48}, source="monitor"),
        )
    assert bed.first(variable="RESP", condition="high")["value"] == 48


def test_a_cuff_reading_stamped_before_its_nulls_rings(bed):
    well(bed, 45, NIBP_S=None)
    assert bed.send(bed.sample({"NIBP_S": 52}, -40))["accepted"] == 1
    assert bed.first(variable="NIBP_S")["priority"] == "high"


@pytest.mark.parametrize("step", [-7200, -400, -35, 200, 5000])
def test_a_clock_that_steps_costs_at_most_5_seconds(bed, step):
    well(bed)
    receipt = bed.live(25, step, **ARREST)
    assert bed.first(variable="HR", condition="low", priority="high")["after"] <= 15
    assert receipt["clocks"] == [{"patient": "p1", "source": None, "shift_seconds": -step}]
    assert list(bed.do("GET")["clocks"].values()) == [-step]


def test_one_sample_from_the_future_does_not_deafen_the_bed(bed):
    well(bed)
    bed.send(bed.sample(bed.vitals(), 240))
    bed.live(25, **ARREST)
    assert bed.first(variable="HR", condition="low", priority="high")["after"] <= 25


def test_a_new_bed_whose_clock_is_fast_appears_at_the_servers_time(bed):
    assert bed.live(1, 480)["accepted"] == 1
    assert bed.live(14, 480)["accepted"] == 1
    assert bed.do("GET")["last_sample_at"] == bed.do("GET", "/history")["time"][-1] == bed.ward.get("/report")["to"]


def test_a_new_bed_whose_clock_is_years_ahead_shows_on_the_ward_if_its_patient_arrests(bed):
    assert bed.live(10, 10**8, **ARREST)["accepted"] == 0
    assert bed.first(condition="unjudged", priority="high")["after"] <= 10
    assert [patient["id"] for patient in bed.ward.get("/patients")["patients"]] == ["p1"]


def test_one_sample_far_ahead_admits_nobody_and_leaves_nothing_on_the_ward(bed):
    assert bed.ward.request("POST", "/samples", bed.sample({"HR": 70}, 10**8)).status_code == 422
    bed.wait(2000)
    assert (bed.ward.get("/patients")["patients"], bed.events()) == ([], [])
    assert bed.ward.request("POST", "/patients/p1/pause").status_code == 404
    assert bed.ward.service.engine.wards[bed.ward.name].patients == {}


def test_a_patient_who_never_sends_is_shown_after_5_minutes(bed):
    bed.do("PUT", "/limits", {"HR": {"low": 60}})
    bed.wait(400)
    assert [(each["condition"], each["priority"], each["after"]) for each in bed.sounded()] == [
        ("no_signal", "low", 300)
    ]


def test_a_standby_is_shown_by_sensor_and_expires(bed):
    well(bed)
    listed = bed.do("POST", "/standby", {"variables": ["SpO2"], "seconds": 50})
    assert (listed["standby"], len(listed["standbys"])) == (False, 1)
    bed.live(49, SpO2=None)
    assert bed.sounded() == []
    bed.live(16, SpO2=None)
    assert (bed.first(condition="no_signal")["variable"], bed.do("GET")["standbys"]) == ("SpO2", {})


def test_a_beds_standby_expires_with_no_sample_to_prompt_it(bed):
    well(bed)
    assert bed.do("POST", "/standby")["standby_until"]
    bed.wait(7300)
    assert 7200 <= bed.first(condition="no_signal")["after"] <= 7215
    assert bed.do("GET")["standby"] is False


def test_a_limit_that_is_put_back_restores_its_extreme(bed):
    bed.do("PUT", "/limits", {"SpO2": {"low": 72}})
    assert bed.do("PUT", "/limits", {"SpO2": {"low": 91}})["SpO2"]["extreme_low"] == 80
    assert bed.do("GET")["staff_limits"] == {"SpO2": {"low": 91}}


@pytest.mark.parametrize(
    ("limits", "gap", "rings"), [({"low": 65}, 1, True), ({}, 1, False), ({"low": 65}, 1000, False)]
)
def test_a_discharge_under_a_live_feed_rings_if_it_reset_limits(bed, limits, gap, rings):
    well(bed, 3)
    bed.do("PUT", "/limits", {"HR": limits})
    bed.do("DELETE")
    bed.wait(gap)
    bed.do("PUT", body={"bed": "Bed 3"})
    bed.live(2)
    assert [(each["condition"], each["priority"]) for each in bed.sounded()] == [("limits_reset", "medium")] * rings
    bed.do("PUT", "/limits", {"HR": {"low": 65}})
    assert bed.ward.alarms() == []


def test_batches_and_a_thermometer_with_its_own_clock_are_quiet(bed):
    for number in range(12):
        bed.wait(30)
        bed.send(*(bed.sample(bed.vitals(), off) for off in range(-29, 1)))
        if number % 2:
            bed.send(bed.sample({"TEMP": 37}, 25))
        if number == 1:
            bed.mark()
    assert bed.sounded() == []


def test_an_alarm_follows_its_beds_label(bed):
    bed.do("PUT", body={"bed": "Bed 1"})
    bed.live(12, SpO2=70)
    bed.mark()
    bed.do("PUT", body={"bed": "Bed 9"})
    assert [alarm["bed"] for alarm in bed.ward.alarms()] == ["Bed 9"]
    assert [alarm["event"] for alarm in bed.events()] == ["updated"]
