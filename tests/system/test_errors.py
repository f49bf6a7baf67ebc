"""Each kind of memory error is seen, has its place, and repeats on the plain variant. errors.c has the ways."""

import ctypes

import pytest
from recording_support import replay_streams
from support import Bench

from bridge.system.inputs import SystemInput
from bridge.toolchain.private_symbols import missing_symbols

HEAP, STACK = "heap-buffer-overflow", "stack-buffer-overflow"
KINDS = {
    "heap": HEAP,
    "stack": STACK,
    "below": "stack-buffer-underflow",
    "global": "global-buffer-overflow",
    "dynamic": "dynamic-stack-buffer-overflow",
    "freed": "heap-use-after-free",
    "scope": "stack-use-after-scope",
    "returned": "stack-use-after-return",
    "poisoned": "use-after-poison",
    "twice": "double-free",
    "foreign": "bad-free",
    "overlap": "memcpy-param-overlap",
    "negative": "negative-size-param",
    "usable": "bad-malloc_usable_size",
}
IN_LIBC = dict.fromkeys(["stpcpy", "stpncpy", "mempcpy", "memccpy", "wcscpy", "wcsncpy", "wmemset", "wmemmove"], STACK)
IN_LIBC |= dict.fromkeys(["explicit_bzero", "strftime", "swprintf", "wcschr"], HEAP)
IN_LIBC |= dict.fromkeys(["strlcpy", "strlcat"] * hasattr(ctypes.CDLL(None), "strlcpy"), HEAP)
FORTIFIED = dict.fromkeys(["claim", "claim_read", "member", "member_global"], "fortify-buffer-overflow")


def built(folder, *flags):
    bench = Bench(folder)
    bench.build("errors.c", "-w", *flags)
    bench.record(stdin="none x\n", options=["--function", "main"])
    return bench


@pytest.fixture(scope="module")
def errors(tmp_path_factory):
    return built(tmp_path_factory.mktemp("errors"))


def line(way, size=16):
    return f"{way} {'x' * size}\n".encode()


def failure(project, way, size=16):
    run = project.executor.run(SystemInput(stdin=line(way, size)))
    assert run.failed, way
    return run, project.executor.failure(run.kind, run.report)


def passes(project, way, size=3):
    run = project.executor.run(SystemInput(stdin=line(way, size)))
    return run.passed and run.status == 0


def test_each_kind_is_found_in_its_function_and_repeats_on_the_plain_variant(errors):
    with errors.project() as project:
        for way, kind in (KINDS | IN_LIBC).items():
            run, found = failure(project, way)
            assert (found.kind, found.function) == (kind, f"way_{way}")
            assert passes(project, way) and not project.reviewer.refutes(run, None), way
        assert not project.reviewer.why_given_up and not list(missing_symbols(project.build.clang))


def test_a_unit_fails_where_libc_would_overflow(errors):
    with errors.project() as project:
        replays = replay_streams(project, "main", [line(way) for way in (*IN_LIBC, "negative")])
    assert [replay.kind for replay in replays] == [*IN_LIBC.values(), "negative-size-param"]


def test_a_refused_allocation_and_what_only_a_fortified_build_checks_are_no_failures(errors):
    with errors.project() as project:
        assert all(passes(project, way, 16) for way in ("refused", *FORTIFIED, "descriptors"))


def test_an_overwritten_stack_leaves_each_bug_its_own_place(errors):
    with errors.project() as project:
        marks = []
        for way in ("smash", "smash_too"):
            short, long = (failure(project, way, size)[1] for size in (17, 390))
            assert long.function == f"way_{way}" and long.frames[0] == short.frames[0]
            marks.append({*long.marks} & {*short.marks})
        assert all(marks) and marks[0].isdisjoint(marks[1])
        run, astray = failure(project, "astray")
        assert astray.function == "way_astray" and "the last branch before the crash" in run.report


@pytest.mark.parametrize(("way", "said"), [("returned", "stack-use-after-return"), ("wcsncpy", "checks wcsncpy")])
def test_a_finding_says_how_the_users_own_build_shows_it(errors, way, said):
    errors.bridge("-w", way, "record", "--function=main", "--stdin", errors.write(way + ".txt", line(way)), "./prog")
    (finding,) = errors.ask("-w", way, "report")["findings"]
    errors.run("clang", "-w", "-fsanitize=address", "prog.c", "-o", "own")
    shown = errors.run("sh", f"{finding['input']}/run.sh", "own", status=None).stderr
    assert said in shown + " ".join(finding["notes"]) or "in wcsncpy" in shown


def test_what_the_users_fortified_build_stops_is_found(tmp_path):
    bench = built(tmp_path, "-O2", "-D_FORTIFY_SOURCE=2")
    with bench.project() as project:
        for way, kind in (FORTIFIED | {"descriptors": "ABRT", "stpcpy": STACK}).items():
            run, found = failure(project, way)
            assert (found.kind, found.function) == (kind, f"way_{way}")
            assert passes(project, way) and not project.reviewer.refutes(run, None), way
        assert passes(project, "last_member", 300) and project.build.left_out == ()
        assert {one.kind for one in replay_streams(project, "main", list(map(line, FORTIFIED)))} == {
            *FORTIFIED.values()
        }
    assert (
        "buffer overflow detected" in bench.run("sh", "-c", "echo claim xxxxxxxxxxxxxxxx | ./prog", status=None).stderr
    )


def test_a_use_after_return_in_new_code_shows_in_the_lift_of_an_inner_function(bench):
    bench.build("""
        #include <stdio.h>
        static const char *kept = "";
        __attribute__((noinline)) static void keep(const char *text) {
            char own[32];
            if (*text == '^') { snprintf(own, sizeof own, "%s", text); kept = own; }
        }
        int main(void) { char text[32]; if (scanf("%31s", text) == 1) keep(text); return putchar(*kept) < 0; }""")
    bench.record(stdin="marker\n")
    assert "stack-use-after-return" in bench.lift("keep", text=b"^up")
