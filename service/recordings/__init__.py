"""Recordings of vital signs, read from files as monitors, spreadsheets and archives save them."""

from service.recordings.options import ReadOptions
from service.recordings.ordering import Sample
from service.recordings.recording import Recording, read

__all__ = ["ReadOptions", "Recording", "Sample", "read"]
