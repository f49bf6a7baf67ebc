"""Compiles all planned drivers as one program, and runs each on its seeds. What fails in either is dropped.

Rules for contracts are guesses from a few calls. With a switch before each optional call, one compile and one run of
each driver tell what is wrong, and what each call covers.
"""

from __future__ import annotations

import re
import struct
import tempfile
from array import array
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from pathlib import Path

from bridge.errors import BridgeError
from bridge.library.learning.contracts import Contracts, spread
from bridge.library.planning.plans import Part, Plan
from bridge.library.sources import STRICT_FLAGS, Preprocessor, Recipe
from bridge.library.tracing.tracer import COVERAGE_FLAG, SANITIZER_FLAGS, Tracer
from bridge.library.writing.writer import Writer, preamble
from bridge.processes import ToolFailed, run_tool
from bridge.system.inputs import InputFile, SystemInput
from bridge.toolchain.fuzz_target import ENTRY

_FILE, _FAILURE, _UNTIDY = "carve-trial", 0xFFFFFFFF, 0xFFFFFFFE
_MOST_SEEDS, _MOST_SEED_BYTES, _MOST_PARTS, _MOST_COMPILES, _SECONDS = 160, 16 << 10, 1000, 6, 30
# As in runtime/tracer/trial.c.
_MOST_FAILURES = 8
_CRASHES = "its driver crashes on the tests' own data, so it has a bug or the tests do something that was not seen"
_READS_ON = "reads past the length that it is given, so its driver adds a NUL: that is a bug, unless it asks for one"
_WITHOUT_COVERAGE = '#pragma clang attribute push(__attribute__((no_sanitize("coverage"))), apply_to = function)'


@dataclass(eq=False)
class TriedDriver:
    plan: Plan
    kept: set[Part]
    edges: dict[Part, set[int]] = field(default_factory=lambda: defaultdict(set))  # that each was the first to take
    useful_seeds: dict[bytes, int] = field(default_factory=dict)  # with their new edges
    rejection: str = ""
    failing: list[Part] = field(default_factory=list)  # left out, since they fail on the tests' own data
    untidy: list[Part] = field(default_factory=list)  # left out too, since they leak or print

    @property
    def parts(self) -> list[Part]:
        return list(self.plan.root.walk(self.kept))


def includes_for(writers: Sequence[Writer], contracts: Contracts, recipe: Recipe) -> list[str]:
    boundary = contracts.interface.boundary
    headers = boundary.headers_for(function for writer in writers for function in writer.functions)
    lines = [line for header in headers for line in (*boundary.lines_before(header), recipe.include_of(header))]
    return [line for line in lines if "stdbool" not in line or not contracts.interface.is_cxx]


def plan_of(words: Sequence[int], seeds: Sequence[bytes]) -> SystemInput:
    """For the programs that include runtime/tracer/seeds.h."""
    head = array("I", [*words, *accumulate(map(len, seeds), initial=0)]).tobytes()
    return SystemInput((), b"", (InputFile("plan", head + b"".join(seeds), False),))


class Trial:
    def __init__(self, contracts: Contracts, recipe: Recipe, tracer: Tracer) -> None:
        self._contracts, self._recipe, self._tracer = contracts, recipe, tracer
        self._preprocessor = Preprocessor(tracer.clang, tracer.cache)

    def run(self, plans: Sequence[Plan], caveats: list[str]) -> list[TriedDriver]:
        """A function may rely on a terminator that the tests' data happen to have. Its driver then gets one."""
        tried = self._run(plans)
        again = [one for one in tried if one.rejection == _CRASHES and not one.plan.root.feeding]
        again = [
            one for one in again if any(d.could_be_terminated and not d.is_terminated for d in one.plan.root.inputs)
        ]
        for data in (data for one in again for data in one.plan.root.inputs):
            data.is_terminated |= data.could_be_terminated
        mended = {
            new.plan: new for new in (self._run([one.plan for one in again]) if again else ()) if not new.rejection
        }
        for name in dict.fromkeys(plan.root.step.function.name for plan in mended):
            caveats.append(f"{name} {_READS_ON}")
        return [mended.get(one.plan, one) for one in tried]

    def _run(self, plans: Sequence[Plan]) -> list[TriedDriver]:
        tried = [TriedDriver(plan, set(list(plan.root.walk())[:_MOST_PARTS])) for plan in plans]
        tracer, recipe = self._tracer, self._recipe
        modules = [module if module.source else self._preprocessor.current(module) for module in recipe.modules]
        is_cxx = self._contracts.interface.is_cxx
        driver = recipe.driver(Path(_FILE + (".cc" if is_cxx else ".c")))
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "drivers.o")
            if not (compiled := self._compile(tried, [*self._preprocessor.command_for(driver), "-c", "-o", str(path)])):
                return tried
            objects = [
                tracer.cache.get([path.read_bytes()], "trial.o", lambda target: target.write_bytes(path.read_bytes()))
            ]
        objects += [*tracer.objects_of(modules), tracer.runtime.object("trial.o", ["tracer/trial.c"])]
        cxx = next((module for module in (*modules, driver) if module.is_cxx), None)
        flags = [*recipe.link_flags, *["-lstdc++"] * bool(cxx and "-lc++" not in recipe.link_flags)]
        binary = tracer.link(objects, recipe.natives, flags, cxx)
        for number, one in enumerate(compiled):
            self._try(one, number, binary)
        return tried

    def _compile(self, tried: Sequence[TriedDriver], command: list[str]) -> list[TriedDriver]:
        command = [word for word in command if word != "-w"]
        command += ["-Wno-everything", *STRICT_FLAGS, "-ferror-limit=0", *SANITIZER_FLAGS, COVERAGE_FLAG, "-"]
        for _ in range(_MOST_COMPILES):
            if not (live := [one for one in tried if not one.rejection]):
                return []
            text, owners = self._source(live)
            try:
                run_tool(command, "compile the drivers", text.encode(), cwd=Path(self._recipe.user.directory))
                return live
            except ToolFailed as failure:
                last = failure
                if not _drop_faulty(failure.output, owners):
                    break
        raise BridgeError(
            "the library's public headers do not compile in a driver", f"{last.advice}\n--public names those that are."
        )

    def _source(self, live: Sequence[TriedDriver]) -> tuple[str, list[tuple[TriedDriver, int]]]:
        """And whose each line of the drivers is."""
        writers = [Writer(one.plan, self._contracts, one.kept, f"_{number}") for number, one in enumerate(live)]
        owners = [(one, part) for one, writer in zip(live, writers, strict=True) for part, _ in writer.lines]
        text = "\n".join(line for writer in writers for _, line in writer.lines)
        start, end = ('extern "C" {', "}") if self._contracts.interface.is_cxx else ("", "")
        head = preamble(text, [*includes_for(writers, self._contracts, self._recipe), _WITHOUT_COVERAGE])
        head += (
            f"{start} int carve_trial_part(unsigned); typedef int carve_target(const uint8_t *, size_t);",
            f"extern carve_target *const carve_trial_targets[]; {end}",
        )
        table = (
            f"carve_target *const carve_trial_targets[] = {{{', '.join(f'{ENTRY}_{n}' for n in range(len(live)))}}};"
        )
        return "\n".join([*head, f'#line 1 "{_FILE}"', text, "#pragma clang attribute pop", table, ""]), owners

    def _try(self, one: TriedDriver, number: int, binary: Path) -> None:
        plan, parts = one.plan, [one.plan.root, *one.plan.root.walk()][: _MOST_PARTS + 1]
        groups = plan.seeds[1 : plan.own_seeds], plan.seeds[plan.own_seeds :]
        small = ([seed for seed in group if len(seed) <= _MOST_SEED_BYTES] for group in groups)
        seeds = [plan.seeds[0], *(seed for group in small for seed in spread(group, _MOST_SEEDS))]
        numbers = {part: n for n, part in enumerate(parts)}
        parents = {
            inner: numbers[part] * (part is not plan.root) for part in parts for inner in (*part.before, *part.after)
        }
        given = plan_of([number, len(parts), len(seeds), *(parents.get(part, 0) for part in parts)], seeds)
        run, log = self._tracer.sandbox.run(binary, given, _SECONDS, "log")
        failures = []
        for edge, seed, part in struct.iter_unpack("<IHH", log):
            if edge in (_FAILURE, _UNTIDY) and part > 1:
                one.kept.discard(parts[part])
                (one.failing if edge == _FAILURE else one.untidy).append(parts[part])
            elif edge == _FAILURE:
                failures.append(seed)
            elif part and edge != _UNTIDY:
                one.edges[parts[part]].add(edge)
                one.useful_seeds[seeds[seed]] = one.useful_seeds.get(seeds[seed], 0) + 1
        if run.stop:
            one.rejection = f"its driver takes over {_SECONDS} s on the tests' data"
        elif (0 in failures or len(failures) >= _MOST_FAILURES) and not plan.is_asked:
            one.rejection = _CRASHES
        elif not log:
            one.rejection = "its driver runs none of the library's code"


def _drop_faulty(output: str, owners: Sequence[tuple[TriedDriver, int]]) -> bool:
    """An error in a template is blamed on the line that has asked for it. Returns whether anything was dropped."""
    is_dropped = False
    for message in re.split(r"(?m)^(?=\S+ (?:fatal )?error: )", output):
        reason, line = re.search(r"error: (.*)", message), re.search(rf"(?m)^{_FILE}:(\d+):", message)
        if reason and line and int(line[1]) <= len(owners):
            (one, number), is_dropped = owners[int(line[1]) - 1], True
            if number > 1:
                one.kept.discard(list(one.plan.root.walk())[number - 1])
            else:
                one.rejection = one.rejection or f"its call does not compile outside the test: {reason[1][:160]}"
    return is_dropped
