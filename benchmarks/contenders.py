"""Each contender fuzzes a subject on one core, and hands in system inputs with the times at which it had them."""

from __future__ import annotations

import json
import pickle
import re
import shutil
import subprocess
import time
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from benchmarks import inside
from benchmarks.builds import DICTIONARY, Builds
from benchmarks.portable import portable_of
from benchmarks.sandbox import confined, run_on_core
from benchmarks.subjects import Subject
from bridge.campaign.builds import Builds as CampaignBuilds
from bridge.engines.catalog import ENGINES
from bridge.errors import BridgeError
from bridge.library.model import LibraryOptions
from bridge.project.libraries import write_drivers
from bridge.project.project import Project
from bridge.slots.codecs.strings import STREAM
from bridge.suite.command import run_tests
from bridge.system.discover import PLACEHOLDER
from bridge.system.folders import read_input
from bridge.system.inputs import InputFile, SystemInput
from bridge.toolchain.cache import Cache
from bridge.workspace.workspace import Workspace

AFL_SWITCHES = ("AFL_SKIP_CPUFREQ", "AFL_NO_AFFINITY", "AFL_I_DONT_CARE_ABOUT_MISSING_CRASHES", "AFL_NO_UI")
# A unit that had less time than this has spent much of it starting.
_LEAST_UNIT_SECONDS = 0.2


@dataclass(frozen=True)
class Round:
    builds: Builds
    folder: Path
    core: int
    seconds: int
    seed: int
    footprint: dict[str, float] = field(default_factory=dict)

    @property
    def subject(self) -> Subject:
        return self.builds.subject

    def run(self, command: list[str | Path], env: dict[str, str] | None = None) -> None:
        self.footprint.update(run_on_core(self.core, command, self.folder, self.seconds, env or {}))

    def failed(self, name: str) -> BridgeError:
        return BridgeError(
            f"{name} did not run on {self.subject.name}", (self.folder / "log").read_text(errors="replace")[-2000:]
        )


@dataclass(frozen=True)
class Entry:
    inputs: list[tuple[float, SystemInput]]
    figures: dict[str, float] = field(default_factory=dict)
    unit_speeds: list[float] = field(default_factory=list)
    crashes: list[tuple[float, SystemInput]] = field(default_factory=list)
    builds: Builds | None = None  # that take its inputs, if not the subject's


def seed_words(subject: Subject) -> list[str]:
    """What makes `record` or `fuzz` vary just what the peers do."""
    words = ["--seeds", str(subject.folder / "seeds"), *(["--fixed-args"] * (not subject.vary_arguments))]
    words += [f"--fixed-file={name}" for name in subject.fixed_files]
    words += [f"--dict={path}" for path in subject.dictionaries if subject.suite or not subject.target]
    words += [f"--env={name}={value}" for name, value in subject.variables]
    return [*words, "--", str(subject.program), *subject.arguments]


def lay_out(subject: Subject, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    for name in subject.fixed_files:
        (folder / name).write_bytes((subject.folder / name).read_bytes())


def _write_seeds(round_: Round, skipped: int = 0) -> Path:
    folder = round_.folder / "seeds"
    folder.mkdir()
    for number, seed in enumerate(round_.subject.peer_seeds()):
        (folder / str(number)).write_bytes(seed[skipped:])
    lay_out(round_.subject, round_.folder / "cwd")
    return folder


def _asked(round_: Round, *command: str) -> Any:
    asked = subprocess.run(
        ["carve-bridge", *command, "--json"], cwd=round_.folder, capture_output=True, timeout=300, check=False
    )
    if asked.returncode:
        raise round_.failed("carve-bridge")
    return json.loads(asked.stdout)


def ours(round_: Round, *flags: str, focused: bool = False, has_seeds: bool = True) -> Entry:
    lay_out(round_.subject, round_.folder)
    focus = [f"--function={name}" for name in round_.subject.focus] * focused
    budget = ["--time", str(round_.seconds), "--jobs", "1", "--seed", str(round_.seed)]
    started = time.time()
    round_.run(["carve-bridge", "fuzz", *budget, *flags, *focus, *seed_words(round_.subject) * has_seeds])
    if "coverage:" not in (round_.folder / "log").read_text(errors="replace"):
        raise round_.failed("carve-bridge")
    report, units = _asked(round_, "report", "--no-regression-tests"), _asked(round_, "list")["units"]

    def timed(folders: Iterable[str]) -> list[tuple[float, SystemInput]]:
        return [(Path(folder).stat().st_mtime - started, read_input(Path(folder))) for folder in folders]

    statistics = report["statistics"]
    inner = [unit for unit in units if all(slot["codec"] != STREAM.name for slot in unit["slots"])]
    figures = {
        "executions": statistics["unit_executions"],
        "outside_engines": 1 - statistics["unit_seconds"] / round_.seconds,
        "starting": statistics.get("starting_seconds", 0) / round_.seconds,
        "findings": len(report["findings"]),
        "focus_calls": statistics["focus_calls"],
        "lifts": sum(unit["lifts"] for unit in inner),
        "arrived": sum(unit["arrived"] for unit in inner),
    }
    return Entry(
        timed(report["corpus"]),
        figures,
        [
            u["executions"] / u["seconds"]
            for u in report["units"]
            if u["seconds"] > _LEAST_UNIT_SECONDS and u["executions"]
        ],
        timed(crash["input"] for finding in report["findings"] for crash in (finding, *finding["variants"])),
    )


def from_tests(round_: Round) -> Entry:
    """Its time starts when the drivers are written and compiled."""
    workspace, subject = Workspace(round_.folder / ".carve"), round_.subject
    workspace.create()
    shutil.copytree(_written(subject, round_.builds.cache).library.parent, workspace.library.parent)
    with closing(Project(workspace, print, str(workspace.library))) as project:
        builds = Builds(subject, round_.builds.cache, project.build.program)
        CampaignBuilds(project, ENGINES["libfuzzer"]).wait()
    return replace(ours(round_, has_seeds=False), builds=builds)


@cache
def _written(subject: Subject, store: Cache) -> Workspace:
    workspace = Workspace(store.folder / "drivers" / subject.name)
    write_drivers(
        run_tests(f"({subject.suite}) >/dev/null 2>&1", None, {}), LibraryOptions(), workspace, {}, True, print
    )
    return workspace


def radamsa(round_: Round) -> Entry:
    job = inside.RadamsaJob(round_.subject, round_.builds.sanitized(), round_.seconds, round_.seed)
    round_.run(confined(inside.command_for(job, round_.folder), round_.folder))
    if not (round_.folder / "result").exists():
        raise round_.failed("Radamsa")
    inputs, seconds = pickle.loads((round_.folder / "result").read_bytes())
    timed = [(when, round_.subject.system_input(data)) for when, data in inputs]
    return Entry(timed, {"executions": len(inputs), "speed": len(inputs) / seconds})


def afl(round_: Round, is_expert: bool = False) -> Entry:
    subject, builds, output = round_.subject, round_.builds, round_.folder / "afl"
    binary, cmplog = map(builds.expert if is_expert else builds.afl, (False, True))
    command: list[str | Path] = ["afl-fuzz", "-i", _write_seeds(round_), "-o", output, "-m", "none"]
    command += ["-V", str(round_.seconds), "-s", str(round_.seed), "-c", cmplog]
    for dictionary in (binary.with_name(DICTIONARY), *subject.dictionaries) * is_expert:
        command += ["-x", dictionary]
    arguments = []
    if not (is_expert and subject.target) and not subject.vary_arguments:
        command += ["-f", subject.seed_name] * subject.reads_file
        arguments = [word.replace(PLACEHOLDER, subject.seed_name) for word in subject.arguments]
    variables = dict.fromkeys((*AFL_SWITCHES, *["AFL_FAST_CAL"] * is_expert), "1") | dict(subject.variables)
    round_.run(confined([*command, "--", binary, *arguments], round_.folder), variables)
    if not (output / "default/fuzzer_stats").exists():
        raise round_.failed("AFL++")
    statistics = dict(re.findall(r"(\w+) *: (.*)", (output / "default/fuzzer_stats").read_text()))

    def timed(folder: str) -> list[tuple[float, SystemInput]]:
        # id:000012,src:000003,time:1520,execs:911,op:havoc,rep:4,+cov
        kept = ((re.search(r"time:(\d+)", path.name), path) for path in (output / "default" / folder).glob("id:*"))
        return [(int(found[1]) / 1000 if found else 0, subject.system_input(path.read_bytes())) for found, path in kept]

    executions = int(statistics["execs_done"])
    figures = {"executions": executions, "speed": executions / round_.seconds}
    return Entry(timed("queue"), figures, crashes=timed("crashes"))


def libfuzzer(round_: Round, is_manual: bool = False) -> Entry:
    binary = round_.builds.manual() if is_manual else round_.builds.libfuzzer()
    assert binary
    return _libfuzzer(round_, binary, round_.subject.dictionaries[:1], round_.subject.system_input, time.time())


def portable(round_: Round, most: int | None = None) -> Entry:
    """Its harnesses run in turn, for equal shares of the time. Each has the peer's seed, and its own dictionary."""
    subject, started = round_.subject, time.time()
    made, entry = portable_of(subject, round_.builds.cache), Entry([])
    assert subject.portable
    for name in (names := list(made.binaries)[:most]):
        (folder := round_.folder / name).mkdir()

        def system_input(data: bytes, name: str = name) -> SystemInput:
            return SystemInput((name.encode(),), b"", (InputFile(name, data),))

        turn, dictionary = replace(round_, folder=folder, seconds=round_.seconds // len(names)), f"{name}.dict"
        own = _libfuzzer(turn, made.binaries[name], [subject.portable / dictionary], system_input, started, True)
        entry = Entry(entry.inputs + own.inputs, crashes=entry.crashes + own.crashes, builds=made.together)
    return entry


def _libfuzzer(
    round_: Round,
    binary: Path,
    dictionaries: Iterable[Path],
    system_input: Callable[[bytes], SystemInput],
    started: float,
    is_plain: bool = False,
) -> Entry:
    """It stops at a crash, so it is started again on its corpus until the time is up. A plain seed has no header."""
    corpus, end = _write_seeds(round_, round_.subject.header_bytes * is_plain), time.time() + round_.seconds
    flags = [
        "-timeout=1",
        "-detect_leaks=0",
        "-max_len=4096",
        "-close_fd_mask=1",
        *(f"-dict={d}" for d in dictionaries),
    ]
    while (left := int(end - time.time())) > 1:
        command: list[str | Path] = [binary, corpus, f"-max_total_time={left - 1}", f"-seed={round_.seed + left}"]
        variables = {"ASAN_OPTIONS": "symbolize=0:detect_leaks=0:allocator_may_return_null=1"}
        round_.run(confined([*command, *flags], round_.folder), variables)
        if b"INFO: Seed:" not in (round_.folder / "log").read_bytes():
            raise round_.failed("libFuzzer")

    def timed(paths: Iterable[Path]) -> list[tuple[float, SystemInput]]:
        return [(path.stat().st_mtime - started, system_input(path.read_bytes())) for path in paths]

    return Entry(timed(corpus.iterdir()), crashes=timed(round_.folder.glob("cwd/crash-*")))


CONTENDERS: dict[str, Callable[[Round], Entry]] = {
    "ours": ours,
    "main": lambda round_: ours(round_, "--function=main"),
    "paper": lambda round_: ours(round_, "--engine=random", "--matching=substring", "--schedule=paper"),
    "radamsa": radamsa,
    "afl": afl,
    "expert": partial(afl, is_expert=True),
    "manual": partial(libfuzzer, is_manual=True),
    "libfuzzer": libfuzzer,
    "tests": from_tests,
    "portable": partial(portable, most=1),
    "portables": portable,
    "focused": partial(ours, focused=True),
}


def prepare(builds: Builds, names: Iterable[str], work: Path) -> list[str]:
    """Compiles all that the contenders need, and returns those that apply to the subject."""
    subject = builds.subject
    applies = {
        "manual": builds.manual(),
        "focused": subject.focus,
        "libfuzzer": builds.is_fuzz_target,
        "tests": subject.suite,
        "portable": subject.portable,
        "portables": subject.portable,
    }
    names = [name for name in names if applies.get(name, True)]
    if "libfuzzer" in names:
        builds.libfuzzer()
    if "tests" in names:
        _written(subject, builds.cache)
    if {"portable", "portables"} & set(names):
        portable_of(subject, builds.cache)
    builds.coverage()
    builds.for_crashes()
    if "radamsa" in names:
        builds.sanitized()
    builds.graph  # noqa: B018
    for cmplog in (False, True) * ("afl" in names):
        builds.afl(cmplog)
    for cmplog in (False, True) * ("expert" in names):
        builds.expert(cmplog)
        builds.for_crashes(with_target=bool(subject.target))
    with closing(Project(Workspace(work / subject.name / "compiled"), print, str(subject.program))) as project:
        for engine in ("libfuzzer", *["random"] * ("paper" in names)):
            CampaignBuilds(project, ENGINES[engine]).wait()
    return names
