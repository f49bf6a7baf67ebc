"""Learns which ranges, sizes and bytes reach the function, by trying them on the whole program.

A bound that keeps a real bug out of reach is worse than a false alarm. So only what was seen not to arrive is left out,
a bound lies just before a value that failed, and the decoder ignores all of it for one input in sixteen.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

from bridge.carving.context import ObjectKind
from bridge.carving.view import Bytes, stride_of
from bridge.slots.codecs.numbers import CHARACTER
from bridge.slots.inference.alphabets import learn_alphabet, learn_fixed_ends, learn_hidden_codec
from bridge.slots.inference.growth import Survey
from bridge.slots.inference.lengths import other_widths
from bridge.slots.inference.subject import FittedSlot, Subject, companion_of
from bridge.slots.inference.trials import Question, Trial, ask
from bridge.slots.model import Domain, Growth, Slot, SlotKind

_BOUNDARIES = (-(1 << 31), -129, -1, 0, 1, 10, 100, 256, 1000, 65536, 1 << 24, (1 << 31) - 1, 1 << 32)
_CHARACTERS = b"\0\1\n !09AFZafz~"
_LONGER_BY = (16, 80, 300, 1100)
# More than one byte of a length field can count.
_PAST_ONE_BYTE = 300
# So far past the end of its buffer a value is tried.
_OVERRUN_BYTES = 8
# Enough to find a bound below 1,000 exactly.
_BISECTIONS = 10
# In a wider gap they would not come near the bound, and large numbers make for slow runs.
_WIDEST_BISECTED = 1 << 16


def learn_domain(subject: Subject, fitted: FittedSlot, is_first_sink: bool) -> Question[FittedSlot]:
    """The first sink of a slot speaks for its domain. Each sink has its own buffer."""
    slot = fitted.slot
    if not slot.confirmed or slot.kind is SlotKind.FLOAT:
        return fitted
    if slot.kind is SlotKind.INTEGER:
        return replace(fitted, slot=replace(slot, domain=(yield from _range(subject, slot))))
    if slot.lengths:
        fitted = yield from _widths_of_lengths(subject, fitted)
    if slot.is_resizable:
        fitted = yield from _beyond_its_buffer(subject, fitted)
    if is_first_sink:
        # The bytes of a wider element mean nothing one by one.
        is_wide = stride_of(fitted.place) > 1 or any(c.divisor > 1 for c in slot.companions)
        for learn in (_sizes,) if is_wide else (learn_fixed_ends, _sizes, learn_hidden_codec, learn_alphabet):
            fitted = replace(fitted, slot=(yield from learn(subject, fitted)))
    return fitted


def _bound(recorded: int, outward: Iterable[int], trial: Callable[[int], Trial]) -> Question[int | None]:
    """The last number on one side of `recorded` that may still arrive, or None if the farthest of `outward` does."""
    numbers = sorted(set(outward) - {recorded}, key=lambda number: abs(number - recorded))
    if not numbers or not (yield from ask(trial(numbers[-1]))).missed:
        return None
    inside, outside, was_slow = recorded, numbers[-1], False
    for number in numbers[:-1]:
        outcome = yield from ask(trial(number))
        if not outcome.missed:
            inside, outside = number, numbers[-1]
        elif outside == numbers[-1]:
            outside = number
        # Larger numbers would only be slower.
        if was_slow := outcome.slow:
            break
    for _ in range(0 if was_slow or abs(outside - inside) > _WIDEST_BISECTED else _BISECTIONS):
        if abs(outside - inside) > 1:
            middle = (inside + outside) // 2
            outcome = yield from ask(trial(middle))
            inside, outside = (inside, middle) if outcome.missed else (middle, outside)
            if outcome.slow:
                break
    return outside - 1 if outside > recorded else outside + 1


def _range(subject: Subject, slot: Slot) -> Question[Domain]:
    def trial(number: int) -> Trial:
        return subject.trial(slot, slot.value_of(number))

    boundaries = _CHARACTERS if slot.codec == CHARACTER.name else _BOUNDARIES
    recorded, (least, most) = int(slot.number(slot.recorded)), slot.integer_range
    numbers = [number for number in (*boundaries, least, most, 2 * recorded, recorded // 2) if least <= number <= most]
    low = yield from _bound(recorded, (number for number in numbers if number < recorded), trial)
    high = yield from _bound(recorded, (number for number in numbers if number > recorded), trial)
    return Domain(low=low, high=high)


def _sizes(subject: Subject, fitted: FittedSlot) -> Question[Slot]:
    slot, recorded = fitted.slot, len(fitted.slot.recorded)
    if not slot.is_resizable:
        return slot

    def trial(size: int) -> Trial:
        return subject.trial(slot, fitted.resized(size))

    kept = slot.domain.prefix + slot.domain.suffix
    low = yield from _bound(recorded, (size for size in (kept, kept + 1) if size < recorded), trial)
    longer = (recorded + more for more in _LONGER_BY if recorded + more <= slot.max_size)
    high = yield from _bound(recorded, longer, trial)
    return replace(slot, domain=replace(slot.domain, low=low or kept or None, high=high))


def _widths_of_lengths(subject: Subject, fitted: FittedSlot) -> Question[FittedSlot]:
    """A small length shows neither how wide its field is nor in which order its bytes are. A long value does."""
    slot, value = fitted.slot, fitted.resized(len(fitted.slot.recorded) + _PAST_ONE_BYTE)
    source = subject.matcher.read(slot.spans[0].source)
    for lengths in (slot.lengths, *other_widths(source, slot.lengths, subject.codecs)):
        tried = replace(slot, lengths=lengths)
        outcome = yield from ask(subject.trial(tried, value, Survey.peeks(subject)))
        if outcome.arrived and Survey.of(subject, outcome).follows(slot.companions, _PAST_ONE_BYTE):
            return replace(fitted, slot=tried)
    return fitted


def _beyond_its_buffer(subject: Subject, fitted: FittedSlot) -> Question[FittedSlot]:
    """Sees what the program does with a value that does not fit: it stops it, makes room, or overruns the array."""
    slot, place, context = fitted.slot, fitted.place, subject.call.context
    assert isinstance(place, Bytes)
    size = max(place.end - place.offset, len(slot.recorded)) + _OVERRUN_BYTES
    if fitted.growth is not Growth.FIXED or size > slot.max_size:
        return fitted
    outcome = yield from ask(subject.trial(slot, fitted.resized(size), Survey.peeks(subject)))
    if not outcome.arrived:
        return fitted
    survey = Survey.of(subject, outcome)
    more_room = survey.size_change(place.node)
    if more_room <= 0:
        return replace(fitted, overruns=place.end < context.size(place.object))
    lengths = {(companion.object, companion.offset) for companion in slot.companions}
    stride = max((place.stride, *(companion.divisor for companion in slot.companions)))
    capacities = (
        n for n in subject.integers() if survey.change(n) * stride == more_room and (n.object, n.offset) not in lengths
    )
    growth = Growth.FIXED if context.kind(place.object) is ObjectKind.VARIABLE else Growth.ROOMY
    return replace(fitted, growth=growth, capacities=tuple(companion_of(number, 1, stride) for number in capacities))
