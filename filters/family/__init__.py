"""The robust regression filters of fixed width."""
