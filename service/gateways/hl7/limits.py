"""The bedside's alarm limits, from OBX-7, as changes to a patient's."""

from collections.abc import Mapping

from alarms import Limits
from service.gateways.sources import Measurement


def adopted(readings: list[Measurement], limits: Mapping[str, Limits]) -> tuple[dict[str, dict[str, float]], list[str]]:
    """The changes that would make `limits` equal to the readings' own, and notes of those that cannot be made."""
    changes, notes = {}, []
    # Of several sensors, the preferred one's limits count.
    ranked = sorted(readings, key=lambda each: (each.channel.stand_in, each.channel.rank, each.port), reverse=True)
    for reading in {each.variable.name: each for each in ranked}.values():
        name, (low, high) = reading.variable.name, reading.limits
        given = {side: limit for side, limit in (("low", low), ("high", high)) if limit is not None}
        current = limits.get(name, Limits())
        try:
            # From zero up is the range of a display or a sensor. As a limit it would never ring.
            if low is not None and low <= 0 and (current.low or 0) > 0:
                raise ValueError("expected a low limit above 0")
            if current.changed(given, reading.variable) != current:
                changes[name] = given
        except ValueError as error:
            notes.append(f"OBX-7 of {name} is not adopted: {error}")
    return changes, notes
