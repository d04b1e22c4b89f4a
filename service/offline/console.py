"""What the offline commands print about a file."""

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from service.recordings import Recording


def print_notes(recording: "Recording") -> None:
    """Print the notes not yet printed. Call this after a pass too, as a pass can add some."""
    for note in recording.notes:
        print(f"{recording.path.name}: {printable(note)}", file=sys.stderr)
    recording.notes.clear()


def printable(text: str) -> str:
    """Text from a file, with nothing in it that a terminal would obey."""
    return "".join(character if character.isprintable() else " " for character in text)
