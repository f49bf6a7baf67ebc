"""A bug report for someone who has nothing of ours: the input, the trace, and how to build a program that shows it."""

from __future__ import annotations

import os
import re
import shlex
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from bridge.engines.templates import render
from bridge.errors import BridgeError
from bridge.printable import printable
from bridge.processes import run_tool
from bridge.project.project import Project
from bridge.report.sources import source_root
from bridge.system.folders import write_input
from bridge.system.inputs import SystemInput
from bridge.system.keys import key_names
from bridge.system.reports import FORTIFIED
from bridge.system.sanitizer import FOR_ANY_BUILD
from bridge.toolchain.bundle import Module
from bridge.toolchain.cc.arguments import CXX_MODE
from bridge.toolchain.cc.flags import HEADER_OPTIONS
from bridge.toolchain.checked import UNDEFINED_FLAGS
from bridge.toolchain.commons import has_commons
from bridge.toolchain.fuzz_target import MAIN_FILE, is_glue
from bridge.toolchain.plain import FLAGS
from bridge.triage.verdicts import Category, Detector, Finding

PROGRAM = "program"
_UNDEFINED_FLAGS = ("-fsanitize=undefined", "-fno-sanitize-recover=all")
_WARNING_FLAGS = {
    Detector.UNDEFINED: ("-O0", *UNDEFINED_FLAGS),
    Detector.LEAKS: ("-O0", "-fsanitize=address"),
    Detector.UNINITIALIZED: ("-O0", "-fsanitize=memory", "-fsanitize-memory-track-origins"),
    Detector.FAILED_CALLS: FLAGS,
}
# ASan does not check common variables.
_WITHOUT_COMMONS = ("-fno-common", "-Wl,--allow-multiple-definition")
# What follows the summary is the state of our process.
_SHADOW = re.compile(r"^Shadow bytes around.*", re.MULTILINE | re.DOTALL)
_LONGEST_SHOWN_WORD = 200


def check_folder(folder: Path) -> None:
    is_ours = all((folder / name).is_file() for name in ("input.json", "build.sh", "README.md"))
    if folder.exists() and not is_ours and (not folder.is_dir() or any(folder.iterdir())):
        raise BridgeError(f"{folder} is there already, and is no bug report", "Name a new or an empty folder.")


def write_bug_report(project: Project, finding: Finding, test: Path | None, folder: Path) -> list[str]:
    """`test` is its regression test. Returns what its sender should know."""
    program, failing = project.build.program, project.results.finding_input(finding)
    main = project.graph.functions.get(project.graph.index.get("main", -1))
    root = source_root(main.file if main and not is_glue(main.file) else program.modules[0].file)
    driver = project.workspace.driver_source(failing.arguments) if project.library else None
    flags = [
        "-g",
        "-fno-omit-frame-pointer",
        *FLAGS,
        *_UNDEFINED_FLAGS * (finding.failure.kind == "undefined-behavior"),
    ]
    if finding.failure.kind == FORTIFIED:  # ASan's own printf would drop the check
        flags = ["-g", "-O2"]
    if finding.category is Category.WARNING:
        flags = ["-g", "-fno-omit-frame-pointer", *_WARNING_FLAGS[Detector.of(finding.failure)]]
    if "global" in finding.failure.kind and any(has_commons(m.source, m.flags) for m in program.modules):
        flags += _WITHOUT_COMMONS
    trace = _without_local_paths(project, os.fsdecode(project.results.report(finding)), root)
    build, commit = list(_build_lines(project, flags, root, driver)), _commit(root)
    text = render(
        "bug-report/README.md",
        program=os.path.basename(project.name),
        failure=finding.failure,
        notes=finding.notes,
        keys=key_names(failing.stdin) if failing.terminal else "",
        rating=project.results.rating(finding),
        compiler=project.build.clang.version.splitlines()[0],
        commit=commit,
        flags=shlex.join(flags),
        build=build[0] if len(build) == 1 else "",
        has_plugins=bool(project.settings.plugins),
        command=_command(failing, ":".join(filter(None, (FOR_ANY_BUILD, finding.options)))),
        test=test.name if test else "",
        trace=printable(trace),
    )
    with_new_name = folder.absolute().with_name(f".{folder.absolute().name}.new")
    shutil.rmtree(with_new_name, ignore_errors=True)
    write_input(failing, with_new_name, finding.options, driver)
    for name, contents in {
        "README.md": text,
        "report.txt": trace,
        "build.sh": render("bug-report/build.sh", lines=build),
    }.items():
        (with_new_name / name).write_bytes(os.fsencode(contents))
    if test:
        shutil.copyfile(test, with_new_name / test.name)
    for native in program.natives:
        (with_new_name / "objects").mkdir(exist_ok=True)
        (with_new_name / "objects" / native.name).write_bytes(native.data)
    for earlier in ("files", "objects"):
        shutil.rmtree(folder / earlier, ignore_errors=True)
    shutil.copytree(with_new_name, folder, dirs_exist_ok=True)
    shutil.rmtree(with_new_name)
    return list(_cautions(project, commit))


def _build_lines(project: Project, flags: list[str], root: Path, driver: Path | None) -> Iterator[str]:
    """They run in the root of the sources, and write to `$out`."""
    program = project.build.program
    modules = [module for module in program.modules if not module.plugin and module.directory != "/"]
    modules = [module for module in modules if not is_glue(module.file) or module.file == str(driver)]

    def compiler(module: Module) -> str:
        own = (
            word
            for word in (*_options(module, root, any(flag.startswith("-fsanitize=") for flag in flags)), *module.flags)
            if word not in (CXX_MODE, "-fcommon" if "-fno-common" in flags else CXX_MODE)
            and not word.startswith("-DLLVMFuzzer")
        )
        return shlex.join(["clang++" if module.is_cxx else "clang", *flags, "-w", *own])

    def inside(flag: str) -> str:
        return '"$PWD"'.join(shlex.quote(part) if part else "" for part in flag.split(str(root)))

    sources = [
        f'"$out"/driver{Path(m.file).suffix}' if is_glue(m.file) else shlex.quote(os.path.relpath(m.file, root))
        for m in modules
    ]
    link = [f'"$out"/objects/{shlex.quote(native.name)}' for native in program.natives]
    # Its shared libraries are linked in, and with them code that its own build throws away.
    link += ["-Wl,--allow-multiple-definition", "-Wl,--unresolved-symbols=ignore-all"] * bool(program.own_libraries)
    link += ["-fsanitize=fuzzer"] * any(module.file == MAIN_FILE for module in program.modules)
    link += [*map(inside, program.link_flags), f'-o "$out/{PROGRAM}"']
    if len(set(map(compiler, modules))) == 1:
        yield " ".join([compiler(modules[0]), *sources, *link])
        return
    for number, (module, source) in enumerate(zip(modules, sources, strict=True)):
        yield f'{compiler(module)} -c {source} -o "$work/{number:04}.o"'
    yield " ".join([shlex.join(["clang++" if program.cxx_library else "clang", *flags]), '"$work"/*.o', *link])


def _options(module: Module, root: Path, has_asan: bool) -> Iterator[str]:
    """Fortified calls would hide an overflow from ASan."""
    words = module.options or ()
    for before, word in zip(("", *words), words, strict=False):
        path = os.path.normpath(os.path.join(module.directory, word))
        if before in HEADER_OPTIONS and os.path.exists(path) and not path.startswith("/usr/"):
            yield os.path.relpath(path, root)
        else:
            yield word
    yield from ["-U_FORTIFY_SOURCE"] * (has_asan and any("_FORTIFY_SOURCE" in word for word in words))


def _without_local_paths(project: Project, report: str, root: Path) -> str:
    files = {function.file for function in project.graph.functions.values()} | {
        m.file for m in project.build.program.modules
    }
    for file in sorted((file for file in files if file and not file.startswith("/usr/")), key=len, reverse=True):
        report = report.replace(file, os.path.relpath(file, root))
    report = _SHADOW.sub("", report).replace(f"{root}/", "")
    return re.sub(r"\(/[^\s()]*/([^\s()/]+\+0x[0-9a-f]+)\)", r"(\1)", report).strip("\n") + "\n"


def _command(failing: SystemInput, options: str) -> str:
    """What run.sh comes to, in the folder `files`. Empty if that cannot be said in one line."""
    variables = [f"{name}={os.fsdecode(value)}" for name, value in failing.variables]
    words = ["env", f"ASAN_OPTIONS={options}", *variables, "PROGRAM", *map(os.fsdecode, failing.arguments)]
    is_plain = all(word.isascii() and word.isprintable() and len(word) < _LONGEST_SHOWN_WORD for word in words)
    if not is_plain or failing.terminal or failing.messages is not None:
        return ""
    line = shlex.join(words).replace(" PROGRAM", f" {'../' * bool(failing.files) or './'}{PROGRAM}", 1)
    return f"cd files && {line} < ../stdin" if failing.files else f"{line} < stdin"


def _commit(root: Path) -> str:
    with suppress(BridgeError):
        commit = run_tool(["git", "rev-parse", "HEAD"], "find the commit", cwd=root).decode().strip()
        changed = run_tool(["git", "status", "--porcelain", "--untracked-files=no"], "list the changes", cwd=root)
        return commit + ", with changes that are not committed" * bool(changed)
    return ""


def _cautions(project: Project, commit: str) -> Iterator[str]:
    program = project.build.program
    files = [module.file for module in program.modules if module.directory != "/"]
    if not commit:
        yield "the sources are in no git repository, so the report names no commit: add their version"
    if stale := [file for file in files if not os.path.exists(file) or os.stat(file).st_mtime_ns > project.built_at]:
        yield f"{stale[0]} has changed or gone since the program was built, so the report may not fit the sources"
    if any(module.options is None for module in program.modules if module.directory != "/"):
        yield "build.sh lacks the -D and -I, which an older carve-cc has not stored: rebuild, and export again"
    if project.settings.plugins:
        yield "build.sh builds no plugin, so a bug in one needs the project's own build"
