"""Packs a system input into the job that runtime/server/launch.c reads."""

from __future__ import annotations

import os

from bridge.system.inputs import SystemInput
from bridge.system.jobs import Want
from bridge.system.messages import ENDPOINT_NAME, MESSAGES_NAME
from bridge.system.target import Target
from bridge.system.wire import Packed, pack, pack_list

# What a run has besides the recorded variables. The caller's own would make results depend on who asks.
_BASE_VARIABLES = {"PATH": b"/usr/local/bin:/usr/bin:/bin", "HOME": b".", "TMPDIR": b"."}


def named_inputs(system_input: SystemInput) -> list[tuple[str, bytes]]:
    inputs = [("", system_input.stdin), *((file.name, file.data) for file in system_input.files)]
    if system_input.messages is not None:
        inputs += (MESSAGES_NAME, system_input.messages), (ENDPOINT_NAME, os.fsencode(system_input.endpoint))
    return inputs


def files_of(system_input: SystemInput) -> Packed:
    return pack_list(named_inputs(system_input))


def wants_of(system_input: SystemInput) -> Want:
    return Want.NOTHING if system_input.messages is None else Want.MESSAGES


def launch_of(
    target: Target, system_input: SystemInput, work: Packed, terminal: str = "", other_build: str = ""
) -> Packed:
    """What follows the files in a job."""
    variables = _BASE_VARIABLES | dict(system_input.variables)
    return pack(
        terminal,
        other_build,
        target.executable + "\0",
        b"".join(word + b"\0" for word in (os.fsencode(target.name), *system_input.arguments)),
        b"".join(b"%s=%s\0" % (name.encode(), value) for name, value in variables.items()),
        work,
    )
