"""The rules that the tests keep: what they check before a call, what counts as success, and who frees what.

A driver keeps them too:

- It checks kind, status and count before a call where the tests do. An index stays below the count.
- A block that the library keeps, changes or frees is kept to the end, writable, or left to the library.
- It releases results as the tests do, but not one that a later call takes over.
- It sizes an output from the input if the tests' sizes lie on one line. Else the call takes no input.
- It changes a handle only as one test did. From other tests it takes callbacks, and calls that only read.
- It repeats a call until that fails, or gives what the test's last one gave.
- It sets the library up in `LLVMFuzzerInitialize`, and leaves out failing allocators and private functions.
"""

from __future__ import annotations

import re
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, cached_property
from typing import TypeVar

from bridge.library.learning.conditions import Check, Condition
from bridge.library.learning.interface import Interface
from bridge.library.learning.roles import is_user_data, text_in, words_of
from bridge.library.learning.steps import Constant, Given, Object, Step, Variable
from bridge.library.tracing.calls import number_in
from passes.tracing.declarations import Field, Function, Kind, Type

T = TypeVar("T")

_SAMPLES, _LOOKED_BACK = 300, 24
_COUNTS, _QUESTIONS = {"size", "count", "length", "len", "num"}, {"is", "isa", "has", "empty", "valid"}
_KINDS = {"type", "typeof", "kind", "tag"}
_DROPPING = {"decref", "unref", "release", "put"}
_COPYING = {"copy", "clone", "duplicate", "dup"}
_RAW = {"buf", "buffer", "data", "handle", "bytes", "context", "raw"}
_INDEXES = {"index", "idx", "ix", "ind", "i", "n", "pos", "position", "which", "offset", "at", "nth", "row", "column"}
_SUCCESS = re.compile(r"(?i)(.*[_:])?(ok|success|no_?error|noerr|(err|error)_none)")
# A call that the tests make for so many kinds, and for half of those that they have, is for every kind.
_MANY_KINDS = 3
# A call that makes no more inside the library has only looked at its arguments.
_IDLE_CALLS = 2


def spread(items: Sequence[T], most: int = _SAMPLES) -> Sequence[T]:
    return items[:: -(-len(items) // most) or 1]


class Contracts:
    def __init__(self, steps: Iterable[Step], interface: Interface) -> None:
        self.interface, self.steps = interface, list(steps)
        self.examples: dict[Function, list[Step]] = {}
        self._made: dict[tuple[Function, int], list[tuple[Step, Object]]] = defaultdict(list)
        self._releasers: dict[str, Counter[Function | None]] = defaultdict(Counter)
        self._kinds: dict[str, set[Constant]] = defaultdict(set)
        self._models: dict[Function, Function] = {}
        for step in self.steps:
            self.examples.setdefault(step.function, []).append(step)
            for index, made in self.made_by(step):
                self._made[step.function, index].append((step, made))
                if made.is_freed or (made.release and not made.release.obstacle):
                    way = made.release.function if made.release else None
                    self._releasers[made.type.object_name or made.type.spelling][way] += 1
        for step in (step for examples in self.examples.values() for step in spread(examples)):
            for index, given in step.objects:
                self._kinds[given.type.object_name].update(filter(None, [self._kind_at(step, index)]))
        self.success, self.checks, self._release = cache(self._success), cache(self._checks), cache(self._find_release)
        self.kind_observer, self.in_earnest = cache(self._kind_observer), cache(self._in_earnest)
        self._returns_text, self.keeps_kind = cache(self._is_text), cache(self._keeps_kind)
        self._made_kinds = {one.type.object_name for made in self._made.values() for _, one in made[:1] if one.is_new}

    @staticmethod
    def made_by(step: Step) -> Iterator[tuple[int, Object]]:
        """Its products, and the test's own structs that it is the first to fill."""
        yield from step.products.items()
        yield from ((n, one) for n, one in step.objects if one.is_declared and one.steps[:1] == [step])

    def release_of(self, step: Step, index: int) -> Step | bool:
        """Of what it has made: a call to repeat, True for `free`, or False if that is not the caller's job."""
        if model := self._models.get(step.function):
            return self._release(model, len(model.parameters)) if index == len(step.values) else False
        return self._release(step.function, index)

    def adopt(self, function: Function, model: Function) -> None:
        """What it returns is released as the model's result is."""
        self._models[function] = model

    def _find_release(self, function: Function, index: int) -> Step | bool:
        made = [(step, one) for step, one in self._made[function, index] if self.has_succeeded(step)]
        if not made:
            return False
        step, first = made[0]
        ways = Counter(one.release.function if one.release else None for _, one in made if one.release or one.is_freed)
        if first.is_pointer:
            ways = ways or self._releasers[first.type.object_name or first.type.spelling]
            is_reading = all(step.only_reads(n) for n, _ in step.objects)
            is_counted = any(way and _DROPPING.intersection(words_of(way.short_name)) for way in ways)
            answered = sum(step.is_answered for step, _ in made)
            if any(one.is_new for _, one in made):  # else the call may have put it into another object
                is_copy = is_reading and _COPYING.intersection(words_of(function.short_name))
                is_owned = not step.objects or is_copy or (answered if is_reading else 2 * answered > len(made))
            else:
                is_owned = 2 * answered > len(made) and (is_counted or not is_reading or not step.objects)
            if not is_owned:
                return False
        if not ways or (not first.is_pointer and 4 * ways.total() < len(made)):
            return False
        if (releaser := ways.most_common(1)[0][0]) is None:
            return first.is_pointer
        return next((step for step in self.examples[releaser] if step.subject and not step.obstacle), False)

    def _is_text(self, function: Function) -> bool:
        """Whether what it returns has always had a terminator, and comes with no length."""
        element, examples = function.result.element, spread(self.examples.get(function, []))
        has_length = any(isinstance(value, Variable) for step in examples[:1] for value in step.values)
        if not element or element.name != "char" or has_length or _RAW.intersection(words_of(function.short_name)):
            return False
        return all(text_in(seen) is not None for step in examples if (seen := step.call.result) and seen.address)

    def is_text(self, step: Step, made: Object) -> bool:
        return made is step.result and self._returns_text(step.function)

    def _in_earnest(self, function: Function) -> list[Step]:
        """Some of its calls, without those that only show how a null pointer or a made-up object is refused."""
        by_nulls: dict[frozenset[int], list[Step]] = defaultdict(list)
        for step in spread(self.examples.get(function, [])):
            is_made_up = any(one.is_declared and one.type.name in self._made_kinds for _, one in step.objects)
            nulls = (n for n, value in enumerate(step.values) if isinstance(value, Constant) and value.type.pointee)
            by_nulls[frozenset(nulls)] += [step] * (not is_made_up)
        work = {nulls: max(step.call.work for step in steps) for nulls, steps in by_nulls.items() if steps}
        fruitful = {nulls for nulls in work if any(step.result for step in by_nulls[nulls])}

        def is_refused(nulls: frozenset[int]) -> bool:
            is_idle = work[nulls] <= _IDLE_CALLS and any(not is_user_data(function.parameters[n]) for n in nulls)
            return is_idle or any(one in fruitful or 2 * work[nulls] <= work[one] for one in work if one < nulls)

        return [step for nulls in work if nulls in fruitful or not is_refused(nulls) for step in by_nulls[nulls]]

    def has_succeeded(self, step: Step) -> bool:
        success = self.success(step.function)
        return bool(step.call.after) and (not success or success.holds(step.status))

    @cached_property
    def _convention(self) -> float | None:
        """What most functions that do something return. The tests of any one may be mostly about errors."""
        votes: Counter[float] = Counter()
        for function, examples in self.examples.items():
            statuses = Counter(status.number for step in spread(examples) if (status := step.status))
            acts = examples[0].data or not all(examples[0].only_reads(n) for n, _ in examples[0].objects)
            if function.result.kind is Kind.INTEGER and function.result.is_signed and acts:
                votes.update(number for number, _ in statuses.most_common(1) if number in (0, 1))
        return next(
            (number for number, count in votes.most_common(1) if count > 1 and 3 * count >= 2 * votes.total()), None
        )

    def _success(self, function: Function) -> Condition | None:
        """None if it returns no status."""
        examples, declared = spread(self.examples.get(function, [])), function.result
        seen = Counter(status for step in examples if (status := step.status))
        if not seen:
            return None
        if named := [status for status in seen if declared.enumerators and _SUCCESS.fullmatch(status.text)]:
            return Condition((named[0],))
        numbers, usual = {status.number for status in seen}, seen.most_common(1)[0][0]
        is_size = not declared.is_signed and declared.size == 8
        is_length = any(one.status and one.status.number == len(d.content) for one in examples for d in one.data)
        # Error codes are positive too, but then zero is usual.
        is_count = is_size or usual.number > 1 or (usual.number and (is_length or sum(n > 0 for n in numbers) > 2))
        if declared.kind is Kind.INTEGER and max(numbers) > 1 and is_count:
            may_be_zero = declared.is_signed and (min(numbers) < 0 or not any(step.data for step in examples))
            return Condition((Constant(int(not may_be_zero), declared),), is_least=True)
        if conventional := [
            status for status in seen if status.number == self._convention and declared.kind is Kind.INTEGER
        ]:
            return Condition((conventional[0],))
        later: dict[Constant | None, set[Function]] = defaultdict(set)
        for step in examples:
            for one in (*step.products.values(), *(given for _, given in step.objects)):
                later[step.status].update(other.function for other in following(one, step, _LOOKED_BACK))
        if declared.kind is Kind.BOOL and max(numbers):
            return Condition((max(seen, key=lambda status: status.number),))
        return Condition((max(seen, key=lambda status: (status.number >= 0, len(later[status]), seen[status])),))

    def _kind_at(self, step: Step, index: int) -> Constant | None:
        """A struct that the test has filled itself may hold anything."""
        given = step.values[index]
        if (
            not isinstance(given, Given)
            or given.by_address
            or (given.object.is_declared and given.object.steps[0] is step)
        ):
            return None
        return self.kind_in(given.object.type, step.call.arguments[index].data)

    def _keeps_kind(self, function: Function, index: int) -> bool:
        """Whether no call has changed the kind of that argument."""
        name = function.parameters[index].type
        calls = [step.call for step in spread(self.examples.get(function, [])) if index in step.call.after]
        kinds = [[self.kind_in(name, one.data) for one in (c.arguments[index], c.after[index])] for c in calls]
        return any(before for before, _ in kinds) and all(before == after for before, after in kinds)

    def kind_in(self, declared: Type, content: bytes) -> Constant | None:
        kind = self.interface.kind_field(declared.object_name)
        if not kind or kind.bits != 8 * kind.type.size or len(content) < (kind.offset_bits + kind.bits) // 8:
            return None
        return Constant(number_in(content[kind.offset_bits // 8 :], kind.type), kind.type)

    def _kind_observer(self, name: str) -> Function | Field | None:
        """How a caller learns the kind of such an object."""
        kind = self.interface.kind_field(name)
        for function, examples in self.examples.items():
            if _observes(examples[0]) and function.parameters[0].type.object_name == name:
                pairs = [(step.status, self._kind_at(step, 0)) for step in spread(examples) if step.status]
                is_named = _KINDS & set(words_of(function.short_name)[-1:])
                if is_named and all(
                    not kind or (status and own and status.number == own.number) for status, own in pairs
                ):
                    return function
        return kind if self.interface.open_struct(name) else None

    def _checks(self, function: Function, index: int) -> list[Check] | None:
        """What must hold of that argument. None if that cannot be asked by public means."""
        examples, name = (
            self.in_earnest(function) or spread(self.examples[function]),
            function.parameters[index].type.object_name,
        )
        examples = [step for step in examples if isinstance(step.values[index], Given)]
        observer, kinds = self.kind_observer(name), {kind for step in examples if (kind := self._kind_at(step, index))}
        observed: dict[Function, list[Constant]] = defaultdict(list)
        for step in examples:
            for other, status in _observed_before(step, index).items():
                observed[other].append(status)
        checks = []
        for other, statuses in observed.items():
            is_usual = other is not function and 2 * len(statuses) >= len(examples)
            if is_usual and not _counts(other) and not (kinds and other is observer):
                condition = self._condition(set(statuses), {s for one in self.examples[other] if (s := one.status)})
                checks += [Check(other, condition)] if condition else []
            elif is_usual and _counts(other) and all(status.number > 0 for status in statuses):
                checks.append(Check(other, Condition((Constant(1, other.result),), True)))
        if kinds and observer is not function and (condition := self._condition(kinds, self._kinds[name])):
            if not observer:
                return checks if checks or kinds == self._kinds[name] else None
            declared = observer.type if isinstance(observer, Field) else observer.result
            named = {word for kind in condition.values for word in words_of(kind.text)}
            checks = [one for one in checks if words_of(one.observer.name)[-1] not in named]
            values = (Constant(kind.number, declared) for kind in condition.values)
            spelled = tuple(self.interface.vocabulary.kind(value, self._kinds[name]) for value in values)
            checks.insert(0, Check(observer, Condition(spelled)))
        return checks

    @staticmethod
    def _condition(used: set[Constant], seen: set[Constant]) -> Condition | None:
        """None if the call is for all values."""
        declared = next(iter(used)).type
        possible = len(declared.enumerators) or (2 if declared.kind is Kind.BOOL else len(seen) + 1)
        if len(used) >= possible or (len(used) >= _MANY_KINDS and 2 * len(used) >= len(seen)):
            return None
        return Condition(tuple(sorted(used, key=lambda value: value.number)))

    def index_checks(self, step: Step, index: int) -> list[Check] | None:
        """A number that picks an element must be below the count. None if no call is known to give that."""
        pairs = zip(step.function.parameters, step.values, strict=True)
        picks = [
            v
            for p, v in pairs
            if isinstance(v, Constant) and v.type.kind is Kind.INTEGER and _INDEXES & set(words_of(p.name))
        ]
        if not picks:
            return []
        own, name = set(words_of(step.function.short_name)), step.function.parameters[index].type.object_name
        kinds, counters = self.checks(step.function, index), []
        for function, examples in self.examples.items():
            if _observes(examples[0]) and _counts(function) and function.parameters[0].type.object_name == name:
                counters += [function] * all(check in (kinds or ()) for check in self.checks(function, 0) or ())
        if len(picks) > 1 or picks[0].number < 0 or not counters:
            return None
        counter = max(counters, key=lambda function: len(own.intersection(words_of(function.short_name))))
        return [Check(counter, Condition((Constant(picks[0].number + 1, counter.result),), True))]


def following(subject: Object, step: Step, most: int = _SAMPLES) -> list[Step]:
    """The later calls that get the object."""
    start = bisect_left(subject.steps, step.serial + 1, key=lambda other: other.serial)
    return subject.steps[start : start + most]


def _observes(step: Step) -> bool:
    """It only tells a number about its one object."""
    function = step.function
    if len(step.values) != 1 or not step.subject or not step.only_reads(0):
        return False
    is_named = (_COUNTS | _QUESTIONS | _KINDS).intersection(words_of(function.short_name))
    return function.result.kind in (Kind.BOOL, Kind.ENUM) or (function.result.kind is Kind.INTEGER and bool(is_named))


def _counts(function: Function) -> bool:
    return function.result.kind is Kind.INTEGER and bool(_COUNTS.intersection(words_of(function.short_name)))


def _observed_before(step: Step, index: int) -> dict[Function, Constant]:
    """Since the object was last changed, in the test's order."""
    given, found = step.values[index], dict[Function, Constant]()
    assert isinstance(given, Given)
    end = bisect_left(given.object.steps, step.serial, key=lambda other: other.serial)
    for earlier in given.object.steps[max(0, end - _LOOKED_BACK) : end]:
        if earlier.changes(given.object):
            found.clear()
        elif _observes(earlier) and earlier.status:
            found[earlier.function] = earlier.status
    return found
