"""Writes a plan as a plain libFuzzer target, for a person to read."""

from __future__ import annotations

import os
import re
from collections.abc import Container, Iterable, Iterator, Sequence
from itertools import groupby

from bridge.library import spelling
from bridge.library.arguments import Arguments, Line
from bridge.library.callbacks import HELPERS
from bridge.library.contracts import Contracts, spread
from bridge.library.plans import Part, Plan
from bridge.library.roles import text_in
from bridge.library.spelling import Names, declaration, name_for
from bridge.library.steps import Callback, Given, Object, Step, Variable
from bridge.toolchain.fuzz_target import ENTRY, INITIALIZER
from passes.tracing.declarations import Field, Form, Function, Kind

# Each standard header, with what needs it.
_STANDARD_HEADERS = {
    "stdint.h": r"uint8_t",
    "stdio.h": r"\bFILE\b",
    "stdlib.h": r"size_t",
    "string.h": r"\b(mem|str)[a-z]+\(",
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
Scope = dict[Object, tuple[str, Object]]  # for each of the tests' objects, a variable and the object that it holds


class Writer:
    """`kept` are the parts that are written. With a `suffix` for its functions' names, the driver is for the trial, and
    asks before each part whether to run it."""

    def __init__(self, plan: Plan, contracts: Contracts, kept: Container[Part], suffix: str = "") -> None:
        self._plan, self._contracts, self._kept, self._suffix = plan, contracts, kept, suffix
        self._interface, self._is_cxx = contracts.interface, contracts.interface.is_cxx
        self._numbers = {part: number for number, part in enumerate(plan.root.walk(), 1)}
        self.parts = list(_kept_parts(plan.root, kept))
        self.steps = [*plan.start, *(step for part in self.parts for step in (*part.helpers, part.step))]
        spelled = (
            one.spelling for s in self.steps for one in (s.function.result, *(p.type for p in s.function.parameters))
        )
        words = re.findall(r"(?<!struct )(?<!enum )\b\w+", " ".join([*spelled, *(s.function.name for s in self.steps)]))
        self._names = Names(words)
        self._arguments = Arguments(self._interface, self._names, suffix)
        self.functions: dict[Function, None] = {}
        self.lines = self._write()

    def _write(self) -> list[Line]:
        plan, arguments, linkage = self._plan, self._arguments, 'extern "C" ' * self._is_cxx
        start = [line for step in plan.start for line in self._call(Part(step), step, {}, [])[0]]
        body = self._part(plan.root, {})
        if self._is_cxx and (self._interface.boundary.throws or arguments.end):
            body = self._block("try" * self._interface.boundary.throws, body, is_forced=True)
        is_split = any(1 in part.inputs.values() for part in self.parts)
        first = [*arguments.first, *((0, line) for line in _SPLIT * is_split)]
        lines = [*arguments.functions, (0, "")]
        if start:
            lines += [(0, f"{linkage}int {INITIALIZER}{self._suffix}(int *argc, char ***argv)"), (0, "{")]
            lines += [*_indented([*start, (0, "return 0;")]), (0, "}"), (0, "")]
        lines += [(0, f"{linkage}int {ENTRY}{self._suffix}(const uint8_t *data, size_t size)"), (0, "{")]
        once = [(0, f"{INITIALIZER}{self._suffix}(NULL, NULL);")] * bool(start and self._suffix)
        once = [(0, "static int runs;"), (0, "if (!runs++)"), *_indented(once)] if once else []
        return [*lines, *_indented([*once, *first, *arguments.top, *body, *arguments.end, (0, "return 0;")]), (0, "}")]

    def _line(self, text: str) -> Line:
        return self._arguments.number, text

    def _block(self, head: str, lines: Sequence[Line], is_forced: bool = False) -> list[Line]:
        if not lines or not (head or is_forced):
            return list(lines)
        number, tail = lines[0][0], " catch (...) {}" * (head == "try")
        if len(lines) == 1 and head == "try":
            return [(number, f"try {{ {lines[0][1]} }}{tail}")]
        if len(lines) == 1 and not is_forced and not re.match(r"[\w:<>]+ [\w *&]+( =|\(|;)", lines[0][1]):
            return [(number, head), *_indented(lines)]
        return [(number, f"{head} {{".lstrip()), *_indented(lines), (number, "}" + tail)]

    def _if(self, tests: Iterable[str], lines: Sequence[Line]) -> list[Line]:
        joined = " && ".join(dict.fromkeys(filter(None, tests)))
        is_wrapped = re.fullmatch(r"\([^&]*\|\|[^&]*\)", joined)
        return self._block(f"if {joined}" if is_wrapped else f"if ({joined})" * bool(joined), lines)

    def _parts(self, parts: Iterable[Part], scope: Scope) -> list[Line]:
        """Those that only read share the test of their checks."""

        def tests_of(part: Part) -> tuple[list[str], object]:
            self.functions |= {
                check.observer: None for _, check in part.checks if not isinstance(check.observer, Field)
            }
            tests = [spelling.checked(check, scope[on][0], scope[on][1].type) for on, check in part.checks]
            if self._suffix:
                return [f"carve_trial_part({self._numbers[part]})", *tests], part
            return tests, None if part.only_reads else part

        lines = []
        for (tests, _), group in groupby((part for part in parts if part in self._kept), tests_of):
            inner = []
            for part in group:
                own = self._part(part, scope | {theirs: scope[ours] for theirs, ours in part.bound.items()})
                is_caught = part.step.function.name in self._interface.throwing
                inner += self._block("try" * is_caught, own, is_forced=_constructs(part) and not tests)
            lines += self._if(tests, inner)
        return lines

    def _part(self, part: Part, outer: Scope) -> list[Line]:
        # The same step may be an outer part too, whose results are other variables.
        made = {one for step in (*part.helpers, part.step) for one in step.products.values()}
        scope, owned = (
            {key: value for key, value in outer.items() if key not in made or key in part.bound},
            list[tuple[Step, int, Object]](),
        )
        self._arguments.number = self._numbers[part] * (part is not self._plan.root)
        lines = [line for step in part.helpers for line in self._call(part, step, scope, owned)[0]]
        lines += self._parts(part.before, scope)
        self._arguments.number = self._numbers[part]
        lines += [self._line("carve_trial_part(1);")] * bool(self._suffix and part is self._plan.root)
        own: list[tuple[Step, int, Object]] = []
        called, status = self._call(part, part.step, scope, own)
        called += self._afterwards(part, scope, status, own)
        self._arguments.number = self._numbers[part]
        lines += self._block("for (;;)", called, is_forced=True) if part.loop else called
        given_away = {
            one for step in (*part.helpers, part.step) for n, one in step.objects[1:] if not step.only_reads(n)
        }
        owned = [
            (s, n, one)
            for s, n, one in owned
            if one not in given_away or one.release or one.is_freed or not one.is_pointer
        ]
        owned.sort(key=lambda item: (item[2].release.serial, 0) if item[2].release else (0, -item[0].serial))
        return lines + [line for step, index, one in owned for line in self._release(step, index, scope[one])]

    def _afterwards(self, part: Part, scope: Scope, status: str, own: list[tuple[Step, int, Object]]) -> list[Line]:
        """The inner parts, and the release of what the call has made."""
        step, success, lines = part.step, self._contracts.success(part.step.function), list[Line]()
        outcomes: dict[bool | None, str] = {None: "", True: "", False: ""}
        if status and success:
            outcomes |= {holds: spelling.condition(status, success, holds) for holds in (True, False)}
        if part.loop:
            ends = [outcomes[False], f"!{scope[step.result][0]}" if step.result and step.result.is_pointer else ""]
            lines += [self._line(f"if ({' || '.join(filter(None, ends))}) break;")] * any(ends)
            if part.loop.end:
                filled, check = part.loop.end
                lines.append(self._line(f"int is_last = {spelling.checked(check, scope[filled][0], filled.type)};"))
            outcomes[True] = ""
        made = {one: index for _, index, one in own}
        for target in dict.fromkeys([*(inner.on for inner in part.after if inner.on and inner in self._kept), *made]):
            name, held = scope[target]
            is_new_pointer = held.is_pointer and target in step.products.values()
            for outcome in (None, False, True):
                parts = [
                    p
                    for p in part.after
                    if p.on is target and (True if target in step.products.values() else p.needs_success) is outcome
                ]
                inner = self._parts(parts, scope) if outcomes[False] or outcome is not False else []
                self._arguments.number = self._numbers[part]
                if outcome and target in made:
                    inner += [self._line(f"read_text({name});")] * self._returns_text(step, target)
                    inner += self._release(step, made[target], scope[target])
                is_safe_on_null = all(re.match(r"(free|read_text)\(", text) for _, text in inner)
                lines += self._if([outcomes[outcome], name * (is_new_pointer and not is_safe_on_null)], inner)
        return lines + [self._line("if (is_last) break;")] * bool(part.loop and part.loop.end)

    def _returns_text(self, step: Step, made: Object) -> bool:
        element = made.type.element
        if (
            made is not step.result
            or not element
            or element.name != "char"
            or any(isinstance(v, Variable) for v in step.values)
        ):
            return False
        results = [one.call.result for one in spread(self._contracts.examples.get(step.function, []))]
        is_sized = any(
            word in step.function.short_name.lower() for word in ("buf", "data", "handle", "bytes", "context")
        )
        return not is_sized and all(text_in(seen) is not None for seen in results if seen and seen.address)

    def _release(self, step: Step, index: int, variable: tuple[str, Object]) -> list[Line]:
        (name, held), release = variable, self._contracts.release_of(step, index)
        if isinstance(release, bool):
            return [self._line(f"free({'(void *)' * held.type.is_read_only}{name});")] * release
        if release.function.form is Form.DESTRUCTOR:
            return [self._line(f"delete {name};")] * held.is_pointer
        assert release.subject
        return self._call(Part(release), release, {release.subject: variable}, [])[0]

    def _call(
        self, part: Part, step: Step, scope: Scope, owned: list[tuple[Step, int, Object]]
    ) -> tuple[list[Line], str]:
        """And the variable with its status, if that is needed."""
        function, arguments, count = step.function, self._arguments, len(step.values)
        self.functions[function] = None
        declared = [n for n, one in step.objects if one not in scope]
        objects = {index: self._given(part, step, index, scope) for index, _ in step.objects}
        outs = {
            n: self._declare(one, scope, function.parameters[n].name) for n, one in step.products.items() if n < count
        }
        rest = arguments.of(part, step, (n for n in range(count) if n not in objects and n not in outs))
        for index, name in outs.items():
            if function.form is not Form.CONSTRUCTOR or index:
                arguments.local.append(f"{declaration(step.products[index].type, name)} = NULL;")
        outs = {n: "&" * (function.parameters[n].type.kind is Kind.POINTER) + name for n, name in outs.items()}
        texts = [(objects | outs | rest)[index] for index in range(count)]
        lines, arguments.local = list(map(self._line, arguments.local)), []
        fresh = [(n, one) for n, one in step.objects if n in declared]
        news = [
            (step, n, one)
            for n, one in (*fresh, *step.products.items())
            if self._contracts.release_of(step, n) or self._returns_text(step, one)
        ]
        owned += news
        if function.form is Form.CONSTRUCTOR:
            listed = f"({', '.join(texts[1:])})" * (count > 1)
            return [
                *lines,
                self._line(f"{declaration(step.products[0].type, scope[step.products[0]][0])}{listed};"),
            ], ""
        text, success, is_own = spelling.call(function, texts), self._contracts.success(function), step is part.step
        is_awaited = any(
            inner in self._kept and (inner.needs_success is not None or inner.on in step.products.values())
            for inner in part.after
        )
        if success and is_own and (news or is_awaited or part.loop or part.feeding):
            status = self._names.new("result")
            if not part.feeding:
                return [*lines, self._line(f"{declaration(function.result, status)} = {text};")], status
            start = f"{declaration(function.result, status)} = {success.values[0].text};"
            return [
                *lines,
                self._line(start),
                *self._fed(part, f"{status} = {text};", spelling.condition(status, success)),
            ], status
        needed = {one for other in (*part.helpers, part.step) for _, one in other.objects} | {one for _, _, one in news}
        if (made := step.result) and (
            made in needed or part.loop or any(p.on is made and p in self._kept for p in part.after)
        ):
            name = self._declare(made, scope, "")
            is_long = "<" in declaration(made.type) or "!" in made.type.spelling
            text = f"{f'auto &&{name}' if is_long else declaration(made.type, name)} = {text};"
        else:
            text = (
                "(void)" * (function.result.kind is not Kind.VOID and (text[0] == "(" or text[-1] == "]")) + text + ";"
            )
        return [*lines, *(self._fed(part, text, "") if is_own and part.feeding else [self._line(text)])], ""

    def _fed(self, part: Part, statement: str, goes_on: str) -> list[Line]:
        assert part.feeding
        size = part.feeding.size
        head = (
            f"for (size_t at = 0; at < size{f' && {goes_on}' * bool(goes_on)}; at{f' += {size}' if size > 1 else '++'})"
        )
        piece = [f"size_t piece = size - at < {size} ? size - at : {size};"] * (size > 1)
        return self._block(head, list(map(self._line, [*piece, statement])))

    def _declare(self, made: Object, scope: Scope, wish: str) -> str:
        scope[made] = self._names.new(made.name, wish * (wish != "this"), name_for(made.type)), made
        return scope[made][0]

    def _given(self, part: Part, step: Step, index: int, scope: Scope) -> str:
        value, parameter = step.values[index], step.function.parameters[index]
        assert isinstance(value, Given)
        if (one := value.object) not in scope:
            name, arguments = self._declare(one, scope, parameter.name), self._arguments
            own = part if step is part.step else Part(step)
            fields = [(field, arguments.value(own, inner, field, one.type)) for field, inner in one.fields]
            self.functions |= {inner.function: None for _, inner in one.fields if isinstance(inner, Callback)}
            if self._is_cxx:
                arguments.local += (
                    f"{declaration(one.type, name)} = {{}};",
                    *(f"{name}.{f} = {text};" for f, text in fields),
                )
            else:
                items = [f".{field} = {text}" for field, text in fields] or ["0"]
                rows = [f"    {', '.join(items[at : at + 3])}," for at in range(0, len(items), 3)]
                head = f"{declaration(one.type, name)} = {{"
                arguments.local += [head, *rows, "};"] if len(rows) > 1 else [f"{head}{', '.join(items)}}};"]
        name, held = scope[one]
        return f"&{name}" if value.by_address else spelling.argument(name, held.type, parameter.type)

    def source(self, includes: Sequence[str]) -> str:
        """`includes` are the lines for the library's headers."""
        place = os.path.basename(self._plan.place)
        comment = f"/* Calls {self._plan.root.step.function.name} as {place} does"
        comment += (
            ", and then what other tests call on its result"
            * any(not p.before for p in self.parts[1:] if p not in self._plan.root.before)
            + ". */"
        )
        text = "\n".join(line for _, line in self.lines).strip("\n")
        return "\n".join([comment, *preamble(text, includes), "", text, ""])


def preamble(text: str, includes: Sequence[str]) -> list[str]:
    """What the text needs before it."""
    helpers = [helper for name, helper in HELPERS.items() if re.search(rf"\b{name}\b", text)]
    whole = "\n".join([*helpers, text])
    standard = [f"#include <{name}>" for name, pattern in _STANDARD_HEADERS.items() if re.search(pattern, whole)]
    return [*standard, "", *includes, *(line for helper in helpers for line in ("", *helper.split("\n")))]


def _constructs(part: Part) -> bool:
    """Then it needs a block, at whose end its objects are destroyed."""
    return any(step.function.form is Form.CONSTRUCTOR for step in part.helpers)


def _kept_parts(part: Part, kept: Container[Part]) -> Iterator[Part]:
    yield part
    for inner in (*part.before, *part.after):
        yield from _kept_parts(inner, kept) if inner in kept else ()


def _indented(lines: Iterable[Line]) -> list[Line]:
    return [(number, f"    {text}") for number, text in lines]
