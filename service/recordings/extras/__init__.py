"""Formats that are read by a library of their own, which an optional extra installs."""
