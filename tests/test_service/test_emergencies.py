"""Real events that another sensor could make look like a fault are never explained away, and faults of a line are."""

from itertools import islice

import pytest

from alarms import Change, Condition, Patient, Priority, Row
from service.simulator import CALM, FIBRILLATION, SHIVERING, Artefact, Crisis, SimulatedPatient

START, LASTS = 130, 120
EVERY_SENSOR = ()
NO_LINE, NO_OXIMETER = ("ABP_S", "ABP_M", "ABP_D"), ("SpO2", "PULSE")
HIGH, MEDIUM = Priority.HIGH, Priority.MEDIUM


def play(seed, noise, without=EVERY_SENSOR, crisis=None, artefacts=()):
    """Each second's true signal, and the events with their seconds, until just before the recovery."""
    simulated = SimulatedPatient("p", "1", seed, noise, first_crisis=crisis, first_artefacts=artefacts)
    truths, samples = zip(*islice(simulated.with_truth(), START + LASTS), strict=True)
    patient = Patient("p")
    values = ({name: value for name, value in sample.items() if name not in without} for sample in samples)
    patient.feed([Row(second * 1000, second * 1000, each) for second, each in enumerate(values)])
    return truths, patient


def sounded(events):
    return [event.alarm for event in events if event.change in (Change.RAISED, Change.ESCALATED)]


# The kind, its level and onset; the alarm that it must ring; and the seconds allowed once the truth passes `beyond`.
# The guarantees give 10 s for an extreme limit and 45 s for an ordinary one, and an oximeter lags by 6 s.
@pytest.mark.parametrize(
    ("kind", "level", "onset", "without", "variable", "condition", "priority", "beyond", "allowed"),
    [
        ("arrest", 20, 8, EVERY_SENSOR, "HR", Condition.LOW, HIGH, 1, 16),
        ("arrest", 20, 8, NO_LINE, "HR", Condition.LOW, HIGH, 1, 16),
        ("arrest", 20, 8, NO_OXIMETER, "HR", Condition.LOW, HIGH, 1, 16),
        ("pulseless_activity", 25, 8, EVERY_SENSOR, "ABP_S", Condition.LOW, HIGH, 50, 10),
        ("pulseless_activity", 25, 8, NO_OXIMETER, "ABP_S", Condition.LOW, HIGH, 50, 10),
        ("shock", 60, 30, EVERY_SENSOR, "ABP_S", Condition.LOW, HIGH, 62, 10),
        ("paced_shock", 60, 5, EVERY_SENSOR, "ABP_S", Condition.LOW, HIGH, 62, 10),
        ("paced_shock", 60, 60, EVERY_SENSOR, "ABP_S", Condition.LOW, HIGH, 62, 10),
        ("paced_shock", 74, 60, EVERY_SENSOR, "ABP_S", Condition.LOW, MEDIUM, 80, 45),
        ("pulse_deficit", 190, 3, EVERY_SENSOR, "HR", Condition.HIGH, HIGH, 180, 10),
        ("pulse_deficit", 140, 3, EVERY_SENSOR, "HR", Condition.HIGH, MEDIUM, 135, 45),
        ("heart_block", 20, 2, EVERY_SENSOR, "HR", Condition.LOW, HIGH, 25, 10),
    ],
)
@pytest.mark.parametrize("noise", [CALM, FIBRILLATION, SHIVERING], ids=lambda noise: noise.name)
def test_an_emergency_rings_as_a_limit_alarm(
    noise, kind, level, onset, without, variable, condition, priority, beyond, allowed
):
    sign = 1 if condition is Condition.HIGH else -1
    # Noise takes single readings back inside the limit, and then it is the guarantee on repeats that holds.
    slack = 0 if noise is CALM else 15
    for seed in range(3):
        truths, patient = play(seed, noise, without, Crisis(kind, START, level, onset, LASTS))
        crossed = next(second for second, true in enumerate(truths) if sign * (true[variable] - beyond) > 0)
        rung = [
            alarm.sounded_at / 1000
            for alarm in sounded(patient.take_events())
            if (alarm.variable, alarm.condition) == (variable, condition) and alarm.priority.rank >= priority.rank
        ]
        assert min(rung, default=START + LASTS) <= crossed + allowed + slack, seed
        assert patient.board.ongoing(variable, condition), seed
        assert not [alarm for alarm in patient.board.alarms.values() if alarm.condition is Condition.SENSOR_FAULT], seed


def test_an_alarm_on_a_line_that_is_handled_says_what_else_it_may_be():
    details = []
    for seed in range(3):
        for kind in ("sampling", "flush"):
            _, patient = play(seed, CALM, artefacts=(Artefact(kind, START, 50),))
            details += [each.detail for each in sounded(patient.take_events()) if each.condition in ("low", "high")]
    assert {detail.partition(", or ")[2] for detail in details} == {"blood being taken from the line", "a flush"}


@pytest.mark.parametrize("kind", ["sampling", "flush", "overdamping"])
def test_an_arrest_rings_while_the_line_is_handled(kind):
    _, patient = play(
        0, CALM, crisis=Crisis("arrest", START + 20, 20, 8, LASTS), artefacts=(Artefact(kind, START, LASTS),)
    )
    rung = [alarm for alarm in sounded(patient.take_events()) if (alarm.variable, alarm.priority) == ("HR", HIGH)]
    assert rung[0].condition is Condition.LOW
    assert rung[0].sounded_at / 1000 <= START + 20 + 17
