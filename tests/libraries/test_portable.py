"""`export --portable` and regression tests, from a tool on top of a library."""

import json
import re
import shutil
from pathlib import Path

import pytest
from exporting import ADDRESS, COMMON
from support import PROGRAMS, Bench

from bridge.project.regression.text import pieces_of

SOURCES = ("tool/main.c", "tool/show.c", "lib/notes.c")
QUOTE = b"> > a line that is too long\n"


@pytest.fixture(scope="module")
def notes(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("notes") / "checkout")
    shutil.copytree(PROGRAMS / "notes", bench.folder, dirs_exist_ok=True)
    bench.run("carve-cc", "-g", "-O1", "-Ilib", "-DLINE_BYTES=16", *SOURCES, "-o", "prog")
    for number, seed in enumerate(("# one\n", "* two\n", " three")):
        bench.write(f"seeds/{number}", seed)
    bench.record(options=("--function", "main", "--calls", "1", "--seeds", "seeds"))
    bench.add_entries("crashes", QUOTE, b"!")
    bench.bridge("triage", "crashes", status=1)
    done = bench.bridge("export", "--portable", "fuzz", "--oss-fuzz", ".clusterfuzzlite", "--json")
    bench.said, (bench.harness,) = done.stderr, json.loads(done.stdout)["harnesses"]
    return bench


def test_a_harness_makes_the_tools_calls_but_none_that_leaks_or_prints(notes):
    text = Path(notes.harness["source"]).read_text()
    assert notes.harness["function"] == "notes_load" and notes.harness["stability"] == 1
    assert re.findall(r"\b(?:notes|printer)_\w+(?=\()", text) == [
        *("notes_load", "notes_count", "printer_init", "printer_print", "printer_delete")
    ]
    assert "{NOTES_FLAG_TRIM, NOTES_FLAG_TRIM | NOTES_FLAG_UPPER}" in text and "as show.c:8 does" in text
    assert "one of its calls leaks or prints" in notes.said and "carve" not in text
    assert r'"\x3e\x20\x3e\x20"' in Path(notes.harness["dictionary"]).read_text()


def test_a_moved_checkout_builds_them_for_a_replay_for_libfuzzer_and_for_oss_fuzz(notes, bench):
    shutil.copytree(notes.folder, bench.folder, ignore=shutil.ignore_patterns(".carve"), dirs_exist_ok=True)
    assert str(notes.folder) not in (bench.folder / "fuzz/Makefile").read_text()
    compiler = shutil.which("gcc") or "clang"
    done = bench.run("make", "-C", "fuzz", "check", f"CC={compiler}", "WARNINGS=-Wall -Werror")
    assert re.search(r"fuzz_notes_load: [1-9]\d* inputs pass", done.stdout)
    bench.run("make", "-C", "fuzz")
    bench.run("fuzz/build/fuzz/fuzz_notes_load", "-runs=0", "fuzz/corpus/fuzz_notes_load")
    assert "in put_quote" in bench.run("fuzz/build/fuzz/fuzz_notes_load", bench.write("a", QUOTE), status=1).stderr

    source = bench.folder / "lib/notes.c"
    source.write_text(
        source.read_text().replace("notes->text, notes->size);\n}\n\nint pr", "notes->text, 4);\n}\n\nint pr")
    )
    flags, out = f"{COMMON} {ADDRESS}", bench.folder / "out"
    variables = {"CC": "clang", "CXX": "clang++", "CFLAGS": flags, "CXXFLAGS": flags, "OUT": str(out)}
    bench.run("bash", ".clusterfuzzlite/build.sh", env=variables | {"LIB_FUZZING_ENGINE": "-fsanitize=fuzzer"})
    assert {path.name.removeprefix("fuzz_notes_load") for path in out.iterdir()} == {"", ".dict", "_seed_corpus.zip"}
    bench.run(out / "fuzz_notes_load", "a")


def test_exporting_again_keeps_every_edit(notes):
    fuzz = shutil.copytree(notes.folder / "fuzz", notes.folder / "again")
    edited = {fuzz / name: (fuzz / name).read_text() + "\n" for name in ("fuzz_notes_load.c", "Makefile")}
    for path, text in edited.items():
        path.write_text(text)
    (fuzz / "replay.c").unlink()
    corpus = sorted((fuzz / "corpus/fuzz_notes_load").iterdir())
    said = notes.bridge("export", "--portable", "again").stderr
    assert {path: path.read_text() for path in edited} == edited and "again/Makefile is yours" in said
    assert (fuzz / "replay.c").exists() and sorted((fuzz / "corpus/fuzz_notes_load").iterdir()) == corpus


def test_a_regression_test_fails_until_its_bug_is_fixed(notes, bench):
    findings = {finding["function"]: finding for finding in notes.ask("report")["findings"]}
    assert findings["main"]["regression_test"] is None and "own files" in findings["main"]["regression_test_note"]
    notes.bridge("export", "--finding", findings["put_quote"]["id"], bench.folder / "bug")
    test = bench.folder / "bug/regression_test.c"
    assert test.read_text() == Path(findings["put_quote"]["regression_test"]).read_text()
    assert "regression_test.c" in (bench.folder / "bug/README.md").read_text()
    assert not re.search("notes_(count|title|show)", test.read_text())
    library = notes.folder / "lib"
    for room, status in ((16, 1), (4096, 0)):
        flags = ("-Wall", "-Werror", "-fsanitize=address", f"-I{library}", f"-DLINE_BYTES={room}")
        bench.run("clang", *flags, test, library / "notes.c", "-o", "test")
        assert ("in put_quote" in bench.run("./test", status=status).stderr) is bool(status)


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["--portable", "prog"], "prog is a file"),
        (["--portable", "new", "--unit", "1"], "is no unit"),
        (["--portable", "new", "--library", "nowhere"], "names no file"),
        (["--oss-fuzz", "new", "--json"], "--json goes with --portable"),
    ],
)
def test_a_wrong_export_is_refused_and_writes_nothing(notes, words, complaint):
    assert complaint in notes.bridge("export", *words, status=2).stderr
    assert not (notes.folder / "new").exists()


def test_a_long_input_is_written_as_repeated_pieces():
    data = b"<a>" + b"[{" * 5000 + b"x"
    assert list(pieces_of(data)) == [(b"<a>", 1), (b"[{", 5000), (b"x", 1)]
    assert list(pieces_of(b"")) == [(b"", 1)]
