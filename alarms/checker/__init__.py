"""A slow, obvious check of the guarantees of `docs/safety.md`.

It is written from their sentences and shares no code with the rules. It sees what goes into a patient's pipeline
(readings and staff actions) and what comes out (events, and the limits and standbys on show). It is also told when each
reading was really taken, and by which device, so it has nothing to guess.
"""

from alarms.checker.channels import Sample
from alarms.checker.checker import Broken, Checker

__all__ = ["Broken", "Checker", "Sample"]
