"""Bounds on requests, in size, time and number, and the middleware that applies them and `service.access`."""
