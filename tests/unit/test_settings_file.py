"""Reading carve.toml."""

import pytest

from bridge.cli.config import read_defaults
from bridge.cli.main import COMMANDS, load_command
from bridge.errors import BridgeError

TEXT = """workspace = "café"  # here
memory_mb = 512
env = { MODE = "fast" }
program = "./prog 'a b'"

[fuzz]
memory-mb = 256
time = 1.5
"""


def read(tmp_path, data):
    (tmp_path / "carve.toml").write_bytes(data)
    return read_defaults(tmp_path / "carve.toml", COMMANDS, load_command)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le"])
def test_marks_and_line_endings_do_not_change_the_settings(tmp_path, encoding, ending):
    defaults = read(tmp_path, ("\ufeff" + TEXT.replace("\n", ending)).encode(encoding))
    shared = {"env": ["MODE=fast"], "program": ["./prog", "a b"]}
    assert defaults["workspace"] == "café"
    assert defaults["record"] == {"memory_mb": 512, **shared}
    assert defaults["fuzz"] == {"memory_mb": 256, "seconds": 1.5, **shared}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"timout = 3", "unknown key timout\n  Did you mean timeout?"),
        (b"[fuzz]\njbos = 3", "unknown key jbos in [fuzz]\n  Did you mean jobs?"),
        (b"[fuz]\njobs = 3", "Did you mean fuzz?"),
        (b'html = "a.html"', "Put it under a line [report]"),
        (b'[fuzz]\nworkspace = "a"', "above the first table"),
        (b"fuzz = 3", "fuzz names a command"),
        (b"jobs = true", "a whole number"),
        (b'time = "60"', "a number, with no quotes"),
        (b"time = nan", "time cannot be nan"),
        (b'ubsan = "no"', "true or false"),
        (b"seeds = [1]", "a string in quotes, or a list"),
        (b'stdin = "a\\u0000"', "stdin cannot be"),
        (b"workspace = 1", "workspace must be"),
        (b"jobs = 0", "jobs: 0 is not in the range"),
        (b'engine = "honggfuzz"', "'libfuzzer'"),
        (b"no_sandbox = true", "Give --no-sandbox on the command line"),
        (b"jobs = 1\nengine = afl", "line 2"),
        (TEXT.encode("latin-1"), "line 1 is not in UTF-8"),
        ("jobs = 1".encode("utf-16-le"), "no byte-order mark"),
    ],
)
def test_a_wrong_setting_is_named_with_its_remedy(tmp_path, data, message):
    with pytest.raises(BridgeError) as caught:
        read(tmp_path, data)
    assert message in str(caught.value)
