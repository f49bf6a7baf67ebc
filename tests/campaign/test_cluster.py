"""`fuzz --cluster`, on a real Dask scheduler and real workers that listen on loopback alone."""

import json
import os
import shutil
import signal
import socket
from contextlib import ExitStack, suppress

import pytest
from campaigns import at_work_below, campaign, descendants, wait_for, wait_until_gone
from support import TIMEOUT_SECONDS, Bench

pytest.importorskip("distributed")
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Cluster:
    def __init__(self, bench, stack):
        self._bench, self._stack = bench, stack
        file = bench.folder / "scheduler.json"
        self.scheduler = self._start("dask", "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", file)

        def address():
            with suppress(OSError, ValueError):
                return json.loads(file.read_text())["address"]

        self.address = wait_for(address, self.scheduler.log.read_text)

    def add_worker(self, name, *hidden, env=None):
        """Where bubblewrap works, the worker cannot see the `hidden` folders."""
        walls = ["bwrap", "--dev-bind", "/", "/", *(word for folder in hidden for word in ("--tmpfs", folder))]
        if not (hidden and shutil.which("bwrap") and self._bench.run(*walls, "true", status=None).returncode == 0):
            walls = []
        options = ("--nthreads", 1, "--no-nanny", "--local-directory", name)
        worker = self._start(*walls, shutil.which("dask"), "worker", self.address, *LOOPBACK, *options, env=env)
        worker.folder = self._bench.folder / name
        wait_for(lambda: "Registered to" in worker.log.read_text(), worker.log.read_text)
        return worker

    def _start(self, *command, env=None):
        variables = {"TMPDIR": str(self._bench.folder), **(env or {})}
        return self._stack.enter_context(self._bench.started(*command, env=variables))


@pytest.fixture
def cluster(tmp_path):
    with ExitStack() as stack:
        yield Cluster(Bench(tmp_path / "cluster"), stack)


def builds_of(worker):
    return {path: path.stat().st_mtime_ns for path in worker.folder.glob("**/builds/*/*")}


def ours_below(worker):
    lines = descendants(worker.pid).values()
    return [line for line in lines if any(mark in line for mark in ("bridge.campaign", "/builds/", "/engine-"))]


@pytest.mark.slow
def test_a_campaign_outlives_a_worker_and_uses_one_that_joins_late(bench, cluster):
    words, private = bench.example("ledger"), (bench.folder, os.environ["CARVE_CACHE"])
    with campaign(bench, "--cluster", cluster.address, *words, jobs=()) as running:
        running.until_said("waiting for workers")
        first = cluster.add_worker("first", *private)
        running.until(lambda: running.count("unit executions"))
        second = cluster.add_worker("second", *private)
        running.until(lambda: at_work_below(second.pid))
        family = running.until(lambda: at_work_below(first.pid))
        os.killpg(first.pid, signal.SIGKILL)
        wait_until_gone(family)
        running.until_said("is left out: it is gone")
        done = running.count("unit executions")
        running.until(lambda: running.count("unit executions") > done)
        running.until_said("CRASH ")
        report = running.interrupt()
    assert {finding["function"] for finding in report["findings"]} == {"tag_account"}
    wait_for(lambda: not ours_below(second), lambda: ours_below(second))
    assert not list(second.folder.glob("**/carve-bridge/scratch/*"))

    # The next campaign sends no build again. When its scheduler dies, it says so.
    builds, done = builds_of(second), report["statistics"]["unit_executions"]
    with campaign(bench, "--cluster", cluster.address, jobs=()) as running:
        running.until(lambda: running.count("unit executions") > done)
        assert builds and builds_of(second) == builds
        cluster.scheduler.kill()
        assert running.process.wait(TIMEOUT_SECONDS) == 2
    assert f"the scheduler at {cluster.address} is gone" in running.output and "Traceback" not in running.output
    wait_for(lambda: not ours_below(second), lambda: ours_below(second))


@pytest.mark.slow
def test_a_cluster_that_cannot_help_gets_a_message(bench, cluster):
    words = bench.example("ledger")
    cluster.add_worker("bare", env={"PATH": "/nowhere", "CARVE_CLANG": ""})
    message = bench.bridge("fuzz", "--cluster", cluster.address, *words, status=2).stderr
    assert "no worker of the cluster can take part" in message and "no llvm-symbolizer" in message
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for scheme in ("tcp", "tls", "unheard-of"):
            address = f"{scheme}://127.0.0.1:{deaf.getsockname()[1]}"
            assert "no Dask scheduler can be reached" in bench.bridge("fuzz", "--cluster", address, status=2).stderr
