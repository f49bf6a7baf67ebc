"""ccache reuses an object if the preprocessor's output is the same. Ours also hold the source as ASan sees it."""

import hashlib
import os
import re
import sys

from bridge.toolchain.cc import flags
from bridge.toolchain.cc.arguments import Command, Input, Option
from bridge.toolchain.cc.runner import Runner

_ENTERED_FILE = re.compile(rb'^# 1 "[^<].*" 1.*\n', re.MULTILINE)


def preprocess(runner: Runner, command: Command, arguments: list[str]) -> int:
    """Adds a digest of that source to clang's output, and names its headers, so that ccache watches them too."""
    if status := runner.wait(runner.start(arguments)):
        return status
    items: list[Option | Input] = [option for option in command.options if option.name != "-E"]
    chosen = flags.preprocessor_flags(Command(items), "-fsanitize=address")
    _, text = runner.capture([*chosen, "-E", "-x", command.sources[0].language, command.sources[0].path])
    more = b"".join(dict.fromkeys(_ENTERED_FILE.findall(text)))
    more = re.sub(rb'" 1\b', b'"', more) + b"/* %s */\n" % hashlib.sha256(text).hexdigest().encode()
    named = [option.value for option in command.options if option.name == "-o" and option.value != "-"]
    with open(named[-1] if named else os.dup(sys.stdout.fileno()), "ab") as output:
        output.write(more)
    return 0
