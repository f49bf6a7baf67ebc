"""The manual: its reference against --help, its example of settings, its links and its figures."""

import re

import pytest
from click.testing import CliRunner
from manual import DOCS, README, SECTIONS, blocks

from benchmarks.publish import TABLES, edited_blocks, without_blocks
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


def test_each_link_leads_to_a_heading_and_the_readme_lists_each_page():
    for page in (README, *DOCS.glob("*.md")):
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text()) if anchor else []
            anchors = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
            assert target.exists() and anchor in (*anchors, ""), (page.name, path, anchor)
        assert page == README or f"(docs/{page.name})" in README.read_text()


def test_the_figures_are_as_the_benchmarks_wrote_them():
    assert edited_blocks(TABLES.read_text()) == edited_blocks(README.read_text()) == []
    assert "---:" not in without_blocks("".join(page.read_text() for page in DOCS.glob("*.md")))
