"""Takes in the user's own runs: the seeds."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from bridge.errors import BridgeError
from bridge.printable import counted
from bridge.project.diagnosis import SERVER_ADVICE, Diagnosis, audit_seed, diagnose
from bridge.project.fidelity import check_build, refuse_missing_symbol
from bridge.project.functions import FunctionRow, load_functions, match_functions
from bridge.project.project import Project
from bridge.project.seeds import Seed, models_first
from bridge.project.suite import command_line
from bridge.project.trimming import trimmed
from bridge.slots.carve import PERTURBING_SECONDS
from bridge.slots.model import Unit
from bridge.system import messages
from bridge.system.coverage import Coverage
from bridge.system.discover import Invocation
from bridge.system.inputs import Source
from bridge.system.journal import Record
from bridge.system.run import Run
from bridge.system.server import Stop
from bridge.triage.results import Gain
from bridge.workspace import serial
from bridge.workspace.settings import Settings
from bridge.workspace.tables.inputs import Origin

# Enough to show what kind of path it is.
_NAMED_PATHS = 3
# Of a folder of seeds, many may be refused on purpose.
_SHOWN_DIAGNOSES = 3
_PROGRESS_SECONDS = 15
# For as many functions as the program has. A suite has hundreds of seeds.
_SUITE_PERTURBING_SECONDS = 30

Announce = Callable[[Gain], None]


@dataclass(frozen=True)
class _Recorded:
    name: str  # of the seed, for the user
    run: Run
    units: list[Unit]
    gains: list[Gain]
    notes: list[str]
    diagnosis: Diagnosis | None = None

    def why_stopped(self, settings: Settings) -> str:
        if self.run.stop is Stop.OUT_OF_TIME:
            return f"{self.name} hangs: it was stopped after {settings.timeout:g} s"
        return f"{self.name} needs too much memory: it was stopped at {settings.memory_mb} MB"


@dataclass(frozen=True)
class Recording:
    units: list[Unit]
    called: int  # functions, of those that were asked for
    faithful: int  # of them, with a faithful unit


def record_functions(
    project: Project, seeds: Sequence[Seed], patterns: Sequence[str], announce: Announce, count_all: bool
) -> Recording:
    """Carves the functions that match, or with no patterns all. `count_all` counts the units of earlier runs too."""
    index = project.workspace.index
    symbols = [row.symbol for row in match_functions(load_functions(index), patterns)]
    units = _take_in(project, _record(project, seeds, symbols or None, carve=True), announce, must_read=False)
    functions = load_functions(index)
    for warning in dict.fromkeys(_hindered(project, functions, patterns)):
        project.tell(warning)
    stored = project.units.all()
    units = stored if count_all else units
    if cut := sum(unit.cut_short for unit in units):
        project.tell(f"warning: {counted(cut, 'unit')} cut short: raise --max-context-mb or --max-context-objects")
    called = {row.symbol for row in functions if row.covered and (not symbols or row.symbol in symbols)}
    return Recording(units, len(called), len(called & {unit.symbol for unit in stored if unit.faithful}))


def _hindered(project: Project, functions: Sequence[FunctionRow], patterns: Sequence[str]) -> Iterator[str]:
    """Of the functions that were asked for by name. One overload or instantiation that can be fuzzed is enough."""
    for pattern in patterns:
        rows = [row for row in match_functions(functions, [pattern]) if f"::{row.name}".endswith(f"::{pattern}")]
        hindrances = {row: row.hindrance(project.units.of_functions([row.symbol])) for row in rows}
        fuzzable = {(row.name, row.file) for row, hindrance in hindrances.items() if not hindrance}
        for row, hindrance in hindrances.items():
            if (row.name, row.file) not in fuzzable:
                yield f"warning: {row.name} cannot be fuzzed: {hindrance}"


def record_for_campaign(project: Project, seeds: Sequence[Seed], announce: Announce, deadline: float) -> None:
    """Only stores the seeds, which a campaign carves bit by bit. Raises BridgeError if none is of any use.

    Files beyond the first few, or beyond the `deadline`, are left for the campaign to take in.
    """
    first, later = models_first(seeds)
    models: dict[str, tuple[str, Source]] = {}  # by the name that the program sees

    def recordings() -> Iterator[_Recorded]:
        for number, recorded in enumerate(_record(project, first, None, carve=False)):
            seed, model = first[number], recorded.run.input
            if isinstance(seed, Invocation) and not recorded.run.stop and (source := seed.source_of_seed(model)):
                models.setdefault(seed.seed_name, (model.id, source))
            yield recorded
            rest = [seed for seed in first[number + 1 :] if isinstance(seed, Invocation) and seed.seed_file]
            if models and time.monotonic() > deadline and number + 1 + len(rest) == len(first):
                later.extend(rest)
                return

    _take_in(project, recordings(), announce, must_read=True)
    if later and not models:  # the seeds cannot stand in for one another
        _take_in(project, _record(project, later, None, carve=False), announce, must_read=False)
    elif later:
        rows = []
        for seed in later:
            model, source = models.get(seed.seed_name) or next(iter(models.values()))
            status, path = os.stat(seed.seed_file or ""), os.path.abspath(seed.seed_file or "")
            rows.append((path, f"{status.st_size} {status.st_mtime_ns}", model, serial.dumps(source)))
        with project.workspace.index.transaction():
            project.workspace.index.seeds.add(rows)
        if count := project.workspace.index.seeds.count_waiting():
            how = "are run while it fuzzes, with the same other files as the first ones, and kept if they add coverage"
            project.tell(f"note: {counted(count, 'further seed')} {how}")


def _take_in(project: Project, recordings: Iterable[_Recorded], announce: Announce, must_read: bool) -> list[Unit]:
    """Raises BridgeError if no run came to its end, or with `must_read` if each gave up before it read its input."""
    units: dict[str, Unit] = {}
    told: set[str] = set()
    diagnoses: list[Diagnosis] = []
    stopped, ended, wants_peer = [], 0, False
    for recorded in recordings:
        for gain in recorded.gains:
            announce(gain)
        units |= {unit.id: unit for unit in recorded.units}
        if recorded.run.stop:
            stopped.append(recorded.why_stopped(project.settings))
            wants_peer |= recorded.run.input.messages is None and "socket" in project.graph.imports(
                project.graph.functions
            )
        ended += not recorded.run.stop
        diagnoses += filter(None, [recorded.diagnosis])
        for note in (note for note in recorded.notes if note not in told):
            told.add(note)
            project.tell(f"note: {note}")
    if stopped and not ended:
        advice = "Give an input on which the program ends, or raise --timeout or --memory-mb."
        advice += f"\n{SERVER_ADVICE}" * wants_peer
        raise BridgeError("; ".join(stopped), advice)
    if must_read and 0 < ended == sum(diagnosis.is_hopeless for diagnosis in diagnoses):
        raise BridgeError(diagnoses[0].fact, diagnoses[0].advice)
    for reason in (*stopped, *diagnoses[:_SHOWN_DIAGNOSES]):
        project.tell(f"warning: {reason}")
    if unshown := diagnoses[_SHOWN_DIAGNOSES:]:
        project.tell(f"warning: {counted(len(unshown), 'more seed')} may not get far")
    check_build(project)
    return list(units.values())


def _record(project: Project, seeds: Sequence[Seed], symbols: Sequence[str] | None, carve: bool) -> Iterator[_Recorded]:
    """A seed that fails is a finding, and its calls are carved all the same. One that hangs is only noted."""
    options = (seed if isinstance(seed, Invocation) else seed.options for seed in seeds)
    unused = {pattern for given in options for pattern in (*given.fuzzed, *given.fixed)}
    carved, told = Coverage(), time.monotonic()
    for number, seed in enumerate(seeds):
        if time.monotonic() - told > _PROGRESS_SECONDS:
            told = time.monotonic()
            project.tell(f"recording: {number:,} of {len(seeds):,} seeds")
        run, missing, matched, named, _ = seed.discover(project.executor)
        unused -= matched
        refuse_missing_symbol(project, run)
        if missing and run.passed and run.status:
            raise BridgeError(
                f"the program could not open {missing[0]}: no such file",
                "Check the path. It counts from the current folder.",
            )
        source = seed.seed_file if isinstance(seed, Invocation) else f"`{command_line(seed.captured)}`"
        name = str(source or "the run")
        gains = []
        if run.failed or (run.stop and isinstance(seed, Invocation)):  # a test's run has ended, without our probes
            gains.append(project.results.accept(project.judge().judge(run, None), Origin.SEED, None))
        notes = [f"the program could not open {path}" for path in missing]
        if seed is seeds[-1]:
            notes += (f"{pattern} names no file that the program reads" for pattern in sorted(unused))
        notes += _notes_on_delivery(run, isinstance(seed, Invocation) and bool(seed.send_to))
        if run.stop:
            yield _Recorded(name, run, [], gains, notes)
            continue
        if not carve and (smaller := trimmed(project.executor, run)) is not run:
            sizes = f"{run.input.size:,} to {smaller.input.size:,} bytes"
            notes.append(
                f"the campaign's copy of {source or 'the input'} was cut from {sizes}, which take the same edges"
            )
            run = smaller
        audited = audit_seed(project.executor, run.input)
        outside = [refusal.path for refusal in audited.refusals if refusal.path]
        notes += (f"the sandbox kept the program from writing {path}" for path in outside[:_NAMED_PATHS])
        if isinstance(seed, Invocation) and not project.library:
            diagnosis = diagnose(project.executor, audited, f"the run on {source}" if source else "the run", named)
            wanted, seconds = symbols, PERTURBING_SECONDS
        else:  # many tests fail on purpose, and most of what each one calls is as in the others
            diagnosis, wanted = None, _functions_in(project, run.coverage.entered() - carved, symbols)
            seconds = _SUITE_PERTURBING_SECONDS * len(wanted) / len(project.graph.functions)
        carved |= run.coverage
        project.results.add_input(run.input, run.coverage, Origin.SEED)
        units, found, carving_notes = (
            project.carve(run.input, wanted, seconds=seconds) if carve and wanted != [] else ([], [], [])
        )
        caveats = project.store_caveats(*carving_notes, *([diagnosis.fact] if diagnosis else []))
        notes += (caveat for caveat in caveats if not diagnosis or caveat != diagnosis.fact)
        yield _Recorded(name, run, units, gains + found, notes, diagnosis)


def _functions_in(project: Project, coverage: Coverage, among: Sequence[str] | None) -> list[str]:
    graph = project.graph
    names = {graph.symbols[graph.locate_edge(edge)[0]].name for edge in coverage.edges()}
    return sorted(names if among is None else names.intersection(among))


def _notes_on_delivery(run: Run, was_chosen: bool) -> Iterator[str]:
    delivery, sent = run.journal.delivery(), run.input.messages or b""
    others = [endpoint for endpoint in run.journal.texts(Record.ENDPOINT) if endpoint != delivery.endpoint]
    if delivery.sent and others and not was_chosen:
        shown = "; ".join(list(dict.fromkeys(others))[:_NAMED_PATHS])
        yield f"the messages go to {delivery.endpoint}; --send-to chooses another socket ({shown})"
    if run.passed and 0 < delivery.sent < len(sent):
        yield f"the program took no more after {counted(len(messages.split(sent[: delivery.sent])), 'message')}"
