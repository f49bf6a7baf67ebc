"""Plans drivers: one or more for each public function that a test gives data to."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, cycle, islice
from pathlib import Path

from bridge.library.learning.contracts import Contracts, spread
from bridge.library.learning.roles import STARTING, Role, is_flags, words_of
from bridge.library.learning.steps import Callback, Constant, Data, NumberInput, Object, Output, Step, Value
from bridge.library.planning.feeds import Feed, feeds_of, rooms_for
from bridge.library.planning.plans import Part, Plan
from bridge.library.planning.similar_calls import like_step
from bridge.library.planning.slices import MOST_OUTPUT_BYTES, Unrepeatable, check_literally, slice_for
from bridge.library.planning.uses import Uses, choices_of, field_choices, is_setter
from passes.tracing.declarations import Function, Kind

_MOST_PLANS, _MOST_SHAPES, _MOST_SETUP, _MOST_SEEDS, _MOST_PAIRS = 64, 6, 12, 1000, 200
# The functions that do the most work also get a driver with two inputs.
_MOST_PAIRED = 4
_STARTING_LIBRARY = {*STARTING, "startup", "register"}


class Planner:
    """`obstacles` tells why a function has got no plan."""

    def __init__(self, contracts: Contracts) -> None:
        self._contracts, self._interface, self._uses = contracts, contracts.interface, Uses(contracts)
        self.obstacles: dict[Function, str] = {}
        self._feeds = {function: self._feeds_of(function) for function in list(contracts.examples)}
        self._feeds = {function: feeds for function, feeds in self._feeds.items() if feeds}
        self._examples = {function: [one.steps[0] for one in spread(feeds)] for function, feeds in self._feeds.items()}
        self._fed = {function for function, feeds in self._feeds.items() if any(feed.last_arguments for feed in feeds)}
        self._work = {
            function: max(sum(s.call.work for s in one.steps) for one in feeds)
            for function, feeds in self._feeds.items()
        }
        self._starts: dict[Path, dict[Function, Step]] = defaultdict(dict)
        for step in filter(_starts_library, contracts.steps):
            self._starts[step.call.binary].setdefault(step.function, step)

    def plans(self) -> list[Plan]:
        """The most promising first."""
        ranked = []
        for function, feeds in self._feeds.items():
            work = self._work[function] + len(feeds)
            ranked += [(work / number, plan) for number, plan in enumerate(self._plans_for(function, feeds), 1)]
        plans = [plan for _, plan in sorted(ranked, key=lambda pair: -pair[0])]
        for function in {function: 0 for function, _ in sorted(self._interface.asked, key=lambda one: one[0].symbol)}:
            if function not in self._feeds:
                plans += self._plan_without_data(function, plans)
        plans.sort(key=lambda plan: not plan.is_asked)
        for plan in plans[_MOST_PLANS:]:
            self.obstacles.setdefault(
                plan.root.step.function, f"only the {_MOST_PLANS} most promising drivers are tried"
            )
        return plans[:_MOST_PLANS]

    def plans_repeating(self, steps: Container[Step]) -> Iterator[Plan]:
        """For each input that these steps have given, the latest first, with just the values that they had."""
        feeds = (feed for feeds in self._feeds.values() for feed in feeds if feed.steps[0] in steps)
        for feed in sorted(feeds, key=lambda feed: -feed.steps[0].serial):
            with suppress(Unrepeatable):
                root = self._with_uses(self._root(feed))
                root.overrides, root.helper_overrides, root.field_overrides = dict(feed.last_arguments), {}, {}
                if feed.feeding:
                    root.overrides, root.feeding = {}, feed.feeding
                yield self._plan(root, self._seeds(feed, root)[0][:1], 1)

    def _positions(self, step: Step) -> list[int]:
        """Of the data that is to be input: two texts, or else the best one."""
        if len(step.data) == 1:
            return [0]
        asked = [data for n, data in enumerate(step.values) if (step.function, n) in self._interface.asked]
        free = [(n, data) for n, data in enumerate(step.data) if not data.refusal]
        free.sort(key=lambda pair: (pair[1] not in asked, pair[1].role is Role.TEXT))
        are_texts = all(data.role is Role.TEXT or data in asked for _, data in free[:2])
        return [n for n, _ in free[: 2 if are_texts else 1]]

    def _feeds_of(self, function: Function) -> list[Feed]:
        examples = [step for step in self._contracts.examples[function] if any(not data.refusal for data in step.data)]
        if not examples:
            blocked = (step.obstacle for step in self._contracts.examples[function] if step.obstacle)
            self.obstacles[function] = next(blocked, "")
            return []
        shapes = [(len(step.data), self._positions(step)[0]) for step in examples]
        usual = Counter(shapes).most_common(1)[0][0]
        return feeds_of([step for step, shape in zip(examples, shapes, strict=True) if shape == usual], usual[1])

    def _plans_for(self, function: Function, feeds: Sequence[Feed]) -> Iterator[Plan]:
        shapes: dict[frozenset[object], list[tuple[Feed, Part]]] = defaultdict(list)
        reasons: Counter[str] = Counter()
        for feed in sorted(spread(feeds), key=self._rank):
            try:
                root = self._root(feed)
            except Unrepeatable as reason:
                reasons[str(reason)] += 1
            else:
                shapes[_shape(root)].append((feed, root))
        if not shapes:
            self.obstacles[function] = reasons.most_common(1)[0][0]
        met: set[object] = set()
        for number in range(min(len(shapes), _MOST_SHAPES)):
            shape = max(
                shapes,
                key=lambda one: (
                    bool(one - met) and len(shapes[one]) * (1 + len(one - met)) ** (number > 0),
                    -len(one),
                ),
            )
            if number and not shape - met:
                return
            met |= shape
            feed, root = min(
                shapes.pop(shape), key=lambda pair: (*self._rank(pair[0])[:2], len(pair[1].helpers), -_room_in(pair[1]))
            )
            yield from self._variants(feed, root, is_first=not number)

    def _rank(self, feed: Feed) -> tuple[bool, bool, bool]:
        last = feed.steps[-1]
        return not self._contracts.has_succeeded(last), not last.products, not feed.content

    def _root(self, feed: Feed) -> Part:
        step = feed.steps[0]
        inputs = [step.data[position] for position in self._positions(step)]
        check_literally(step, inputs)
        helpers = slice_for(step, (one for _, one in step.objects), self._interface, _MOST_SETUP)
        examples = self._examples[step.function]
        rooms = rooms_for(step, inputs[0], spread(examples), self._interface)
        root = Part(step, helpers=helpers, inputs={data: half for half, data in enumerate(inputs)}, rooms=rooms)
        is_fed = step.function in self._fed
        root.overrides = {
            **_choices(step, [] if is_fed else examples, not step.objects),
            **feed.last_arguments,
            **self._taken(step),
        }
        root.field_overrides = field_choices(step, examples)
        if (origin := _maker_of(step)) and origin in helpers and len(origin.objects) == (not origin.products):
            makers = [one for one in map(_maker_of, examples) if one and one.function is origin.function]
            root.helper_overrides[origin] = _choices(origin, makers, with_enums=True)
        for target in self._targets(step):
            root.after += [] if self._is_value(target, step) else self._uses.tail(target, feed.steps[-1])
        return root

    def _taken(self, step: Step) -> dict[int, Value]:
        asked = ((n, value) for n, value in enumerate(step.values) if (step.function, n) in self._interface.asked)
        return {n: NumberInput(value) for n, value in asked if isinstance(value, Constant) and value.type.is_number}

    @staticmethod
    def _targets(step: Step) -> list[Object]:
        """The objects that the input ends up in."""
        made = [one for one in step.products.values() if one.type.object_name]
        return made + [one for _, one in step.objects if step.changes(one)]

    def _is_value(self, target: Object, step: Step) -> bool:
        """It has a kind, and so any call that suits that may change it. The calls on a handle come in an order."""
        is_own = target.origin is step and (not step.objects or all(one.is_declared for _, one in step.objects))
        return is_own and bool(self._contracts.kind_observer(target.type.object_name))

    def _variants(self, feed: Feed, root: Part, is_first: bool) -> Iterator[Plan]:
        step, seeds = root.step, self._seeds(feed, root)
        handle = step.subject if step.subject and step.changes(step.subject) else None
        known = {helper.function for helper in root.helpers}
        setters = [s for s in self._uses.setters(handle.type.object_name) if s.function not in known] if handle else []
        reading = (part.step.function for part in root.walk() if part is root or not part.step.data)
        setters *= any(call.callbacks for function in reading for call in self._interface.calls[function])
        feeding = feed.feeding or next(
            filter(None, (one.feeding for one in self._feeds[step.function] if is_first)), None
        )
        for has_setters, is_fed in [
            (is_first, False),
            *[(False, False)] * bool(setters and is_first),
            *[(False, True)] * bool(feeding and is_first),
        ]:
            variant = self._with_uses(self._root(feed))
            if has_setters and handle:
                variant.before = [Part(s, handle, {s.objects[0][1]: handle}) for s in setters]
            if is_fed and feeding:
                usual = next(one.steps[0] for one in self._feeds[step.function] if one.feeding == feeding)
                variant.feeding = feeding
                variant.overrides |= {index: usual.values[index] for index in feeding.last}
            yield self._plan(variant, *seeds)
        heaviest = sorted(self._work, key=lambda function: -self._work[function])[:_MOST_PAIRED]
        if is_first and step.function in heaviest and len(root.inputs) == 1 and not self._taken(step):
            yield from self._pair(feed, seeds[0][: seeds[1]])

    def _with_uses(self, root: Part) -> Part:
        met: set[str] = set()
        for target in self._targets(root.step):
            joined = self._uses.on(target, self._is_value(target, root.step), root.step.function, met)
            tail = [part for part in root.after if part.on is target]
            root.after = [*(part for part in root.after if part not in tail), *joined, *tail]
        return root

    def _pair(self, feed: Feed, seeds: Sequence[bytes]) -> Iterator[Plan]:
        """The input is cut at its first NUL, and the rest goes to the calls that need a second text or object."""
        root, texts = self._root(feed), [seed for seed in seeds if b"\0" not in seed]
        step, target = root.step, next(iter(self._targets(root.step)), None)
        if not target or 2 * len(texts) < len(seeds) or root.after or root.rooms:
            return
        is_value = self._is_value(target, step)
        root.after = self._uses.with_second_data(target, is_value, step.function)
        if target is step.result and not root.helpers:
            twin = replace(step, products={n: replace(one, name="other") for n, one in step.products.items()})
            assert twin.result
            both = self._uses.with_second_object(target, twin.result, is_value)
            inputs = dict.fromkeys(root.inputs, 1)
            root.after += [Part(twin, target, needs_success=True, inputs=inputs, after=both)] * bool(both)
        pairs = [pair for part in list(root.walk())[1:] for pair in self._pairs_for(part, texts)]
        if pairs:
            pairs = list(
                dict.fromkeys([feed.content.partition(b"\0")[0] + b"\0" + pairs[0].partition(b"\0")[2], *pairs])
            )
            yield replace(self._plan(root, pairs[:_MOST_SEEDS], len(pairs)), is_pair=True, is_asked=False)

    def _pairs_for(self, part: Part, texts: Sequence[bytes]) -> Iterator[bytes]:
        """What the tests had in both places, as far as it came from data."""
        others = cycle(texts)
        for step in spread(self._contracts.examples[part.step.function], _MOST_PAIRS // 4) if part.bound else ():
            halves = [_content_of(one) for _, one in step.objects[: len(part.bound)]]
            halves += (data.content for data in step.data[:1] if part.inputs and not data.refusal)
            if len(halves) == 2:
                first, second = (next(others) if half is None else half for half in halves)
                yield first.partition(b"\0")[0] + b"\0" + second

    def _seeds(self, feed: Feed, root: Part) -> tuple[list[bytes], int]:
        """And how many of them the tests gave this function. The others went into the same kind of object."""
        function, kinds = root.step.function, {one.type.object_name for one in self._targets(root.step)[:1]}

        def seed_of(one: Feed) -> bytes:
            step = one.steps[0]
            rest = [step.data[position].content for position in self._positions(step)[1:]] or [b""]
            return one.content + b"\0" + rest[0] if len(root.inputs) > 1 else one.content

        own = list(dict.fromkeys(map(seed_of, (feed, *self._feeds[function]))))
        own = own[:1] + list(spread(own[1:], _MOST_SEEDS))
        kin = (
            feeds
            for feeds in self._feeds.values()
            if kinds & {t.type.object_name for t in self._targets(feeds[0].steps[0])}
        )
        shared = (seed_of(one) for feeds in kin for one in spread(feeds)) if len(root.inputs) == 1 else ()
        return list(islice(dict.fromkeys(chain(own, shared)), 2 * _MOST_SEEDS)), len(own)

    def _plan(self, root: Part, seeds: list[bytes], own: int) -> Plan:
        call, interface = root.step.call, self._interface
        start = [step for step in self._starts[call.binary].values() if step.serial < call.serial]
        numbers = (value.recorded for value in root.overrides.values() if isinstance(value, NumberInput))
        prefix = b"".join(number.bits for number in numbers)
        is_asked = any(function is root.step.function for function, _ in interface.asked)
        place = interface.place_of(call.binary, call.site - 1)
        where = f"{interface.boundary.short(place.file)}:{place.line}" if place and place.file else call.binary.name
        return Plan(root, [prefix + seed for seed in seeds], own, start, where, is_asked)

    def _plan_without_data(self, function: Function, plans: Sequence[Plan]) -> list[Plan]:
        """For one that the user has asked for: a number of a tested call, or bytes that no test gives."""
        for step in spread(self._contracts.examples.get(function, [])):
            if taken := self._taken(step):
                try:
                    check_literally(step)
                    helpers = slice_for(step, (one for _, one in step.objects), self._interface, _MOST_SETUP)
                    return [self._plan(self._with_uses(Part(step, helpers=helpers, overrides=taken)), [b""], 1)]
                except Unrepeatable as reason:
                    self.obstacles[function] = str(reason)
        for model in plans:
            if step_like := like_step(function, model.root, self._interface):
                data = next((v for n, v in enumerate(step_like.values) if (function, n) in self._interface.asked), None)
                if isinstance(data, Data):
                    helpers = slice_for(step_like, (one for _, one in step_like.objects), self._interface, _MOST_SETUP)
                    self._contracts.adopt(function, model.root.step.function)
                    root = self._with_uses(Part(step_like, helpers=helpers, inputs={data: 0}))
                    return [self._plan(root, model.seeds, model.own_seeds)]
        self.obstacles[function] = (
            self.obstacles.get(function) or "no test gives it data, and no fuzzed call is like it"
        )
        return []


def _room_in(root: Part) -> int:
    return sum(
        value.size for value in root.step.values if isinstance(value, Output) and value.size <= MOST_OUTPUT_BYTES
    )


def _maker_of(step: Step) -> Step | None:
    """The call that has made or set up its first object."""
    return step.subject.origin or step.subject.steps[0] if step.subject else None


def _choices(step: Step, examples: Sequence[Step], with_enums: bool) -> dict[int, Value]:
    """An enum may be a mode of a new object. Elsewhere it may say what another argument is."""
    kinds = (Kind.BOOL, Kind.ENUM) if with_enums else (Kind.BOOL,)
    return choices_of(step, examples, lambda parameter: parameter.type.kind in kinds or is_flags(parameter))


def _starts_library(step: Step) -> bool:
    is_plain = all(isinstance(value, Constant) for value in step.values) and not step.products
    return is_plain and not _STARTING_LIBRARY.isdisjoint(words_of(step.function.short_name))


def _shape(root: Part) -> frozenset[object]:
    """The functions that it calls but for setters, its null pointers, and the callbacks in its structs."""
    steps = (
        *(step for step in root.helpers if not is_setter(step)),
        *(part.step for part in root.walk() if part is root or not part.only_reads),
    )
    nulls = ((n, isinstance(value, Constant)) for n, value in enumerate(root.step.values))
    fields = (name for _, one in root.step.objects for name, value in one.fields if isinstance(value, Callback))
    return frozenset(chain((step.function for step in steps), nulls, fields))


def _content_of(made: Object) -> bytes | None:
    """The data that it was made of."""
    makers = [made.origin] if made.origin and made.is_new else []
    fills = (step for step in (*makers, *(step for step in made.steps[:1] if step.changes(made))) if step.data)
    return next((step.data[0].content for step in fills), None)
