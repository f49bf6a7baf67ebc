"""Small changes to a string that are likely to get as far as the string itself did."""

import string

_CLASSES = tuple(
    text.encode() for text in ("abcdef", "ABCDEF", string.ascii_lowercase, string.ascii_uppercase, "123456789")
)


def neighbour(byte: int, alphabet: bytes | None = None) -> int:
    """Another byte of the same class."""
    for group in (*_CLASSES, alphabet or b""):
        if byte in group:
            following = group[(group.index(byte) + 1) % len(group)]
            if not alphabet or following in alphabet:
                # The last of an alphabet of digits would give a zero, which a number drops at its start.
                return following or group[-2]
    return (byte + 1) % 256


def with_neighbour(value: bytes, at: int, alphabet: bytes | None) -> bytes:
    return value[:at] + bytes([neighbour(value[at], alphabet)]) + value[at + 1 :]


def insert(value: bytes, at: int, more: bytes) -> bytes:
    return value[:at] + more + value[at:]


def filler(value: bytes, at: int, count: int) -> bytes:
    """What to insert at a place: the byte before it, or at the start one that is no leading zero."""
    return (value[at - 1 : at] if at else bytes([max(value, default=ord("a"))])) * count


def resized(value: bytes, at: int, size: int, stride: int = 1) -> bytes:
    """Grows at `at`, or shrinks around it. An array of wider elements gets copies of its last."""
    change = size - len(value)
    if change >= 0 and stride > 1:
        return insert(value, at, value[-stride:] * (change // stride))
    if change >= 0:
        return insert(value, at, filler(value, at, change))
    start = max(0, at + change)
    return value[:start] + value[start - change :]


def end_of_last_word(value: bytes) -> int:
    return next((at + 1 for at in reversed(range(len(value))) if value[at : at + 1].isalnum()), len(value))
