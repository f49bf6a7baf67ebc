"""Lets a confirmed string grow in a system run, and sees what moves with it: lengths, blocks and input fields."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from bridge.carving.context import ObjectKind
from bridge.carving.view import Bytes, Node, Number, Place, stride_of
from bridge.slots.codecs.strings import HEX
from bridge.slots.inference.lengths import guess_length_sets
from bridge.slots.inference.propose import Guess
from bridge.slots.inference.subject import FittedSlot, Subject, companion_of, resizable
from bridge.slots.inference.trials import Outcome, Question, ask
from bridge.slots.inference.values import end_of_last_word, resized
from bridge.slots.model import Growth, SizeLink, Slot
from bridge.system.jobs import Peek, Purpose
from bridge.system.journal import Copy
from bridge.system.wire import signed

# Odd, so that a count of something else is unlikely to move by a multiple of it.
STEP = 3
_BLOCK = 16
_FACTORS = (1, -1, 2, 4, 8)
_COPIED_BYTES = 4096


@dataclass(frozen=True)
class Survey:
    """The sizes and integers of a call's context in a changed run."""

    subject: Subject
    copies: dict[Node, Copy]

    @staticmethod
    def peeks(subject: Subject) -> tuple[Peek, ...]:
        spans: dict[Node, tuple[int, int]] = {}
        for number in subject.integers():
            low, high = spans.get(number.node, (number.relative, 0))
            spans[number.node] = min(low, number.relative), max(high, number.relative + number.type.size)
        ranges = ((node, *spans.get(node, (0, 0))) for node in subject.view.nodes)
        return tuple(
            Peek(subject.call.id, Purpose.COPY, n.route, low, size=min(high - low, _COPIED_BYTES))
            for n, low, high in ranges
        )

    @staticmethod
    def of(subject: Subject, outcome: Outcome) -> Survey:
        return Survey(
            subject, {node: copy for node, copy in zip(subject.view.nodes, outcome.copies, strict=True) if copy}
        )

    def size_change(self, node: Node) -> int:
        copy = self.copies.get(node)
        return copy.object_size - self.subject.call.context.size(node.object) if copy else 0

    def change(self, number: Number) -> int:
        copy, size = self.copies.get(number.node), number.type.size
        start = copy.anchor + number.relative - copy.start if copy else -1
        if not copy or not 0 <= start <= len(copy.data) - size:
            return 0
        difference = int.from_bytes(copy.data[start : start + size], "little") - self.subject.value_of(number)
        return signed(difference % (1 << 8 * size), 8 * size)

    def follows(self, companions: Iterable[SizeLink], step: int) -> bool:
        numbers = {(number.object, number.offset): number for number in self.subject.integers()}
        return all(self.change(numbers[c.object, c.offset]) == c.change(step) for c in companions)

    def distance_change(self, first: Node, second: Node) -> int:
        if first not in self.copies or second not in self.copies:
            return 0
        return (self.copies[second].anchor - self.copies[first].anchor) - (second.anchor - first.anchor)


def learn_growth(subject: Subject, slot: Slot, guess: Guess) -> Question[FittedSlot | None]:
    """Returns None if the guess needs its witness, and that does not follow the value's end."""
    peeks, unwitnessed = Survey.peeks(subject), None
    for tried, at, step in _attempts(subject, slot, guess):
        if unwitnessed and not tried.lengths:
            continue
        outcome = yield from ask(
            subject.trial(tried, resized(slot.recorded, at, len(slot.recorded) + step, stride_of(guess.place)), peeks)
        )
        step = step if outcome.size is None else outcome.size - len(slot.recorded)
        if not step:
            continue
        if not outcome.known and not unwitnessed and not guess.needs_witness:
            assumed = subject.unconfirmed(slot, guess.place)
            return replace(assumed, slot=replace(assumed.slot, confirmed=True))
        if outcome.arrived:
            survey = Survey.of(subject, outcome)
            if _witness_follows(survey, guess, step):
                return _fit(survey, tried, guess, step, at)
            if not guess.needs_witness:
                # The buffer may hold all of the input, grown or not, while the length comes from a field in it.
                unwitnessed = unwitnessed or _fit(survey, tried, guess, step, at)
    return None if guess.needs_witness else unwitnessed or FittedSlot(slot, guess.place)


def _attempts(subject: Subject, slot: Slot, guess: Guess) -> Iterator[tuple[Slot, int, int]]:
    """Ways to change the size, likeliest first: the slot with its length fields, where, and by how much."""
    span, size = slot.spans[0], len(slot.recorded)
    source, word_end = subject.matcher.read(span.source), end_of_last_word(slot.recorded)
    ends = list(dict.fromkeys((size, word_end) if subject.matcher.is_binary(span.source) else (word_end, size)))
    if (stride := stride_of(guess.place)) > 1:
        yield from ((slot, at, STEP * stride) for at in (size, 0))
        yield from [(slot, size, -stride)] * (size > stride)
        return
    yield from ((slot, at, STEP) for at in ends)
    fields = guess_length_sets(source, span, 2 if slot.codec == HEX.name else 1)
    counted = [replace(slot, lengths=lengths) for lengths in fields]
    if slot.balance:
        covering = replace(slot.balance, covers_lengths=True)
        counted = [variant for one in counted for variant in (replace(one, balance=covering), one)]
    yield from ((one, ends[0], STEP) for one in counted)
    # Its end may be fixed: a file's extension, or the digits after a point.
    yield from ((slot, at, STEP) for at in dict.fromkeys((size // 2, 0)) if at not in ends)
    # It may have to be whole words or blocks.
    yield from ((one, size, _BLOCK) for one in (*counted[:1], slot) if size % 2 == 0 and not slot.sinks[0].terminated)
    if size > 1 and (slot.sinks[0].terminated or guess.witnesses):
        # It may fill its buffer, or be as long as the program allows.
        yield from ((one, ends[0], -1) for one in (slot, *counted[:1]))


def _witness_follows(survey: Survey, guess: Guess, step: int) -> bool:
    def movement(witness: Place) -> int:
        if isinstance(witness, Number):
            return survey.change(witness)
        return survey.distance_change(guess.place.node, witness.node)

    moves = map(movement, guess.witnesses)
    return not guess.witnesses or any(
        move * stride == step for move in moves for stride in _strides(survey, guess.slot)
    )


def _strides(survey: Survey, slot: Slot) -> tuple[int, ...]:
    """How many bytes of the value a number may count as one."""
    return (1, 2, 4, 8) if any(codec.name == slot.codec for codec in survey.subject.codecs.for_arrays) else (1,)


def _fit(survey: Survey, slot: Slot, guess: Guess, step: int, at: int) -> FittedSlot:
    subject, place, sink = survey.subject, guess.place, slot.sinks[0]
    outside = (
        n for n in subject.integers() if n.object != sink.object or not 0 <= n.offset - sink.offset < len(slot.recorded)
    )
    ratios = [*((factor, 1) for factor in _FACTORS), *((1, stride) for stride in _strides(survey, slot)[1:])]
    companions = tuple(
        companion_of(n, factor, divisor)
        for n in outside
        for factor, divisor in ratios
        if survey.change(n) * divisor == factor * step
    )
    exact = survey.size_change(place.node) == step
    growth = (
        Growth.EXACT if exact or (subject.ends_its_block(slot) and survey.size_change(place.node)) else Growth.FIXED
    )
    growth = Growth.ROOMY if isinstance(place, Bytes) and place.string else growth
    # The text of a std::string may be in another object in each run.
    texts = {string.object for string in subject.view.strings if string.string}
    others: Sequence[Node] = [node for node in subject.view.nodes if node.object not in (sink.object, *texts)]
    movable = (ObjectKind.HEAP, ObjectKind.STACK)
    paddings = {
        node.object: survey.size_change(node) // step
        for node in others
        if subject.call.context.kind(node.object) in movable
        and survey.size_change(node) % step == 0
        and 0 < survey.size_change(node) // step <= 64
    }
    slot = resizable(replace(slot, companions=companions), subject.max_len)
    return FittedSlot(slot, place, growth, (), tuple(paddings.items()), at)
