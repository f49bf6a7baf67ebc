"""However a campaign ends, it leaves no process and no file behind, and the next one goes on from it."""

import os
import signal
from pathlib import Path

import pexpect
import pytest
from campaigns import at_work_below, campaign, processes, wait_until_gone
from support import TIMEOUT_SECONDS

# Writes, removes and runs whatever its input names.
DESTRUCTIVE = r"""
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
static void act(const char *name) {
    char text[400];
    FILE *file = fopen(name, "w");
    if (file) fclose(file);
    snprintf(text, sizeof text, "%s/new-%.8s", FOLDER, name);
    if ((file = fopen(text, "w"))) fclose(file);
    if ((file = fopen(FOLDER "/precious", "a"))) fputs(name, file), fclose(file);
    remove(FOLDER "/precious");
    if (name[0] == '!') system("touch '" FOLDER "/ran'");
}
int main(void) {
    char line[64] = "";
    if (fgets(line, sizeof line, stdin)) line[strcspn(line, "\n/")] = 0, act(line);
    return 0;
}
"""


def run_folders(family):
    """A fork server's arguments name the folders of its runs and of their reports."""
    words = (word for command in family.values() if "/system\0" in command for word in command.split("\0"))
    return {Path(word) for word in words if word.startswith("/") and Path(word).is_dir()}


def test_ctrl_c_gives_a_summary_and_leaves_no_process(bench):
    with campaign(bench, *bench.example("ledger")) as running:
        running.until(lambda: running.count("unit executions"))
        assert "another campaign is running" in bench.bridge("fuzz", status=2).stderr
        family = running.until(lambda: at_work_below(running.process.pid))
        running.interrupt()
    assert "unit executions: " in running.output and "coverage: " in running.output
    wait_until_gone(family)
    assert not (bench.folder / ".carve/scratch").exists()


@pytest.mark.slow
def test_after_sigkill_no_child_lives_on_and_the_next_campaign_goes_on(bench):
    with campaign(bench, "--function", "tag_account", *bench.example("ledger")) as running:
        running.until_said("CRASH ")
        family = running.until(lambda: at_work_below(running.process.pid))
        folders = run_folders(family)
        running.process.kill()
        wait_until_gone(family)
    assert folders and not any(folder.exists() for folder in folders)
    before = bench.ask("report")
    with campaign(bench) as running:
        running.until(lambda: running.count("unit executions") > before["statistics"]["unit_executions"])
        after = running.interrupt()
    assert after["findings"][0]["id"] == before["findings"][0]["id"]
    assert f"CRASH {before['findings'][0]['id']}" not in running.output
    assert set(before["corpus"]) <= set(after["corpus"])


@pytest.mark.slow
def test_a_worker_that_is_killed_costs_only_its_task(bench):
    with campaign(bench, *bench.example("ledger")) as running:
        family = running.until(lambda: at_work_below(running.process.pid))
        (worker,) = (process for process, command in family.items() if "bridge.campaign.workers.process" in command)
        below = {
            process: family[process]
            for process, parent in processes().items()
            if parent == worker[0] and process in family
        }
        os.kill(worker[0], signal.SIGKILL)
        wait_until_gone(below)
        done = running.count("unit executions")
        running.until(lambda: running.count("unit executions") > done)
        running.process.send_signal(signal.SIGTERM)
        assert running.process.wait(TIMEOUT_SECONDS) == 130
    assert "Traceback" not in running.output and "coverage: " in running.output


def test_nothing_outside_the_workspace_changes(bench):
    def outside():
        paths = (path for path in bench.folder.rglob("*") if ".carve" not in path.parts and path.suffix != ".log")
        return {path: path.is_file() and path.read_bytes() for path in paths}

    bench.build(DESTRUCTIVE, f'-DFOLDER="{bench.folder}"')
    bench.write("precious", "keep this")
    bench.write("seed", "!output\n")
    bench.write("home/.keep", "")
    before, home = outside(), str(bench.folder / "home")
    with campaign(bench, "--stdin", "seed", "--", "./prog", env={"HOME": home, "TMPDIR": home}) as running:
        running.until_fuzzed("main", "act")
        assert running.interrupt()["statistics"]["unit_executions"] > 0
    assert outside() == before


@pytest.mark.slow
def test_a_terminal_gets_a_live_panel_and_its_cursor_back(bench):
    words = ["fuzz", "--jobs", "1", "--seed", "1", "--function", "tag_account", *bench.example("ledger")]
    terminal = pexpect.spawn(
        "env",
        ["-u", "CI", "TERM=xterm", "carve-bridge", *words],
        TIMEOUT_SECONDS,
        cwd=bench.folder,
        dimensions=(24, 60),
    )
    try:
        for text in ("coverage", "at work", "CRASH ", "executions"):
            terminal.expect_exact(text)
        terminal.sendintr()
        terminal.expect_exact("\x1b[?25h")
        terminal.expect_exact("findings: ")
        terminal.expect(pexpect.EOF)
        assert terminal.wait() == 130
    finally:
        terminal.close(force=True)
