"""All that a report says, read from the workspace alone. It needs neither the program nor clang."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from pathlib import Path

from bridge.campaign.statistics import FuzzStats
from bridge.library.model import read_library
from bridge.project.changes.comparison import BaselineState, stored_comparison
from bridge.project.functions import FunctionRow, load_functions
from bridge.project.ranking import Ranking
from bridge.slots.model import Unit
from bridge.slots.store import UnitStore
from bridge.system.coverage import Coverage
from bridge.system.inputs import SystemInput
from bridge.system.keys import key_names
from bridge.toolchain.fuzz_target import ENTRY, is_glue
from bridge.triage.account import JudgedFile, judged_files
from bridge.triage.grouping import kin_of
from bridge.triage.results import Results
from bridge.triage.severity import MILD_KINDS, Rating
from bridge.triage.suppressions import Suppression, reason_for
from bridge.triage.verdicts import LISTED, Category, Finding
from bridge.triage.verdicts import State as RowState
from bridge.workspace import serial
from bridge.workspace.workspace import Workspace


class State(Enum):
    OPEN = "open"
    SUPPRESSED = "suppressed"
    GONE = "gone"


@dataclass(frozen=True)
class Statistics:
    """The figures of the paper's tables, over all campaigns."""

    unit_executions: int
    unit_seconds: float
    system_executions: int
    system_seconds: float
    carving_seconds: float
    warning_seconds: float
    work_seconds: float  # of all workers, on everything
    lifts: int
    lifts_arrived: int
    functions_reached: int
    functions: int
    focus_calls: int
    focus_seconds: float
    starting_seconds: float  # of the unit seconds: starting engines, and running their corpora again


class Summary:
    def __init__(
        self, workspace: Workspace, suppressions: Sequence[Suppression] = (), paths: Container[str] | None = None
    ) -> None:
        """With `paths`, it knows of no other files of fuzzers."""
        self.workspace, self._index, self._suppressions, self._paths = workspace, workspace.index, suppressions, paths
        self._ratings: dict[str, Rating] = {}
        self.results = Results(workspace)
        self.lifts = self.results.verdict_counts()
        self.arrivals = self._index.entries.arrivals()
        self.seed_edges, self.reached_edges = map(
            self.results.edges_in, (self.results.seed_coverage, self.results.reached)
        )
        self.total_edges, self.library = self.results.total_edges, read_library(workspace)
        program = self._index.facts.program()
        self.program = program.name if program else ""
        built = self._index.facts.judged_build() or program
        self.built = built.changed / 1e9 if built else 0.0
        self.comparison = stored_comparison(self._index)
        self._incidents = self.results.findings()
        heads = (finding for finding in self._incidents if not (finding.variant_of or finding.confirmed_as))
        self._shown = [self.results.as_shown(finding, self._incidents) for finding in heads]

    def incidents(self, *categories: Category) -> list[Finding]:
        """One for each fault, with its worst crash."""
        return [finding for finding in self._shown if finding.category in categories]

    def variants(self, finding: Finding) -> list[Finding]:
        """If one of them stands in for the finding's own crash, that is among them too."""
        own = (replace(one, variant_of=one.id) for one in self._incidents if finding.shown and one.id == finding.id)
        return [
            *own,
            *(other for other in self._incidents if other.variant_of == finding.id and not finding.variant_of),
        ]

    def input_of(self, finding: Finding) -> SystemInput | None:
        """None if it is damaged."""
        return self.results.sound_input(finding)

    def keys_of(self, finding: Finding) -> str:
        """What is typed, if the program runs in a terminal."""
        failing = self.input_of(finding)
        return key_names(failing.stdin) if failing and failing.terminal else ""

    def driver_of(self, finding: Finding) -> Path | None:
        """The source of the fuzz target that takes its input: a driver, or the user's own."""
        written = next(self.input_folder(finding).glob("driver.c*"), None) if self.library else None
        return written or next((Path(row.file) for row in self.functions if row.symbol == ENTRY), None)

    def other_crashes(self, finding: Finding) -> list[Finding]:
        return [variant for variant in self.variants(finding) if variant.id != finding.shown]

    def kin(self, finding: Finding) -> list[Finding]:
        return [] if finding.variant_of else kin_of(finding, self.incidents(finding.category))

    @cached_property
    def files(self) -> list[JudgedFile]:
        files = judged_files(self._index, self._incidents)
        return [file for file in files if self._paths is None or file.path in self._paths]

    def files_of(self, finding: Finding) -> list[JudgedFile]:
        """The smallest first."""
        return [] if finding.variant_of else self._files_by_finding[finding.id]

    @cached_property
    def _files_by_finding(self) -> dict[str | None, list[JudgedFile]]:
        files = defaultdict(list)
        for file in sorted(self.files, key=lambda file: file.size):
            files[file.finding].append(file)
        return files

    @property
    def findings(self) -> list[Finding]:
        return self.incidents(Category.CRASH)

    @property
    def has_open_finding(self) -> bool:
        return bool(self.findings_in(State.OPEN))

    def findings_in(self, state: State) -> list[Finding]:
        return [finding for finding in self.findings if self.state(finding) is state]

    @cached_property
    def ranked(self) -> list[Finding]:
        """In the order to work on them: by state, then the worst first, then the oldest. Kin follow one another."""

        def rank(finding: Finding) -> tuple[int, int, int]:
            rating = self.rating(finding)
            return list(State).index(self.state(finding)), -rating.severity, -rating.exploitability

        ranked = {finding.id: finding for finding in sorted(self.findings, key=rank)}
        together = (one for head in ranked.values() for one in (head, *sorted(self.kin(head), key=rank)))
        return list({finding.id: finding for finding in together}.values())

    @cached_property
    def warnings(self) -> list[Finding]:
        """By state, then by consequence, then the oldest first."""

        def rank(warning: Finding) -> tuple[int, int, int, bool]:
            rating, is_mild = self.rating(warning), bool(MILD_KINDS.fullmatch(warning.failure.kind))
            return list(State).index(self.state(warning)), -rating.severity, -rating.exploitability, is_mild

        return sorted(self.incidents(Category.WARNING), key=rank)

    def warnings_in(self, state: State) -> list[Finding]:
        return [warning for warning in self.warnings if self.state(warning) is state]

    def violations_in(self, state: State) -> list[Finding]:
        return [violation for violation in self.incidents(Category.CHECK) if self.state(violation) is state]

    def listed_in(self, state: State) -> list[Finding]:
        return [*self.findings_in(state), *self.warnings_in(state), *self.violations_in(state)]

    @cached_property
    def edges_after_failed_calls(self) -> int:
        """Those that no input reaches by itself."""
        failed = Coverage.from_bytes(self._index.facts.after_failed_calls())
        return self.results.edges_in(failed - self.results.reached.saturated())

    def state(self, finding: Finding) -> State:
        return State.GONE if finding.gone else State.SUPPRESSED if self.reason(finding) else State.OPEN

    def age(self, finding: Finding) -> BaselineState | None:
        """None without a comparison, and for one that was gone before the change."""
        if not self.comparison or finding.category is not Category.CRASH:
            return None
        age = dict(self.comparison.ages).get(finding.variant_of or finding.id)
        return age or (None if finding.gone else BaselineState.NEW)

    def reason(self, finding: Finding) -> str | None:
        """Why it, or the finding that it is a variant of, is suppressed."""
        head = finding.variant_of or finding.id
        ways = [other for other in self._incidents if head in (other.id, other.variant_of)]
        return reason_for(self._suppressions, ways) if finding.category in LISTED else None

    @property
    def idle_suppressions(self) -> list[Suppression]:
        crashes = [finding for finding in self._incidents if finding.category in LISTED and not finding.gone]
        return [entry for entry in self._suppressions if not any(map(entry.matches, crashes))]

    def rating(self, finding: Finding) -> Rating:
        if finding.crash not in self._ratings:
            self._ratings[finding.crash] = self.results.rating(finding)
        return self._ratings[finding.crash]

    @cached_property
    def hits(self) -> dict[str, int]:
        """Those of a finding include its variants'."""
        hits = self._index.findings.hits()
        for finding in self._incidents:
            if finding.variant_of:
                hits[finding.variant_of] += hits[finding.id]
        return hits

    @cached_property
    def units(self) -> list[Unit]:
        """With those that are still to be carved again for this build."""
        store = UnitStore(self.workspace)
        return sorted(
            [*store.all(), *store.outdated()], key=lambda unit: (unit.function, unit.symbol, unit.rank, unit.id)
        )

    @cached_property
    def outdated(self) -> set[str]:
        return {unit_id for _, _, unit_id in self._index.outdated.all()}

    @cached_property
    def ranking(self) -> Ranking:
        return Ranking(self._index)

    @cached_property
    def units_by_function(self) -> dict[str, list[Unit]]:
        units = defaultdict(list)
        for unit in self.units:
            units[unit.symbol].append(unit)
        return dict(units)

    @cached_property
    def functions(self) -> list[FunctionRow]:
        return load_functions(self._index)

    @cached_property
    def all_stats(self) -> dict[str, FuzzStats]:
        """By a unit's id, among others."""
        return {name: serial.loads(FuzzStats, data) for name, data in self._index.fuzzing_stats.all().items()}

    @property
    def progress(self) -> list[tuple[float, int]]:
        """The time of each gain in coverage, and the edges reached by then."""
        return self._index.progress.all()

    @property
    def entries(self) -> int:
        """How many of the engines' entries were looked at, whether or not they were worth a lift."""
        return self._index.entries.count()

    @property
    def corpus(self) -> list[Path]:
        return [self.workspace.input_folder(input_id) for input_id in self.results.input_ids()]

    @cached_property
    def statistics(self) -> Statistics:
        counts = defaultdict(float, self._index.counts.all())
        functions = [row for row in self.functions if not is_glue(row.file)]
        return Statistics(
            unit_executions=int(counts["unit executions"]),
            unit_seconds=counts["unit seconds"],
            system_executions=int(counts["system executions"]),
            system_seconds=counts["system seconds"],
            carving_seconds=counts["carving seconds"],
            warning_seconds=counts["warning seconds"],
            work_seconds=counts["work seconds"],
            lifts=sum(lifts for _, lifts in self.arrivals.values()),
            lifts_arrived=sum(arrived for arrived, _ in self.arrivals.values()),
            functions_reached=sum(bool(row.covered) for row in functions),
            functions=len(functions),
            focus_calls=int(counts["focus calls"]),
            focus_seconds=counts["focus seconds"],
            starting_seconds=counts["starting seconds"],
        )

    @cached_property
    def queue(self) -> dict[str, int]:
        """What has become of each failing or slow entry that was stored."""
        counts = self.results.queue.counts()
        return {
            "finding": counts[RowState.FINDING],
            "duplicate": counts[RowState.DUPLICATE],
            "unconfirmed": counts[RowState.UNCONFIRMED],
            "waiting": sum(count for state, count in counts.items() if state.waits),
            "left_out": self.results.queue.left_out,
        }

    def input_folder(self, finding: Finding) -> Path:
        return self.workspace.finding_folder(finding.crash) / finding.folder

    def report_file(self, finding: Finding) -> Path:
        return self.workspace.finding_folder(finding.crash) / "report.txt"
