"""Calls in other threads and processes, and the whole runs for a `main` that starts them."""

import pytest
from campaigns import campaign, descendants
from support import Bench

from bridge.carving.recorder import survey
from bridge.triage.verdicts import Verdict

WIDE = b"WIDE and much too long\n"


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("workers"))
    bench.build("workers.c", "-pthread")
    bench.write("seed", "first line\nsecond\n")
    return bench


@pytest.fixture
def workers(built, bench):
    built.copy_to(bench.folder)
    return bench


@pytest.mark.parametrize("way", ["pool", "children", "daemon"])
@pytest.mark.slow
def test_a_call_is_carved_with_its_own_threads_storage_and_its_crash_is_lifted(workers, way):
    workers.record(way, "seed", options=["--fixed-args", "--function=take", "--function=main"])
    unit, (main,) = workers.units("take")[0], workers.units("main")
    assert unit["faithful"] and [slot["source"] for slot in unit["slots"]] == ["file"]
    assert not main["faithful"]
    assert "crash" in workers.lift(unit["id"], line=WIDE)
    assert [finding["function"] for finding in workers.ask("report")["findings"]] == ["take"]
    with workers.project() as project:
        survey(project.executor, project.results.input(project.results.input_ids()[0]))
        assert descendants(project.executor.server.pid) == {}


def test_a_unit_does_not_wait_for_a_lock_whose_holder_is_gone(workers):
    workers.record("lock", "seed", options=["--fixed-args", "--function=take_when_free"])
    assert [unit["faithful"] for unit in workers.units("take_when_free")] == [True]


def test_counts_that_differ_from_run_to_run_soon_stop_being_news(workers):
    workers.record("race", "seed", options=["--fixed-args", "--function=main"])
    with workers.project() as project:
        seed, judge = project.results.input(project.results.input_ids()[0]), project.judge(0)
        verdicts = [judge.judge(project.executor.run(seed), seed).verdict for _ in range(60)]
    assert verdicts.count(Verdict.COVERAGE) <= 8


GUARDED = r"""
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
static void *work(void *in) {
    struct { uint32_t magic; char word[12]; } head = {0};
    fread(&head, 1, sizeof head - 1, in);
    if (head.magic * 1u == 0x5eed1e55 && !strcmp(head.word, "opensesame")) abort();
    return NULL;
}
int main(void) {
    pthread_t thread;
    return pthread_create(&thread, NULL, work, stdin) || pthread_join(thread, NULL);
}
"""


@pytest.mark.slow
def test_without_a_unit_of_main_whole_runs_are_guided_by_comparisons_whatever_the_engine(bench):
    bench.build(GUARDED, "-pthread")
    bench.write("seed", "abcdefghijklmn")
    with campaign(bench, "--engine", "afl", "--function", "main", "--stdin", "seed", "--", "./prog") as running:
        running.until(lambda: running.ask_index("SELECT id FROM findings"))
        assert "fuzzed through the fork server" in running.output and "starts a thread" in running.output
        report = running.interrupt()
    assert [(finding["function"], finding["unit"]) for finding in report["findings"]] == [("work", None)]


SIGNALS = r"""
#define _GNU_SOURCE
#include <assert.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>
static pid_t self;
static void *tell(void *unused) { return (void *)(long)kill(self, SIGUSR1); }
int main(void) {
    sigset_t awaited;
    cpu_set_t cores;
    pthread_t thread;
    int number, status, ends[2];
    pid_t child, own;
    self = getpid();
    sigemptyset(&awaited);
    sigaddset(&awaited, SIGUSR1);
    sigprocmask(SIG_BLOCK, &awaited, NULL);
    if (pthread_create(&thread, NULL, tell, NULL) || pipe(ends)) return 3;
    assert(!sigwait(&awaited, &number) && !pthread_join(thread, NULL));
    assert(!sigqueue(self, SIGUSR1, (union sigval){0}) && !sigwait(&awaited, &number));
    assert(!sched_getaffinity(self, sizeof cores, &cores) && getpgid(self) == getpgrp());
    if (!(child = fork())) {
        own = getpid();
        _exit(write(ends[1], &own, sizeof own) < 0 || own == self || getppid() != self);
    }
    assert(read(ends[0], &own, sizeof own) && own == child && wait(&status) == child && !status);
    return getchar() == EOF;
}
"""


def test_process_ids_agree_among_threads_and_children(bench):
    bench.build(SIGNALS, "-pthread")
    assert "warning" not in bench.record(stdin="x").stderr
    assert bench.ask("report")["findings"] == [] and bench.units("tell")
