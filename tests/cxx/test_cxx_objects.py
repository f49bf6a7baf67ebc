"""Contexts and slots for the ways in which C++ holds a value, with both standard libraries."""

import shutil

import pytest
from support import PROGRAMS, Bench

from bridge.carving.replay import replay
from bridge.system.coverage import Coverage
from bridge.system.journal import Ending
from bridge.triage.lifter import Lifter

LINES = (
    "crate\nlemon\na text that is too long for the string itself\nquince\nbyte-vector\nmapped\n1234\nwalnut\n"
    "guard-me\nskipped second-word\nsaffron-view\nspanned-bytes\nnext-one\nlast\n"
)
# The flags, the further argument that makes `std::cin` buffer by itself, and the clang.
BUILDS = {
    "libstdc++": (("-std=c++20", "-O1"), (), "clang"),
    "libc++": (("-std=c++20", "-stdlib=libc++"), (), "clang"),
    "C++11": (("-std=c++11", "-O2"), ("unsynced",), "clang-19"),
}
SLOTS = {
    "Box::weigh": "this->label",
    "through_pointer": "item->label",
    "short_text": "text",
    "long_text": "text",
    "c_text": "text",
    "bytes": "data",
    "in_map": None,
    "next_word": "in",
    "next_line": "objects.txt",
    "from_cin": "stdin",
    "viewed": "text",
    "spanned": "data",
}
LONG = b"a" * 39


@pytest.fixture(scope="module", params=[*list(BUILDS)[:-1], pytest.param("C++11", marks=pytest.mark.slow)])
def recorded(request, tmp_path_factory):
    flags, arguments, clang = BUILDS[request.param]
    bench = Bench(tmp_path_factory.mktemp("objects"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CARVE_CLANG", clang if shutil.which(clang) else "clang")
        if bench.run("carve-c++", *flags, PROGRAMS / "objects.cc", "-o", "prog", status=None).returncode:
            assert request.param == "libc++"
            pytest.skip("libc++ is not installed")
        bench.write("objects.txt", LINES)
        options = ("--calls", 2, "--fixed-args")
        bench.told = bench.record("objects.txt", *arguments, stdin="header\ntyped-line\n", options=options)
        bench.has_views = "-std=c++20" in flags
        yield bench


def test_every_called_function_is_faithful_and_none_is_the_librarys(recorded):
    assert "warning" not in recorded.told.stderr and "not instrumented" not in recorded.told.stderr
    listed = recorded.ask("list")
    assert [unit["divergence"] for unit in listed["units"] if not unit["faithful"]] == []
    assert {row["function"].partition("::")[0] for row in listed["functions"]} == {"shop", "main"}
    assert {row["function"] for row in listed["functions"]} == {unit["function"] for unit in listed["units"]}


def test_a_value_changes_between_short_and_long_with_its_size_and_arrives(recorded):
    with recorded.project() as project:
        units = {unit.function.removeprefix("shop::"): unit for unit in project.units.all()}
        for function, name in SLOTS.items():
            if function in ("viewed", "spanned") and not recorded.has_views:
                continue
            runnable = project.runnable(units[function])
            (slot,) = runnable.unit.slots
            assert name in (None, slot.name), function
            space = b" " * (function == "next_word")
            values = [space + value for value in (LONG + b"!", LONG + b"?", b"!", b"?", LONG * 9, b"a" * 15, b"a" * 22)]
            entries = [runnable.entry([value]) for value in (*values, *values)]
            played = replay(project.executor, runnable.file(), entries, Coverage())
            assert [each.kind for each in played] == ["ABRT", "", "ABRT", "", "", "", ""] * 2, function
            assert {each.ending for each in played} == {Ending.FAILED, Ending.RETURNED}
            for value in values[:3]:
                run, arrived = Lifter(project.executor, runnable).run([(slot, value)])
                assert arrived and (run.failed or not value.endswith(b"!")), (function, value)


def test_guarded_and_thread_local_statics_are_put_back(recorded):
    with recorded.project() as project:
        for unit in (unit for unit in project.units.all() if unit.function == "shop::guarded"):
            runnable = project.runnable(unit)
            played = replay(project.executor, runnable.file(), [runnable.entry([LONG])] * 3, Coverage())
            assert len({(each.ending, each.result) for each in played}) == 1 and played[0].ending is Ending.RETURNED


def test_a_name_stands_for_all_overloads_and_instantiations(recorded):
    def named(pattern):
        return sorted(unit["signature"] for unit in recorded.ask("list", "--function", pattern)["units"])

    assert named("overloaded") == ["shop::overloaded(char const*)", "shop::overloaded(int)"]
    assert named("shop::twice") == ["double shop::twice<double>(double)", "int shop::twice<int>(int)"]
    assert named("shop::Box::weigh") == named("Box::w*") == ["shop::Box::weigh() const"]
    assert "Did you mean twice" in recorded.bridge("list", "--function", "twice<int>", status=2).stderr
    shown = recorded.bridge("show", "through_pointer").stdout
    assert 'shop::through_pointer (item=&{label = "crate"})' in shown and "_Z" not in shown
