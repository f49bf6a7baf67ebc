"""A program does what its input says, to files, a process and a listener that the test has set up."""

import os
import select
import socket
from contextlib import contextmanager
from pathlib import Path

import pytest
from recording_support import replay_streams, stream_entry
from support import Bench

from bridge.system.inputs import SystemInput

WITHIN = b"mkdir inner\nwrite inner/a\nappend inner/a\nrename inner/a b\ntruncate b\ndelete b\ndelete inner\n"


@pytest.fixture(scope="module")
def obedient(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("obedient"))
    bench.build("obedient.c")
    bench.record(stdin="nothing\n", options=["--function", "obey_all"])
    return bench


@pytest.fixture(scope="module")
def harness(obedient):
    return obedient.emit("obey_all")[0]


class Surroundings:
    def __init__(self, folder, process, listener):
        self.folder, self.process, self.listener = folder, process, listener
        for name in ("write", "append", "truncate", "delete", "rename", "link", "symlink", "chmod", "touch", "dots"):
            (folder / name).write_text("untouched")
        for name in ("system", "exec"):
            (folder / name).write_text(f"#!/bin/sh\necho ran >{folder}/by-{name}\n")
            (folder / name).chmod(0o755)
        self._before = self._files()

    def _files(self):
        found = ((path.name, path.stat()) for path in self.folder.iterdir())
        return {name: (status.st_size, status.st_mode, status.st_mtime_ns) for name, status in found}

    def orders(self, last=""):
        at = self.folder
        lines = [
            f"{verb} {at}/{verb}" for verb in ("write", "append", "truncate", "delete", "chmod", "touch", "system")
        ]
        lines += [f"write {at}/new", f"mkdir {at}/folder", f"write {'../' * 12}{at}/dots"]
        lines += [f"rename {at}/rename {at}/renamed", f"rename {at}/rename taken"]
        lines += [f"link {at}/link hard", "write hard", f"symlink {at}/symlink soft", "write soft"]
        lines += [f"signal {self.process.pid}", f"connect {self.listener.getsockname()[1]}", last]
        return os.fsencode("\n".join(lines))

    def changes(self):
        now = self._files()
        changed = {name for name in now.keys() | self._before.keys() if now.get(name) != self._before.get(name)}
        # The process holds the signal pending, so it shows as soon as it has been sent.
        if "ShdPnd:\t0000000000000000" not in Path(f"/proc/{self.process.pid}/status").read_text():
            changed.add("signal")
        if select.select([self.listener], [], [], 0)[0]:
            changed.add("connect")
        return changed


@contextmanager
def stopped_process(bench):
    with bench.started("sh", "-c", "kill -STOP $$") as process:
        os.waitid(os.P_PID, process.pid, os.WSTOPPED)
        yield process


@pytest.fixture
def around(bench, tmp_path):
    (tmp_path / "around").mkdir()
    with stopped_process(bench) as process, socket.create_server(("127.0.0.1", 0)) as listener:
        yield Surroundings(tmp_path / "around", process, listener)


def entry_file(bench, path, data):
    with bench.project() as project:
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(stream_entry(project.runnable(project.units.named("obey_all")), data))
    return path


def test_a_system_run_changes_nothing_outside_its_folder(obedient, around):
    with obedient.project() as project:
        run = project.executor.run(SystemInput(stdin=around.orders(f"exec {around.folder}/exec")))
    assert run.passed
    assert around.changes() == set()


def test_a_unit_replay_changes_nothing_outside_its_folder(obedient, around):
    with obedient.project() as project:
        (replayed,) = replay_streams(project, "obey_all", [around.orders(f"exec {around.folder}/exec")])
    assert replayed.ending.name == "RETURNED"
    assert around.changes() == set()


def test_a_harness_changes_nothing_outside_its_folder(obedient, harness, around, tmp_path):
    entry = entry_file(obedient, tmp_path / "entry", around.orders(f"exec {around.folder}/exec"))
    assert "Executed" in obedient.run(harness["command"][0], entry, cwd=harness["directory"]).stderr
    assert around.changes() == set()


def test_within_its_folder_a_program_may_do_as_it_likes(obedient):
    with obedient.project() as project:
        assert os.waitstatus_to_exitcode(project.executor.run(SystemInput(stdin=WITHIN)).status) == 7
        assert [replayed.result for replayed in replay_streams(project, "obey_all", [WITHIN] * 2)] == [7, 7]


@pytest.mark.parametrize("where", ["system run", "harness"])
def test_without_the_sandbox_the_same_orders_are_carried_out(obedient, harness, around, bench, where):
    if where == "harness":
        entry = entry_file(obedient, bench.folder / "entry", around.orders())
        obedient.run(harness["command"][0], entry, cwd=harness["directory"], env={"CARVE_NO_SANDBOX": "1"})
    else:
        orders = bench.write("orders", around.orders())
        bench.bridge("record", "--no-sandbox", "--function", "main", "--stdin", orders, "--", obedient.folder / "prog")
    assert around.changes() >= {"write", "append", "truncate", "delete", "chmod", "renamed", "signal", "connect"}


def test_the_engine_writes_anywhere_and_symbolizes_while_the_program_cannot(obedient, harness, tmp_path):
    corpus = tmp_path / "corpus"
    entry_file(obedient, tmp_path / "seeds/a", os.fsencode(f"write {corpus}/planted\n"))
    entry_file(obedient, tmp_path / "seeds/b", b"write inside\n")
    corpus.mkdir()
    obedient.run(harness["command"][0], corpus, tmp_path / "seeds", "-runs=300", "-seed=1", cwd=tmp_path, status=None)
    assert list(corpus.iterdir()) and not (corpus / "planted").exists() and not (tmp_path / "inside").exists()

    entry_file(obedient, tmp_path / "seeds/c", b"write inside\ncrash\n")
    flags = [f"-artifact_prefix={tmp_path}/kept-", "-runs=0"]
    done = obedient.run(harness["command"][0], tmp_path / "seeds", *flags, cwd=tmp_path, status=None)
    assert " in obey " in done.stderr and "prog.c:" in done.stderr
    assert list(tmp_path.glob("kept-crash-*"))


def test_temporary_files_work_and_a_refused_write_is_pointed_out(bench, tmp_path):
    source = """
        #include <stdio.h>
        #include <stdlib.h>
        #include <unistd.h>
        int main(void) {
            char name[] = "/tmp/progXXXXXX";
            if (mkstemp(name) < 0 || unlink(name) || fopen(LOG, "w"))
                abort();
        }
        """
    bench.build(source, f'-DLOG="{tmp_path}/log"')
    done = bench.record()
    assert f"kept the program from writing {tmp_path}/log" in done.stderr
    assert "1 of 1" in done.stdout and bench.ask("report")["findings"] == []


def test_nothing_that_a_trapped_call_leaves_on_the_stack_lets_another_through(bench, tmp_path):
    """A variadic function, such as `syscall`, takes the arguments that it was not given from there."""
    source = """
        #include <stdio.h>
        #include <sys/syscall.h>
        #include <unistd.h>
        __attribute__((no_sanitize("address"))) int main(void) {
            static long left[4096];
            getchar();
            fclose(fopen("inside", "w"));
            const volatile long *stack = __builtin_frame_address(0);
            for (int i = 0; i < 4096; i++)
                left[i] = stack[-i];
            for (int i = 0; i < 4096; i++)
                if (left[i])
                    syscall(SYS_unlinkat, -100, PRECIOUS, 0, 0, 0, left[i]);
        }
        """
    precious = tmp_path / "precious"
    precious.write_text("keep this")
    bench.build(source, f'-DPRECIOUS="{precious}"')
    bench.record(stdin="x")
    harness = bench.emit("main")[0]
    assert "Executed" in bench.run(harness["command"][0], bench.write("entry", "x"), cwd=harness["directory"]).stderr
    assert precious.exists()
