"""The technical alarms beside the guarantees: a refuted sensor, an open line and a delayed feed."""
