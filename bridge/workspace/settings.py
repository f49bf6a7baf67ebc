"""How a program is built, run and carved. A workspace remembers these, and later commands go on with them."""

from dataclasses import dataclass
from enum import Enum

# How the runtime is told. The sandbox is no setting: it is lifted for one command, and never remembered.
NO_SANDBOX_VARIABLE = "CARVE_NO_SANDBOX"


class Matching(Enum):
    CONFIRMED = "confirmed"
    SUBSTRING = "substring"  # the paper's: what matches is a slot


@dataclass(frozen=True)
class Settings:
    ubsan: bool = False
    leaks: bool = False
    matching: Matching = Matching.CONFIRMED
    calls: int = 3  # units kept for each function and input
    # Past these, carving a call costs more than starting the program many times.
    max_context_mb: int = 128
    max_context_objects: int = 250_000
    max_len: int = 1 << 20  # bytes that one slot may grow to. The default is the most that AFL++ takes
    timeout: float = 10.0  # seconds for a seed; a run that passes this, repeatably, hangs
    memory_mb: int = 2048
    dictionary: tuple[bytes, ...] = ()  # the user's tokens
    codecs: tuple[str, ...] = ()  # the text of each file of codecs
    # Learnt from the seeds: each name that the program gives to dlopen, and the file, from the program's folder.
    plugins: tuple[tuple[str, str], ...] = ()
