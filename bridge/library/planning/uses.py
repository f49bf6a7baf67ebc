"""Joins what different tests do with one kind of object, as parts for any driver that has one."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import takewhile

from bridge.library.learning.conditions import Check, Condition
from bridge.library.learning.contracts import Contracts, following, spread
from bridge.library.learning.roles import is_flags, words_of
from bridge.library.learning.steps import Callback, Choice, Constant, Object, Output, Step, Value
from bridge.library.planning.plans import Loop, Part
from bridge.library.planning.slices import Unrepeatable, check_literally, slice_for
from passes.tracing.declarations import Field, Form, Function, Kind, Parameter

_MOST_HELPERS, _MOST_VARIANTS, _MOST_TRIED, _MOST_DEPTH, _MOST_IN_TAIL = 3, 3, 60, 3, 4
# It takes a reference, which only its test knows when to drop.
_RETAINING = {"incref", "ref", "retain", "acquire", "addref", "move", "lock"}
# Of blocks, under ASan.
_ADDRESSES = range(1 << 44, 1 << 48)
_LEAST_ROUNDS, _MOST_CHOICES, _MOST_FOR_A_TAKER = 3, 8, 6
# Such a call links its objects. With one of the second words, the one does not own the other.
_LINKING, _BORROWING = {"add", "append", "insert", "push", "set", "replace", "put"}, {"reference", "ref", "borrowed"}


class Uses:
    def __init__(self, contracts: Contracts) -> None:
        self._contracts, self._interface = contracts, contracts.interface
        self._models, self.setters = cache(self._find_models), cache(self._find_setters)
        self._takers = cache(self._find_takers)

    def _functions_for(self, name: str) -> Iterator[tuple[Function, int]]:
        """Those whose first object is of this kind, and where."""
        for function, examples in self._contracts.examples.items():
            index = next((n for n, parameter in enumerate(function.parameters) if parameter.type.object_name), None)
            is_ours = index is not None and function.parameters[index].type.object_name in self._interface.ancestors(
                name
            )
            is_plain = function.form in (Form.FUNCTION, Form.METHOD) and not self._interface.releases(function)
            if index is not None and examples and is_ours and is_plain:
                yield from [(function, index)] * _RETAINING.isdisjoint(words_of(function.short_name))

    def _find_models(self, name: str) -> list[Part]:
        """Those that only read come first, and of them those that need no literal."""
        models: list[Part] = []
        for function, index in self._functions_for(name):
            examples = [
                step for step in self._contracts.in_earnest(function) if step.objects and step.objects[0][0] == index
            ]
            if any(step.call.arguments[index].address in step.call.freed for step in examples):
                continue
            variants: dict[object, Part] = {}
            for step in sorted(examples, key=self._rank)[:_MOST_TRIED]:
                key = tuple(v for p, v in zip(function.parameters, step.values, strict=True) if _is_setting(p, v))
                if key not in variants and len(variants) < _MOST_VARIANTS and step.call.after:
                    with suppress(Unrepeatable):
                        variants[key] = replace(self.model_of(step), overrides=choices_of(step, examples, is_flags))
            models += variants.values()
        return sorted(models, key=lambda model: (not model.only_reads, bool(model.step.data), _order(model)))

    def _find_takers(self, name: str) -> list[Part]:
        """The calls that give such an object to one of another kind, as a document to a printer. One may empty it."""
        parts = []
        for function, examples in self._contracts.examples.items():
            kinds = [(n, one.type.object_name) for n, one in enumerate(function.parameters) if one.type.object_name]
            if len(kinds) != 2 or kinds[1][1] != name or self._interface.are_related(kinds[0][1], name):
                continue
            if function.form is Form.CONSTRUCTOR or _LINKING.intersection(words_of(function.short_name)):
                continue
            steps = [step for step in spread(examples, _MOST_TRIED) if len(step.objects) == 2 and step.call.after]
            made = (part for step in sorted(steps, key=self._rank) if (part := self._taker_of(step)))
            if all(_reads_or_empties(step) for step in steps if self._contracts.has_succeeded(step)):
                parts += sorted(made, key=lambda part: len(part.helpers))[:1]
        return sorted(parts, key=lambda part: not part.only_reads)[: 1 + sum(part.only_reads for part in parts)]

    def _taker_of(self, step: Step) -> Part | None:
        (_, taker), (index, given) = step.objects
        checks = self._contracts.checks(step.function, index)
        if checks is None or (checks and not step.only_reads(index)):
            return None
        if not self._contracts.has_succeeded(step) or (given.is_declared and self._interface.is_filled_by(step.call)):
            return None
        if any(isinstance(value, Output) and not value.is_bounded for value in step.values):
            return None
        with suppress(Unrepeatable):
            check_literally(step)
            helpers = slice_for(step, [taker], self._interface, _MOST_FOR_A_TAKER)
            others = (one for helper in helpers for one in (*dict(helper.objects).values(), *helper.products.values()))
            if not any(one.type.object_name == given.type.object_name for one in others):
                return Part(step, None, {given: given}, [(given, check) for check in checks], helpers=helpers)
        return None

    def _rank(self, step: Step) -> tuple[bool, bool, float, int]:
        numbers = sum(abs(v.number) for v in step.values if isinstance(v, Constant) and v.type.kind is Kind.INTEGER)
        makers = (one.origin for _, one in step.objects[1:] if one.origin)
        size = sum(abs(len(data.content) - 4) for one in (step, *makers) for data in one.data)
        return not self._contracts.has_succeeded(step), not step.products, min(numbers, _MOST_TRIED), size

    def model_of(self, step: Step) -> Part:
        """The step as a part about its first object, whatever that holds. Raises Unrepeatable."""
        (index, subject), *others = step.objects
        check_literally(step)
        if any(isinstance(value, Output) and not value.is_bounded for value in step.values):
            raise Unrepeatable("it is not told the room in its output")
        if step.call.arguments[index].address in step.call.freed:
            raise Unrepeatable("it frees its object")
        if any(one is subject or (one.is_declared and one.type.name == subject.type.object_name) for _, one in others):
            raise Unrepeatable("its objects belong together")
        if others and _BORROWING.intersection(words_of(step.function.short_name)):
            raise Unrepeatable("its other object must outlive its first")
        checks, picks = self._contracts.checks(step.function, index), self._contracts.index_checks(step, index)
        if checks is None or picks is None:
            raise Unrepeatable("what it needs of its object cannot be checked")
        checks = [check for check in checks if not picks or check.observer is not picks[0].observer] + picks
        part = Part(step, bound={subject: subject}, checks=[(subject, check) for check in checks])
        try:
            part.helpers = slice_for(step, (one for _, one in others), self._interface, _MOST_HELPERS)
            if any(one is subject for helper in part.helpers for _, one in (*helper.objects, *helper.products.items())):
                raise Unrepeatable("its other objects come from its first")
        except Unrepeatable:
            if not (second := self._second_of(step)):
                raise
            part.helpers, part.bound[second[1]] = [], second[1]
        return part

    def _second_of(self, step: Step) -> tuple[int, Object] | None:
        """Another object of the same kind, which the call does not take over."""
        if len(step.objects) != 2 or len({one.type.object_name for _, one in step.objects}) != 1:
            return None
        index, examples = step.objects[1][0], self._contracts.in_earnest(step.function)
        seconds = [(one, example.subject) for example in examples for n, one in example.objects if n == index]
        if _LINKING.intersection(words_of(step.function.short_name)) or any(_comes_from(*pair) for pair in seconds):
            return None
        left = sum(bool(one.release or (one.origin and not one.is_new)) for one, _ in seconds)
        is_left = step.function.parameters[index].type.is_read_only or 2 * left > len(seconds)
        return step.objects[1] if is_left and self._contracts.checks(step.function, index) is not None else None

    def on(self, target: Object, may_change: bool, source: Function, met: set[str], depth: int = 0) -> list[Part]:
        """`source` has made or filled it. Each kind that is not in `met` yet gets the parts of its own once."""
        met.add(target.type.object_name)
        parts = [
            self._bound(model, target, source)
            for model in self._models(target.type.object_name)
            if len(model.bound) == 1 and model.step.function is not source and self._fits(model, target, may_change)
        ]
        for part in parts if depth < _MOST_DEPTH else ():
            for made in part.step.products.values():
                if made.type.object_name and made.type.object_name not in met:
                    part.after += self.on(made, False, part.step.function, met, depth + 1)
        takers = (one for one in self._takers(target.type.object_name) if one.step.function is not source)
        # What a getter returns is still its owner's.
        takers = (one for one in takers if one.only_reads or target.is_new or target.is_declared)
        parts += [
            replace(self._bound(one, target, source), needs_success=True, takes_over=not one.only_reads)
            for one in takers
        ]
        return sorted(parts, key=lambda part: not part.only_reads)  # or a printer would see only what was set last

    def with_second_data(self, target: Object, may_change: bool, source: Function) -> list[Part]:
        """Those that take data too, which is then the second half of the input."""
        models = {model.step.function: model for model in reversed(self._models(target.type.object_name))}
        parts = []
        for model in reversed(models.values()):
            data = next((data for data in model.step.data if not data.refusal), None)
            if (
                data
                and len(model.bound) == 1
                and model.step.function is not source
                and self._fits(model, target, may_change)
            ):
                parts.append(replace(self._bound(model, target, source), inputs={data: 1}))
        return parts

    def with_second_object(self, target: Object, other: Object, may_change: bool) -> list[Part]:
        parts = []
        for model in self._models(target.type.object_name):
            if (second := self._second_of(model.step)) and self._fits(model, target, may_change):
                checks = [(target, check) for _, check in model.checks]
                checks += ((other, check) for check in self._contracts.checks(model.step.function, second[0]) or ())
                parts.append(Part(model.step, other, {model.step.objects[0][1]: target, second[1]: other}, checks))
        return parts

    @staticmethod
    def _fits(model: Part, target: Object, may_change: bool) -> bool:
        is_const = bool(target.type.record and target.type.record.is_const)
        declared = model.step.function.parameters[model.step.objects[0][0]].type
        return (may_change or model.only_reads) and (not is_const or declared.is_read_only)

    def _bound(self, model: Part, target: Object, source: Function) -> Part:
        checks = [(target, check) for _, check in model.checks]
        outcome = self._outcome(model.step.function, source)
        return Part(
            model.step, target, dict.fromkeys(model.bound, target), checks, outcome, model.helpers, {}, model.overrides
        )

    def _outcome(self, function: Function, source: Function) -> bool | None:
        """Whether the tests call it after `source` has succeeded, or failed. None for both."""
        outcomes = set[bool]()
        for step in spread(self._contracts.examples[function], _MOST_TRIED):
            fills = [s for s in step.subject.steps[:_MOST_TRIED] if s.function is source] if step.subject else []
            outcomes.update(self._contracts.has_succeeded(s) for s in [s for s in fills if s.serial < step.serial][-1:])
        return None if len(outcomes) == 2 else outcomes != {False}

    def _find_setters(self, name: str) -> list[Step]:
        """For each function that does nothing but give such an object callbacks, the call that gives the most.
        One that sets only some of what another does is left out."""
        found = []
        for function, _ in self._functions_for(name):
            steps = [
                step for step in spread(self._contracts.examples[function]) if is_setter(step) and not step.obstacle
            ]
            usual = Counter(tuple(v.function for v in s.values if isinstance(v, Callback)) for s in steps)
            if steps and not any(one.data for one in steps):
                best = max(usual, key=lambda functions: (len(functions), usual[functions]))
                found.append(
                    next(s for s in steps if tuple(v.function for v in s.values if isinstance(v, Callback)) == best)
                )
        types = {step: {v.type.spelling for v in step.values if isinstance(v, Callback)} for step in found}
        return [step for step in found if not any(types[step] < others for others in types.values())]

    def tail(self, target: Object, last: Step) -> list[Part]:
        """The calls with which this very test has gone on changing the object, each within the one before it."""
        first, spoilt = target.steps[0].function if target.steps else None, target.flaw[0] if target.flaw else math.inf
        later = takewhile(
            lambda one: one.serial < spoilt and (target.origin or one.function is not first), following(target, last)
        )
        steps = [step for step in later if step.changes(target) and step is not target.release]
        chain: list[Part] = []
        while steps and len(chain) < _MOST_IN_TAIL and self._contracts.has_succeeded(last):
            rounds = _rounds(steps)
            if (
                rounds[0].subject is not target
                or not rounds[0].call.after
                or any(d.content for d in rounds[0].data if rounds[0].function is last.function)
            ):
                break
            try:
                part = self.model_of(rounds[0])
            except Unrepeatable:
                break
            if len(part.bound) > 1:
                break
            part.on, part.needs_success, part.loop = target, True, self._loop(rounds)
            for _, made in self._contracts.made_by(part.step):
                part.after += self.on(made, False, part.step.function, {target.type.object_name}, 1)
            if chain:
                chain[-1].after.append(part)
            chain.append(part)
            last, steps = rounds[-1], [] if part.loop else steps[len(rounds) :]
        return chain[:1]

    def _loop(self, rounds: Sequence[Step]) -> Loop | None:
        """None unless the last round shows how the test has known that it was the last."""
        first, last = rounds[0], rounds[-1]
        if len(rounds) < _LEAST_ROUNDS or first.data:
            return None
        for index, filled in first.objects[1:]:
            kinds = [
                self._contracts.kind_in(filled.type, s.call.after[index].data) for s in rounds if index in s.call.after
            ]
            observer = self._interface.kind_field(filled.type.object_name)
            if isinstance(observer, Field) and kinds and kinds[-1] and kinds[-1] not in kinds[:-1]:
                return Loop((filled, Check(observer, Condition((kinds[-1],)))))
        has_failed = not self._contracts.has_succeeded(last) or (first.result and not last.result)
        return Loop(None) if has_failed and self._contracts.has_succeeded(first) else None


def is_setter(step: Step) -> bool:
    has_callback = any(isinstance(value, Callback) for value in step.values)
    is_plain = all(isinstance(value, Callback | Constant) for value in step.values[1:])
    return has_callback and is_plain and not step.products and step.call.work < _MOST_TRIED and not step.call.callbacks


def _is_setting(parameter: Parameter, value: Value) -> bool:
    return (
        isinstance(value, Constant)
        and value.type.kind in (Kind.BOOL, Kind.ENUM, Kind.POINTER)
        and not is_flags(parameter)
    )


def choices_of(step: Step, examples: Sequence[Step], is_varied: Callable[[Parameter], bool]) -> dict[int, Value]:
    choices: dict[int, Value] = {}
    for index in (n for n, parameter in enumerate(step.function.parameters) if is_varied(parameter)):
        choices |= {index: choice} if (choice := _choice_among(one.values[index] for one in examples)) else {}
    return choices


def field_choices(step: Step, examples: Sequence[Step]) -> dict[str, Value]:
    """For the flags in a struct that the tests fill for it."""
    choices: dict[str, Value] = {}
    for index in (n for n, one in step.objects[:1] if one.is_declared and one.steps[0] is step):
        filled = [dict(one.fields) for example in examples for n, one in example.objects if n == index]
        for name, value in {name: value for fields in filled for name, value in fields.items()}.items():
            if isinstance(value, Constant) and is_flags(Parameter(name, value.type)):
                choice = _choice_among(fields.get(name, Constant(0, value.type)) for fields in filled)
                choices |= {name: choice} if choice else {}
    return choices


def _choice_among(values: Iterable[Value]) -> Choice | None:
    used = Counter(value for value in values if isinstance(value, Constant))
    options = sorted((value for value, _ in used.most_common(_MOST_CHOICES)), key=lambda one: one.number)
    return Choice(tuple(options)) if len(options) > 1 else None


def _reads_or_empties(step: Step) -> bool:
    """Whether it only reads its second object, or else empties it."""
    index, given = step.objects[1]
    if step.only_reads(index):
        return True
    if not given.is_declared or index not in step.call.after:
        return False
    before, after = (one.data[: given.type.size] for one in (step.call.arguments[index], step.call.after[index]))
    return _holds_pointer(before) and not _holds_pointer(after)


def _holds_pointer(content: bytes) -> bool:
    return any(int.from_bytes(content[at : at + 8], "little") in _ADDRESSES for at in range(0, len(content), 8))


def _comes_from(one: Object, source: Object | None) -> bool:
    while one is not source and one.origin and one.origin.subject and not one.is_new:
        one = one.origin.subject
    return one is source


def _rounds(steps: Sequence[Step]) -> Sequence[Step]:
    count = next((n for n, step in enumerate(steps) if step.function is not steps[0].function), len(steps))
    return steps[:count]


def _order(model: Part) -> str:
    """Parts with the same checks come together."""
    return " ".join(f"{check.observer.name}{[v.number for v in check.condition.values]}" for _, check in model.checks)
