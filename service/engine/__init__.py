"""The running service's heart: it takes samples and commands, filters, commits and publishes."""
