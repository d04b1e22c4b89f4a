"""What the ward's beds send, and what the service has recorded of it."""

import itertools
import time

from service import simulator

BEDS = 6
# A round is this many messages, each of this many seconds of every bed.
MESSAGES, SECONDS = 20, 3
_BY_THE_SERVERS_CLOCK = {"sounded_at"}


def messages(rounds, seed):
    """The ward's messages, which end at the present. Crises are frequent, so that faults fall inside alarms."""
    patients = [
        simulator.SimulatedPatient(f"p{bed}", f"Bed {bed}", seed, crisis_interval=150, artefact_interval=100, cuff=True)
        for bed in range(BEDS)
    ]
    feeds = {each.id: itertools.islice(each.samples(), simulator.WARM_UP, None) for each in patients}
    count = rounds * MESSAGES * SECONDS
    seconds = iter(range(int(time.time()) - count, 2**40))
    return [
        [{"patient": p, "time": t, "values": next(feeds[p])} for t in itertools.islice(seconds, SECONDS) for p in feeds]
        for _ in range(rounds * MESSAGES)
    ]


def record(ward, patients=tuple(f"p{bed}" for bed in range(BEDS))):
    """Each patient's whole history, and the limit alarms."""
    history = [ward.get(f"/patients/{patient}/history", **{"from": 1}) for patient in patients]
    limit_alarms = (alarm for alarm in alarm_log(ward) if alarm["condition"] in ("low", "high"))
    return history, [{name: alarm[name] for name in alarm.keys() - _BY_THE_SERVERS_CLOCK} for alarm in limit_alarms]


def alarm_log(ward):
    alarms, page = [], {}
    while True:
        found = ward.get("/alarms/log", limit=500, **page)
        alarms += found["alarms"]
        if not found["next"]:
            return alarms
        page = {"page": found["next"]}
