"""A clinician's blind review of alarms: which to show, the screen, and the verdicts."""
