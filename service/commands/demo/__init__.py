"""The service with a simulated ward."""
