"""Playing a recording into a running service."""
