"""Recordings of vital signs, read from files as monitors, spreadsheets and archives save them."""

from service.recordings.options import ReadOptions
from service.recordings.recording import Recording, Sample, read

__all__ = ["ReadOptions", "Recording", "Sample", "read"]
