"""The last step before a crash becomes a finding: a plain build must repeat it."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path

from bridge.printable import printable
from bridge.processes import ToolFailed
from bridge.system.executor import Executor
from bridge.system.inputs import SystemInput
from bridge.system.jobs import Want
from bridge.system.reports import FORTIFIED
from bridge.system.run import Run
from bridge.system.sanitizer import options_for
from bridge.system.target import PLAIN
from bridge.toolchain.stubs import called_stub

PLAIN_RUNS = 2
# These do not depend on where objects lie, and the plain build does not look for them.
_TRUSTED_KINDS = ("undefined-behavior", "memory-leak", FORTIFIED)
_NOT_LOADED = re.compile(rb"(?:error while loading shared libraries|symbol lookup error): (.*)")


class Reviewer:
    def __init__(self, executor: Executor, binary: Callable[[], Path], warn: Callable[[str], None]) -> None:
        """`binary` may compile, and may raise ToolFailed."""
        self._executor, self._binary, self._warn = executor, binary, warn
        self._agreed: set[tuple[str, bool]] = set()
        self.why_given_up = ""

    def prepare(self) -> bool:
        """Says whether there is a plain build to use."""
        try:
            if not self.why_given_up:
                self._executor.add_build(PLAIN, self._binary())
        except ToolFailed as error:
            self.give_up(f"clang {error.fact}")
        return not self.why_given_up

    def refutes(self, failed: Run, seed: SystemInput | None, may_miss: bool = False) -> bool:
        """Whether the plain build passes the input. If it `may_miss`, each of its runs has a second try."""
        if failed.kind in _TRUSTED_KINDS or not self.prepare():
            return False
        tries, options = range(1 + may_miss), options_for(failed.kind)
        repeats = all(
            any(self._executor.run_build(PLAIN, failed.input, options=options).failed for _ in tries)
            for _ in range(PLAIN_RUNS)
        )
        if not repeats and (fault := self._fault_on(failed.input)):
            self.give_up(f"the plain variant {fault}")
            return False
        if seed and (seed.id, repeats) not in self._agreed and not self._agrees_on(seed, strictly=not repeats):
            self.give_up("the plain variant does not run the seed as the program does")
            return False
        self._agreed.add((seed.id if seed else "", repeats))
        return not repeats

    def failure_on(self, system_input: SystemInput, seed: SystemInput | None) -> Run | None:
        """The plain build's run, if it fails on this input and not on the seed."""
        run = self._executor.run_build(PLAIN, system_input) if self.prepare() else None
        return run if run and run.failed and (not seed or self._agrees_on(seed, strictly=False)) else None

    def notes(self, failed: Run) -> list[str]:
        """For a crash that it has not refuted."""
        note = f"not checked on a plain build, since {self.why_given_up}; try its run.sh on your own ASan build"
        return [note] * (bool(self.why_given_up) and failed.kind not in _TRUSTED_KINDS)

    def _fault_on(self, system_input: SystemInput) -> str:
        """Of the set-up. A run that ends so says nothing of the crash."""
        run = self._executor.run_build(PLAIN, system_input, want=Want.ERRORS)
        if name := called_stub(run.status, run.output):
            return f"lacks {name}"
        found = _NOT_LOADED.search(run.output) if run.status == 127 << 8 else None
        return f"cannot be loaded ({printable(found[1])})" if found else ""

    def _agrees_on(self, seed: SystemInput, strictly: bool) -> bool:
        """A plain build that fails on everything proves no crash. One that only ends otherwise disproves none."""
        run, plain = self._executor.run_without_probes(seed), self._executor.run_build(PLAIN, seed)
        return not run.passed or (plain.status == run.status if strictly else not plain.failed)

    def give_up(self, cause: str) -> None:
        if not self.why_given_up:
            self.why_given_up = cause
            self._warn(f"{cause}, so crashes are confirmed on the instrumented program alone")
