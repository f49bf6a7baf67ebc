"""Where throwaway folders go: into memory if that has room, since each run writes its files anew."""

import os
import tempfile

MEMORY = "/dev/shm"
# Four files of the largest size that a run may write.
USUAL_BYTES = 256 << 20
# With less, a write may have failed already.
_NEARLY_FULL_BYTES, _NEARLY_FULL_FILES = 1 << 20, 16
_filled: set[str] = set()


def scratch_parent(needed: int = USUAL_BYTES) -> str:
    """The first with that much room, or else the one with most. One that a run has filled comes last."""
    places = [place for place in (MEMORY, tempfile.gettempdir(), "/var/tmp") if os.access(place, os.W_OK | os.X_OK)]
    return max(places, key=lambda place: (os.path.realpath(place) not in _filled, min(room_in(place), needed)))


def avoid(parent: str) -> None:
    _filled.add(parent)


def room_in(folder: str) -> int:
    status = os.statvfs(folder)
    return 0 if status.f_files and status.f_favail < _NEARLY_FULL_FILES else status.f_bavail * status.f_frsize


def is_full(folder: str) -> bool:
    return room_in(folder) < _NEARLY_FULL_BYTES


def note_on_memory() -> str:
    """Empty if it has room, or is not there."""
    if (parent := scratch_parent()) == MEMORY or not os.access(MEMORY, os.W_OK):
        return ""
    return f"{MEMORY} has only {room_in(MEMORY) >> 20} MB of space, so runs use {parent}, which may be slower"
