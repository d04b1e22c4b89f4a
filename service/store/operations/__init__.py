"""Looking after a store: its settings, its room, its clock and its backups."""
