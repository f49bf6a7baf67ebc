"""carve.toml, shell completion, and how much a command loads."""

import codecs
import sys

import pytest
from support import Bench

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


@pytest.fixture(scope="module")
def configured(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("configured"))
    bench.example("ledger")
    settings = 'workspace = "ws"\nprogram = ["./prog"]\nseeds = "seeds"\nfunction = "tag_account"\n'
    bench.write("carve.toml", codecs.BOM_UTF8 + settings.replace("\n", "\r\n").encode())
    bench.bridge("record")
    return bench


def test_the_file_alone_describes_a_run(configured):
    assert {unit["function"] for unit in configured.units()} == {"tag_account"}
    assert (configured.folder / "ws/format").exists() and not (configured.folder / ".carve").exists()


def test_flags_take_precedence(configured):
    configured.write("other.txt", "open a\nsplit a 41\n")
    configured.bridge("-w", "flags", "record", "--stdin", "other.txt", "--function", "split_balance")
    (unit,) = configured.ask("-w", "flags", "list")["units"]
    assert unit["function"] == "split_balance"
    assert len(configured.ask("-w", "flags", "report")["corpus"]) == 1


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


def test_a_wrong_file_stops_a_command_before_it_changes_anything(bench):
    bench.write("ci.toml", "timout = 3")
    assert "ci.toml: unknown key" in bench.bridge("--config", "ci.toml", "record", "--", "true", status=2).stderr
    assert "absent.toml: No such file" in bench.bridge("--config", "absent.toml", "list", status=2).stderr
    assert not (bench.folder / ".carve").exists()


def test_slips_on_the_command_line_are_explained(bench):
    assert "It goes before the command" in bench.bridge("report", "-w", "other", status=2).stderr
    assert "not a number" in bench.bridge("record", "--timeout", "nan", "--", "true", status=2).stderr
    assert "Did you mean report?" in bench.bridge("reprot", status=2).stderr
    assert "--stdin was given, but no program" in bench.bridge("fuzz", "--stdin", "seed", status=2).stderr


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("rep", ["report", "replay"]),
        ("report --sa", ["--sarif"]),
        ("emit --engine li", ["libfuzzer"]),
        ("emit --function sp", ["split_balance"]),
        ("-w absent emit --function sp", []),
        ("report --html r", ["-o default"]),
    ],
)
def test_bash_completes(configured, line, offered):
    script = f"""eval "$(carve-bridge completion bash)"
        compopt() {{ echo "$1 $2"; }}
        COMP_WORDS=(carve-bridge {line}) COMP_CWORD={len(line.split())}
        _carve_bridge_completion carve-bridge
        for word in "${{COMPREPLY[@]}}"; do echo "$word"; done"""
    assert configured.run("bash", "-c", script).stdout.splitlines() == offered


def test_fish_and_zsh_complete_too(configured):
    fish = "carve-bridge completion fish | source; complete -C 'carve-bridge rep'"
    zsh = """autoload compinit; compinit -Du; eval "$(carve-bridge completion zsh)"
        _describe() { print -l ${completions_with_descriptions%%:*} }
        words=(carve-bridge rep) CURRENT=2; $_comps[carve-bridge]"""
    for shell, script in (("fish", fish), ("zsh", zsh)):
        lines = configured.run(shell, "-c", script, status=None).stdout.splitlines()
        assert sorted(line.split()[0] for line in lines) == ["replay", "report"], shell


@pytest.mark.parametrize(
    ("command", "unwanted"),
    [
        ("--help", {"bridge.workspace.workspace", "bridge.cli.options", "rich", "jinja2", "llvmlite"}),
        ("list", {"bridge.toolchain.build", "rich", "jinja2", "llvmlite"}),
        ("report", {"bridge.toolchain.build", "rich", "jinja2", "llvmlite"}),
    ],
)
def test_commands_that_only_read_do_not_load_what_builds(configured, bench, command, unwanted):
    start = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); import bridge.cli.main as m; m.main()"
    loaded = bench.run(sys.executable, "-c", start, "-w", configured.folder / "ws", command).stdout.split()
    assert "click" in loaded and not unwanted & set(loaded)
