"""Writes a plan as a plain libFuzzer target, for a person to read."""

from __future__ import annotations

import os
import re
from collections.abc import Container, Iterable, Sequence
from itertools import groupby

from bridge.library.learning.contracts import Contracts
from bridge.library.learning.steps import Object, Step
from bridge.library.planning.plans import Part, Plan
from bridge.library.writing import spelling
from bridge.library.writing.arguments import Arguments
from bridge.library.writing.blocks import Line, braced, caught, guarded, indented, shared
from bridge.library.writing.callbacks import HELPERS
from bridge.library.writing.source import Source
from bridge.library.writing.spelling import Names
from bridge.library.writing.statements import OwnedResult, Scope, Statement, Statements
from bridge.toolchain.fuzz_target import ENTRY, INITIALIZER
from passes.tracing.declarations import Field, Form

# Each standard header, with what needs it.
_STANDARD_HEADERS = {
    "limits.h": r"\bPATH_MAX\b",
    "stdint.h": r"uint8_t",
    "stdio.h": r"\b(FILE|perror)\b",
    "stdlib.h": r"size_t",
    "string.h": r"\b(mem|str)[a-z]+\(",
    "unistd.h": r"\bunlink\(",
    "sstream": r"stringstream",
    "string": r"std::string\b",
    "string_view": r"std::string_view",
    "utility": r"std::move",
    "vector": r"std::vector",
}
_SPLIT = (
    "const uint8_t *mark = (const uint8_t *)memchr(data, 0, size);",
    "if (!mark) return 0;",
    "const uint8_t *rest = mark + 1;",
    "size_t rest_size = data + size - rest;",
    "size = mark - data;",
)
_TAKES_NULL = re.compile(r"(free|read_text)\(")


class Writer:
    """`kept` are the parts that are written. With a `suffix` for its functions' names, the driver is for the trial, and
    asks before each part whether to run it."""

    def __init__(self, plan: Plan, contracts: Contracts, kept: Container[Part], suffix: str = "") -> None:
        self._plan, self._contracts, self._kept, self._suffix = plan, contracts, kept, suffix
        self._numbers = {part: number for number, part in enumerate(plan.root.walk(), 1)}
        self.parts = list(plan.root.walk(kept))
        names = Names(_words_in([*plan.start, *(step for part in self.parts for step in (*part.helpers, part.step))]))
        self._is_split = any(1 in part.inputs.values() for part in self.parts)
        self._arguments = Arguments(contracts.interface, names, suffix, self._is_split)
        self._statements = Statements(contracts, self._arguments, names, kept)
        self.lines, self.functions = self._functions(), self._statements.functions

    def source(self, includes: Sequence[str]) -> Source:
        """`includes` are the lines for the library's headers."""
        root = self._plan.root
        comment = f"Calls {root.step.function.name} as {os.path.basename(self._plan.place)} does"
        is_joined = any(part.step.subject is not part.on for part in self.parts[1:] if part not in root.before)
        comment += ", and then what other callers do with its result" * is_joined
        head = [f"/* {comment}. */", *preamble("\n".join(line.text for line in self.lines), includes)]
        paths: dict[int, tuple[int, ...]] = {0: (), 1: ()}
        for part in self.parts:
            for inner in (*part.before, *part.after):
                paths[self._numbers[inner]] = (
                    *paths[self._numbers[part]],
                    *[self._numbers[inner]] * (not inner.takes_over),
                )
        return Source((*(((), text) for text in head), *((paths[part], text) for part, text in self.lines)))

    def _functions(self) -> list[Line]:
        arguments, interface = self._arguments, self._contracts.interface
        start = [line for step in self._plan.start for line in self._statements.call(Part(step), step, {}).lines]
        body = self._part(self._plan.root, {})
        if interface.is_cxx and interface.boundary.throws:
            body = caught(body)
        elif interface.is_cxx and arguments.end:  # its objects are destroyed before their data
            body = braced("", body)
        body = [*arguments.first, *shared(*_SPLIT * self._is_split), *arguments.top, *body, *arguments.end]
        if start and self._suffix:
            body = [*shared("static int runs;", f"if (!runs++) {INITIALIZER}{self._suffix}(NULL, NULL);"), *body]
        initializer = self._function(INITIALIZER, "int *argc, char ***argv", start) if start else []
        return [*arguments.functions, *initializer, *self._function(ENTRY, "const uint8_t *data, size_t size", body)]

    def _function(self, name: str, parameters: str, body: Sequence[Line]) -> list[Line]:
        head = 'extern "C" ' * self._contracts.interface.is_cxx + f"int {name}{self._suffix}({parameters})"
        return [*shared("", head, "{"), *indented([*body, *shared("return 0;")]), *shared("}")]

    def _part(self, part: Part, outer: Scope) -> list[Line]:
        # The same step may be an outer part too, whose results are other variables.
        products = {one for step in (*part.helpers, part.step) for one in step.products.values()}
        scope = {one: held for one, held in outer.items() if one not in products or one in part.bound}
        is_root, statements = part is self._plan.root, self._statements
        self._arguments.number = 0 if is_root else self._numbers[part]
        helpers = {step: statements.call(part, step, scope) for step in part.helpers}
        lines = self._parts(part.before, scope)
        self._arguments.number = self._numbers[part]
        lines += [statements.line("carve_trial_part(1);")] * bool(self._suffix and is_root)
        call = statements.call(part, part.step, scope)
        called = [*call.lines, *self._afterwards(part, scope, call)]
        return self._with_helpers(part, helpers, scope, lines + (braced("for (;;)", called) if part.loop else called))

    def _with_helpers(self, part: Part, helpers: dict[Step, Statement], scope: Scope, lines: list[Line]) -> list[Line]:
        """What follows a helper is done only if that has succeeded. Releases keep the test's order."""
        owned = _still_owned(part, [made for helper in helpers.values() for made in helper.made])
        depths = [part.helpers.index(made.step) for made in owned]
        is_nested = depths == sorted(depths, reverse=True)
        for step, helper in reversed(helpers.items()):
            for made in [made for made in owned if made.step is step or not is_nested]:
                lines = [*lines, *self._statements.release(made, scope[made.object])]
                owned.remove(made)
            success = self._contracts.success(step.function)
            tests = [spelling.condition(helper.status, success)] if helper.status and success else []
            tests += (scope[one].name for one in step.products.values() if one.is_pointer and one in scope)
            lines = [*helper.lines, *guarded(tests, lines)]
        return lines

    def _parts(self, parts: Iterable[Part], scope: Scope) -> list[Line]:
        """Those that leave their checks true share the test of them."""

        def tests_of(part: Part) -> tuple[list[str], Part | None]:
            observers = (check.observer for _, check in part.checks)
            self._statements.functions |= {one: None for one in observers if not isinstance(one, Field)}
            tests = [spelling.checked(check, scope[on].name, scope[on].object.type) for on, check in part.checks]
            if self._suffix:
                return [f"carve_trial_part({self._numbers[part]})", *tests], part
            return tests, None if part.only_reads or self._keeps_checks(part) else part

        lines, outer = [], self._arguments.number
        for (tests, _), group in groupby((part for part in parts if part in self._kept), tests_of):
            inner = []
            for part in group:
                own = self._part(part, scope | {theirs: scope[ours] for theirs, ours in part.bound.items()})
                if part.step.function.name in self._contracts.interface.throwing:
                    own = caught(own)
                elif not tests and any(step.function.form is Form.CONSTRUCTOR for step in part.helpers):
                    own = braced("", own)
                inner += own
            lines += guarded(tests, inner)
        self._arguments.number = outer
        return lines

    def _keeps_checks(self, part: Part) -> bool:
        if len(part.checks) != 1 or len(part.bound) != 1 or part.after:
            return False
        (on, check), contracts = part.checks[0], self._contracts
        is_kind = check.observer is contracts.kind_observer(on.type.object_name)
        return is_kind and contracts.keeps_kind(part.step.function, part.step.objects[0][0])

    def _afterwards(self, part: Part, scope: Scope, call: Statement) -> list[Line]:
        """The inner parts, and the release of what the call has made."""
        success, line = self._contracts.success(part.step.function), self._statements.line
        passed, failed = "", ""
        if call.status and success:
            passed, failed = (spelling.condition(call.status, success, holds) for holds in (True, False))
        if not part.loop:
            return self._on_objects(part, scope, call, passed, failed)
        result = part.step.result
        ends = [*filter(None, [failed]), *([f"!{scope[result].name}"] if result and result.is_pointer else [])]
        lines = [line(f"if ({' || '.join(ends)}) break;")] * bool(ends)
        if not part.loop.end:
            return lines + self._on_objects(part, scope, call, "", "")
        filled, check = part.loop.end
        lines.append(line(f"int is_last = {spelling.checked(check, scope[filled].name, filled.type)};"))
        return [*lines, *self._on_objects(part, scope, call, "", ""), line("if (is_last) break;")]

    def _on_objects(self, part: Part, scope: Scope, call: Statement, passed: str, failed: str) -> list[Line]:
        """`passed` and `failed` are the tests of the call's status."""
        lines, made, statements = [], {one.object: one for one in call.made}, self._statements
        for target in dict.fromkeys([*(inner.on for inner in part.after if inner.on and inner in self._kept), *made]):
            held, is_product = scope[target], target in part.step.products.values()
            parts: dict[bool | None, list[Part]] = {None: [], False: [], True: []}
            for inner in (inner for inner in part.after if inner.on is target):
                parts[is_product or inner.needs_success].append(inner)
            lines += self._parts(parts[None], scope)
            lines += guarded([failed], self._parts(parts[False], scope)) if failed else []
            then = self._parts(parts[True], scope)
            if target in made:
                then += [statements.line(f"read_text({held.name});")] * self._contracts.is_text(part.step, target)
                takers = [inner for inner in parts[True] if inner.takes_over and inner in self._kept]
                if self._suffix or not takers:
                    unless_taken = (f"!carve_trial_part({self._numbers[inner]})" for inner in takers)
                    then += guarded(unless_taken, statements.release(made[target], held))
            may_be_null = is_product and target.is_pointer and not all(_TAKES_NULL.match(one.text) for one in then)
            lines += guarded([passed, held.name * may_be_null], then)
        return lines


def _still_owned(part: Part, made: Iterable[OwnedResult]) -> list[OwnedResult]:
    """In the order of their release. One that has gone into another is that one's, unless its test released it."""
    steps = (*part.helpers, part.step)
    given_away = {one for step in steps for index, one in step.objects[1:] if not step.only_reads(index)}

    def is_owned(one: Object) -> bool:
        return one not in given_away or bool(one.release) or one.is_freed or not one.is_pointer

    def order(one: OwnedResult) -> tuple[int, int]:
        return (one.object.release.serial, 0) if one.object.release else (0, -one.step.serial)

    return sorted((one for one in made if is_owned(one.object)), key=order)


def _words_in(steps: Sequence[Step]) -> list[str]:
    """The names of their functions and types, which no variable may hide."""
    functions = [step.function for step in steps]
    types = (one for function in functions for one in (function.result, *(p.type for p in function.parameters)))
    text = " ".join([*(one.spelling for one in types), *(function.name for function in functions)])
    return re.findall(r"(?<!struct )(?<!enum )\b\w+", text)


def preamble(text: str, includes: Sequence[str]) -> list[str]:
    """What the text needs before it."""
    helpers = [helper for name, helper in HELPERS.items() if re.search(rf"\b{name}\b", text)]
    whole = "\n".join([*helpers, text])
    standard = [f"#include <{name}>" for name, pattern in _STANDARD_HEADERS.items() if re.search(pattern, whole)]
    return [*standard, "", *includes, *(line for helper in helpers for line in ("", *helper.split("\n")))]
