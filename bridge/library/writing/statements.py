"""Writes one call of a driver, with the declarations of its objects and of its results."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass, field

from bridge.library.learning.contracts import Contracts
from bridge.library.learning.steps import Callback, Given, Object, Step
from bridge.library.planning.plans import Part
from bridge.library.writing import spelling
from bridge.library.writing.arguments import Arguments
from bridge.library.writing.blocks import Line, block
from bridge.library.writing.spelling import Names, declaration, name_for
from passes.tracing.declarations import Form, Function, Kind

_FIELDS_IN_A_LINE = 3


@dataclass(frozen=True)
class Local:
    """A variable of the driver, and the object that it was declared for."""

    name: str
    object: Object


@dataclass(frozen=True)
class OwnedResult:
    """What the driver must release, or can read as a text."""

    step: Step
    index: int
    object: Object


@dataclass
class Statement:
    lines: list[Line]
    status: str = ""  # the variable that holds it, if it is needed
    made: list[OwnedResult] = field(default_factory=list)


Scope = dict[Object, Local]


class Statements:
    """`functions` gathers those that the driver names."""

    def __init__(self, contracts: Contracts, arguments: Arguments, names: Names, kept: Container[Part]) -> None:
        self._contracts, self._arguments, self._names, self._kept = contracts, arguments, names, kept
        self.functions: dict[Function, None] = {}

    def line(self, text: str) -> Line:
        return Line(self._arguments.number, text)

    def release(self, made: OwnedResult, held: Local) -> list[Line]:
        release = self._contracts.release_of(made.step, made.index)
        if isinstance(release, bool):
            return [self.line(f"free({'(void *)' * held.object.type.is_read_only}{held.name});")] * release
        if release.function.form is Form.DESTRUCTOR:
            return [self.line(f"delete {held.name};")] * held.object.is_pointer
        assert release.subject
        return self.call(Part(release), release, {release.subject: held}).lines

    def call(self, part: Part, step: Step, scope: Scope) -> Statement:
        """`step` is the part's, or one of its helpers. Its new variables join the scope."""
        contracts, self.functions[step.function] = self._contracts, None
        new = [*((n, one) for n, one in step.objects if one not in scope), *step.products.items()]
        made = [
            OwnedResult(step, n, one) for n, one in new if contracts.release_of(step, n) or contracts.is_text(step, one)
        ]
        texts = self._texts(part, step, scope)
        lines, self._arguments.local = list(map(self.line, self._arguments.local)), []
        if step.function.form is Form.CONSTRUCTOR:
            held, listed = scope[step.products[0]], f"({', '.join(texts[1:])})" * (len(texts) > 1)
            return Statement([*lines, self.line(f"{declaration(held.object.type, held.name)}{listed};")], "", made)
        text = spelling.call(step.function, texts)
        is_awaited = made or self._needs_status(part) if step is part.step else made and contracts.has_succeeded(step)
        if contracts.success(step.function) and is_awaited:
            status = self._names.new("result")
            return Statement(
                [*lines, *self._with_status(part if step is part.step else Part(step), text, status)], status, made
            )
        if step.result and self._needs_result(part, step.result, made):
            name, declared = (
                self._declare(step.result, scope, contracts.interface.vocabulary.result_of(step.function)),
                step.result.type,
            )
            is_long = "<" in declaration(declared) or "!" in declared.spelling
            text = f"{f'auto &&{name}' if is_long else declaration(declared, name)} = {text}"
        elif step is part.step and part.inputs and not part.feeding and self._is_inlined(step.function):
            name = self._names.new("result")  # or the optimizer may drop a call that changes nothing
            lines.append(self.line(f"volatile {declaration(step.function.result, name)} = {text};"))
            text = f"(void){name}"
        elif step.function.result.kind is not Kind.VOID and (text[0] == "(" or text[-1] == "]"):
            text = f"(void){text}"
        is_fed = step is part.step and part.feeding
        return Statement([*lines, *(self._fed(part, f"{text};") if is_fed else [self.line(f"{text};")])], "", made)

    def _is_inlined(self, function: Function) -> bool:
        """Whether a header defines it, and it returns a number."""
        return function.result.is_number and self._contracts.interface.boundary.shows(function.file)

    def _needs_status(self, part: Part) -> bool:
        inner = (one for one in part.after if one in self._kept)
        is_awaited = any(one.needs_success is not None or one.on in part.step.products.values() for one in inner)
        return bool(is_awaited or part.loop or part.feeding)

    def _needs_result(self, part: Part, result: Object, made: list[OwnedResult]) -> bool:
        is_passed = any(one is result for step in (*part.helpers, part.step) for _, one in step.objects)
        is_used = any(inner.on is result and inner in self._kept for inner in part.after)
        return bool(is_passed or is_used or part.loop or any(one.object is result for one in made))

    def _with_status(self, part: Part, text: str, status: str) -> list[Line]:
        declared, success = declaration(part.step.function.result, status), self._contracts.success(part.step.function)
        if not (part.feeding and success):
            return [self.line(f"{declared} = {text};")]
        loop = self._fed(part, f"{status} = {text};", f" && {spelling.condition(status, success)}")
        return [self.line(f"{declared} = {success.values[0].text};"), *loop]

    def _fed(self, part: Part, statement: str, goes_on: str = "") -> list[Line]:
        assert part.feeding
        size = part.feeding.size
        head = f"for (size_t at = 0; at < size{goes_on}; {f'at += {size}' if size > 1 else 'at++'})"
        piece = [f"size_t piece = size - at < {size} ? size - at : {size};"] * (size > 1)
        return block(head, list(map(self.line, [*piece, statement])))

    def _texts(self, part: Part, step: Step, scope: Scope) -> list[str]:
        """Of the arguments."""
        parameters = step.function.parameters
        texts = {index: self._given(part, step, index, scope) for index, _ in step.objects}
        for index, product in step.products.items():
            if index < len(parameters):
                name = self._declare(product, scope, parameters[index].name)
                texts[index] = "&" * (parameters[index].type.kind is Kind.POINTER) + name
                if step.function.form is not Form.CONSTRUCTOR or index:
                    self._arguments.local.append(f"{declaration(product.type, name)} = NULL;")
        texts |= self._arguments.of(part, step, [index for index in range(len(parameters)) if index not in texts])
        return [texts[index] for index in range(len(parameters))]

    def _declare(self, made: Object, scope: Scope, wish: str) -> str:
        scope[made] = Local(self._names.new(made.name, wish * (wish != "this"), name_for(made.type)), made)
        return scope[made].name

    def _given(self, part: Part, step: Step, index: int, scope: Scope) -> str:
        value, parameter = step.values[index], step.function.parameters[index]
        assert isinstance(value, Given)
        if value.object not in scope:
            name = self._declare(value.object, scope, parameter.name)
            self._arguments.local += self._filled(part if step is part.step else Part(step), value.object, name)
        held = scope[value.object]
        return f"&{held.name}" if value.by_address else spelling.argument(held.name, held.object.type, parameter.type)

    def _filled(self, part: Part, struct: Object, name: str) -> list[str]:
        """Its declaration, with the fields that the test has set."""
        values = dict(struct.fields) | (part.field_overrides if struct is part.step.subject else {})
        fields = [(field, self._arguments.value(part, value, field, struct.type)) for field, value in values.items()]
        self.functions |= {value.function: None for _, value in struct.fields if isinstance(value, Callback)}
        head = f"{declaration(struct.type, name)} = {{"
        if self._contracts.interface.is_cxx:
            return [head + "};", *(f"{name}.{field} = {text};" for field, text in fields)]
        items = [f".{field} = {text}" for field, text in fields] or ["0"]
        rows = [", ".join(items[at : at + _FIELDS_IN_A_LINE]) for at in range(0, len(items), _FIELDS_IN_A_LINE)]
        return [head, *(f"    {row}," for row in rows), "};"] if len(rows) > 1 else [f"{head}{rows[0]}}};"]
