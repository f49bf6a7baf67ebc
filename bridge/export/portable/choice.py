"""Checks the candidates, and chooses the few that together cover most."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from bridge.errors import BridgeError
from bridge.export.portable.candidates import Candidate
from bridge.export.portable.inspection import Edge, Inspection, Inspector
from bridge.printable import counted, some
from bridge.project.corpus import main_source
from bridge.project.project import Project
from bridge.report.text import short_path
from bridge.system.inputs import InputFile, SystemInput
from bridge.system.jobs import Want
from bridge.system.reports import kind_of
from bridge.workspace.files import write_atomically
from bridge.workspace.tables.inputs import Origin

# Besides those that are wanted. A project's machine time is divided among its harnesses.
_MOST_HARNESSES = 5
# Of what all candidates cover, a further harness must add so much.
_LEAST_SHARE = 0.02
_MOST_FILES = 200
# A library that draws a random seed for its hash tables takes a few edges by chance.
_LEAST_STABILITY = 0.9


@dataclass(frozen=True)
class Harness:
    candidate: Candidate
    corpus: list[bytes]
    edges: int  # of the library, that its corpus takes
    added: int  # to those of the harnesses before it
    functions: list[str]  # the symbols that it is the first to reach
    stability: float


def _speed_of(one: Candidate) -> float:
    """Feeding in pieces has a few edges of its own, but gets less far in the same time."""
    return 0.75 if one.driver.feeds_pieces else 1


class Chooser:
    def __init__(self, project: Project, inspector: Inspector) -> None:
        self._project, self._inspector, self._tell = project, inspector, project.tell

    def choose(self, candidates: Sequence[Candidate]) -> Iterator[Harness]:
        """The best first."""
        seen = dict(self._inspected(candidates))
        least = max(1, _LEAST_SHARE * len({edge for one in seen.values() for edge in one.edges}))
        # A small corpus takes fewer edges than the harness is known to reach.
        covered, reachable, chosen = set[Edge](), set[Edge](), 0
        while seen:
            gains = {one: len(seen[one].edges - reachable) for one in seen}
            worthy = [one for one in seen if one.is_wanted or (gains[one] >= least and chosen < _MOST_HARNESSES)]
            if not (best := max(worthy, key=lambda one: (gains[one] * _speed_of(one), -len(one.text)), default=None)):
                rest = [f"{one.name} ({gains[one]})" for one in sorted(seen, key=lambda one: -gains[one])]
                self._tell(f"note: left out, with the edges that each would add: {some(rest)}; --function takes one")
                return
            try:
                harness, edges = self._checked(best, first := seen.pop(best), covered)
            except BridgeError as error:
                self._tell(f"warning: {best.name} is left out: {error.fact}")
            else:
                covered, reachable, chosen = covered | edges, reachable | edges | first.edges, chosen + 1
                yield harness

    def _inspected(self, candidates: Sequence[Candidate]) -> Iterator[tuple[Candidate, Inspection]]:
        refused = self._inspector.compile([one.name for one in candidates])
        for warning in self._inspector.warnings[:1]:
            self._tell(f"warning: the library's headers do not pass -Wall -Werror: {warning}")
        for one in candidates:
            try:
                if one.name in refused:
                    raise BridgeError(f"it does not build with -Wall -Werror: {refused[one.name]}")
                yield one, self._inspector.inspect(one.name, one.inputs)
            except BridgeError as error:
                self._tell(f"warning: {one.name} is left out: {error.fact}")

    def _checked(self, one: Candidate, first: Inspection, covered: set[Edge]) -> tuple[Harness, set[Edge]]:
        """Raises BridgeError."""
        inspect = self._inspector.inspect
        found, ends = self._inspector.fuzz(one.name, one.dictionary)
        fuzzed = inspect(one.name, [b"", *sorted(found, key=len)])
        if not ends and not set(fuzzed.gains) - {b""} and not fuzzed.leaking:
            raise BridgeError("a short run of libFuzzer gains no coverage")
        passing = sorted({*first.gains, *fuzzed.gains} - {b""}, key=lambda data: (-len(data), data))
        if len(leaking := [*first.leaking, *fuzzed.leaking]) > len(passing):
            raise BridgeError(f"it leaks on most inputs, such as {self._saved(one, 'leak', leaking[0])}")
        # From the longest, since those make many of the short ones needless.
        corpus = [data for data, _ in inspect(one.name, passing).gains.most_common(_MOST_FILES)]
        once, twice = inspect(one.name, corpus), inspect(one.name, corpus)
        corpus = [data for data in corpus if data in once.gains and data in twice.gains]
        if not corpus or once.failing or twice.failing:
            raise BridgeError("an input that has passed fails in another run" if corpus else "no input of it passes")
        unstable = once.unstable | (once.edges ^ twice.edges)
        if (stability := 1 - len(unstable) / max(1, len(once.edges | unstable))) < _LEAST_STABILITY:
            raise BridgeError(f"only {stability:.0%} of its edges are the same when it runs twice")
        if leaking:
            example = self._saved(one, "leak", leaking[0])
            self._tell(f"warning: {one.name} leaks on {counted(len(leaking), 'input')}, not in its corpus: {example}")
        self._judge(one, [*first.failing[:1], *(data for kind, data in ends.items() if kind == "crash")])
        for data in [*first.slow, *(data for kind, data in ends.items() if kind != "crash")][:1]:
            self._tell(f"warning: {one.name} takes seconds or gigabytes on {self._saved(one, 'costly', data)}")
        new, before = once.edges - covered, {function for function, _ in covered}
        functions = sorted({function for function, _ in new} - before)
        return Harness(one, corpus, len(once.edges), len(new), functions, stability), once.edges

    def _judge(self, one: Candidate, failing: Iterable[bytes]) -> None:
        """What the whole program repeats is a finding like any other."""
        project, model, met = self._project, one.model, dict[str, None]()
        for data in failing:
            run = project.executor.run(model.with_sources({main_source(model): data})) if model else None
            if model and run and run.failed:
                with project.workspace.lock("triage"):
                    project.results.accept(project.judge(0).judge(run, model), Origin.MUTATION, model.id)
                failure = project.executor.failure(run.kind, run.report)
                met[f"the {failure.kind} in {failure.function}"] = None
            else:
                what, path = self._crash_of(one, data), self._saved(one, "crash", data)
                doubt = "The whole program does not repeat it, so read it against the library's documentation"
                self._tell(f"warning: {one.name} has {what} on {path}. {doubt}")
        if met:
            self._tell(f"note: {one.name} will stop at {' or '.join(met)} (see `report`)")

    def _crash_of(self, one: Candidate, data: bytes) -> str:
        executor = self._project.executor
        executor.add_build("portable", self._inspector.binary(one.name))
        run = executor.run_build(
            "portable", SystemInput((b"input",), b"", (InputFile("input", data),)), want=Want.OUTPUT
        )
        failure = executor.failure(kind_of(report := os.fsdecode(run.output)), report)
        return f"a {failure.kind} in {failure.function}" if failure.kind else "a crash"

    def _saved(self, one: Candidate, kind: str, data: bytes) -> str:
        path = self._project.workspace.export_failures / f"{one.name}-{kind}-{hashlib.sha1(data).hexdigest()[:8]}"
        write_atomically(path, data)
        return short_path(path)
