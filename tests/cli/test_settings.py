"""carve.toml, shell completion, and how much a command loads."""

import codecs
import sys

import pytest
from support import Bench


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
        ("report --sa", ["--sarif", "--sarif-suppressed"]),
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
