"""The reference against --help, and the manual's example of settings."""

import re

import pytest
from click.testing import CliRunner
from manual import SECTIONS, blocks

from bridge.cli.config import read_defaults
from bridge.cli.main import COMMANDS, cli, load_command


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_the_reference_has_the_flags_that_help_has(command):
    options = CliRunner().invoke(cli, [*command.split(), "--help"]).output.partition("\nOptions:")[2]
    offered = re.findall(r"(?:^  (?:-\w, )?|^  --\S+ / )(--[\w-]+)", options.replace(" / ", "\n  "), re.MULTILINE)
    text = SECTIONS[command] + SECTIONS["Describing a run"] * ("(#describing-a-run)" in SECTIONS[command])
    documented = re.findall(r"`(--[\w-]+)", "".join(re.findall(r"^\| `-[^|]*", text, re.MULTILINE)))
    assert {*documented, "--help"} == set(offered)


def test_the_example_of_settings_is_accepted(bench):
    defaults = read_defaults(bench.write("carve.toml", *blocks("formats.md", "toml")), COMMANDS, load_command)
    assert defaults["fuzz"]["seconds"] == 900 and defaults["record"]["program"][0] == "./prog"
