"""What must hold for any bytes, for each parser of ours. test_parsers.py checks it, and so can atheris:

python tests/unit/parsers.py context -max_total_time=60 CORPUS_FOLDER
"""

import os
import sys
import tempfile
from contextlib import nullcontext, suppress
from pathlib import Path

if __name__ == "__main__":
    import atheris

with atheris.instrument_imports(include=["bridge"]) if __name__ == "__main__" else nullcontext():
    from bridge.carving.context import Context
    from bridge.cli.config import read_defaults
    from bridge.cli.main import COMMANDS, load_command
    from bridge.errors import BridgeError, Malformed
    from bridge.slots.model import Unit
    from bridge.system import reports
    from bridge.system.inputs import SystemInput
    from bridge.system.journal import Journal
    from bridge.toolchain.cc import arguments, response
    from bridge.toolchain.cc.linkline import LinkLine
    from bridge.triage.verdicts import Finding
    from bridge.workspace import serial


def context(data):
    """It is refused at once, or all of it can be read."""
    try:
        parsed = Context(data)
    except ValueError:
        return
    for number in range(parsed.object_count):
        parsed.kind(number), parsed.name(number)
        assert len(parsed.read(number, 0, 64)) == min(64, parsed.size(number))
        for target in parsed.pointers(number).values():
            parsed.kind(target.object)
    for number in parsed.streams:
        parsed.kind(number)


def journal(data):
    """The program can scribble on it, so nothing in it may raise."""
    parsed = Journal(data)
    parsed.calls(), parsed.copies(), parsed.comparisons(), parsed.paths("/run")


def sanitizer_report(data):
    text = os.fsdecode(data)
    assert reports.kind_of(text) != ""
    assert all(frame.offset < 1 << 64 for frame in reports.first_stack(text))
    assert reports.with_names(text, lambda frame: ()).count("\n") == text.count("\n")


def workspace_json(data):
    """It is refused, or is written back as it was read."""
    for kind in (Unit, Finding, SystemInput):
        with suppress(Malformed):
            written = serial.dumps(serial.loads(kind, data))
            assert serial.dumps(serial.loads(kind, written)) == written


def command_line(data):
    command = arguments.parse(response.split(os.fsdecode(data.replace(b"\0", b" ").replace(b"@", b""))))
    assert all(isinstance(output, str) for output in command.outputs)
    LinkLine(command)


def settings(data):
    with tempfile.NamedTemporaryFile(buffering=0) as file, suppress(BridgeError):
        file.write(data)
        assert read_defaults(Path(file.name), COMMANDS, load_command).keys() >= COMMANDS.keys()


if __name__ == "__main__":
    atheris.Setup(sys.argv, globals()[sys.argv.pop(1)])
    atheris.Fuzz()
