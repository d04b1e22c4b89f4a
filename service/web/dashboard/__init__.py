"""The nurse station: static files that use the public API alone."""
