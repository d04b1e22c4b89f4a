"""The service as a process: its socket, its store and its workers."""
