"""What a peer sends to the program's socket, and to which.

The messages of a run are one source: each is followed by END. So all that changes a file can change them too, and can
split, join, add and drop them.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from bridge.errors import BridgeError

# runtime/base/format.h has the same three.
MESSAGES_NAME, ENDPOINT_NAME, END = "/messages", "/endpoint", b"~EOM~\n"


def joined(messages: Iterable[bytes]) -> bytes:
    return b"".join(message + END for message in messages)


def split(messages: bytes) -> list[bytes]:
    return messages.removesuffix(END).split(END) if messages else []


def of_file(data: bytes, name: str) -> bytes:
    """A file is one message, unless it ends as a list of them does."""
    if END in data and not data.endswith(END):
        mark = END.decode().strip()
        raise BridgeError(f"{name} holds the line {mark}, which ends a message", "Give its parts with one --send each.")
    return data if END in data else data + END


def choose_endpoint(wanted: str, offered: Sequence[str]) -> str:
    """An endpoint reads "tcp 0.0.0.0 80", "to udp ::1 53" or "unix path". The user names any of its words."""
    for words in (wanted.split(), wanted.split(":")):
        fitting = [endpoint for endpoint in offered if set(words) <= set(endpoint.split())]
        if fitting:
            return min(fitting, key=lambda endpoint: endpoint.startswith("to "))
    advice = f"It has: {'; '.join(offered)}" if offered else "It opens none with these arguments."
    raise BridgeError(f"--send-to {wanted} names no socket of the program", advice)
