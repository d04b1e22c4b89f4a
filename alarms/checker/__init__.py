"""A slow, obvious check of the nine guarantees of `docs/safety.md`.

It is written from their sentences and shares no code with the rules. It sees only what goes into a patient's pipeline
(readings and staff actions) and what comes out (events, and the limits and standbys on show).
"""

from alarms.checker.checker import Broken, Checker, Sample

__all__ = ["Broken", "Checker", "Sample"]
