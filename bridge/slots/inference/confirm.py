"""Believes a guess only after perturbing it: with the span changed, the sink must change as the codec predicts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

from bridge.slots.codecs.numbers import CHARACTER, DECIMAL, HEX_FIELDS, HEXADECIMAL, OCTAL
from bridge.slots.codecs.strings import HEX, RAW
from bridge.slots.inference.growth import learn_growth
from bridge.slots.inference.propose import Guess
from bridge.slots.inference.subject import FittedSlot, Subject
from bridge.slots.inference.trials import Question, ask
from bridge.slots.inference.values import end_of_last_word, neighbour, with_neighbour
from bridge.slots.inference.widths import BINARY_INTEGERS, settle_width
from bridge.slots.model import Slot, SlotKind, Span, SumByte

# A value shorter than this, whose call vanishes whenever it changes, is too likely a coincidence to keep.
_SHORTEST_UNCONFIRMED = 3
_TEXT_INTEGERS = {codec.name for codec in (DECIMAL, HEXADECIMAL, OCTAL)}


def investigate(subject: Subject, guesses: Sequence[Guess]) -> Question[FittedSlot | None]:
    """Settles one place: the first of its readings that holds, with how it grows.

    A call that vanishes proves nothing against a guess, so failing all else such a guess is kept, as unconfirmed.
    """
    fallback: FittedSlot | None = None
    for guess in guesses:
        slot, open_spans = yield from _confirm(subject, guess)
        if slot and slot.codec in BINARY_INTEGERS and subject.matcher.is_binary(slot.spans[0].source):
            return FittedSlot((yield from settle_width(subject, slot)), guess.place)
        if slot and slot.is_number:
            if (yield from _is_only_reading(subject, slot)):
                return FittedSlot(slot, guess.place)
            if not (fallback and fallback.slot.confirmed) and (yield from _follows_again(subject, slot)):
                fallback = FittedSlot(slot, guess.place)
        elif slot:
            fitted = yield from learn_growth(subject, slot, guess)
            # A string that cannot change its size may still do so as a counted one.
            if fitted and (fitted.slot.is_resizable or not (guess.witnesses and slot.sinks[0].terminated)):
                return fitted
            fallback = fitted or fallback
        elif not fallback and _is_telling(subject, guess, open_spans):
            fallback = subject.unconfirmed(replace(guess.slot, spans=open_spans), guess.place)
    return fallback


def _is_telling(subject: Subject, guess: Guess, spans: Sequence[Span]) -> bool:
    """Whether a match is worth keeping though no run has confirmed it."""
    has_end = not guess.needs_witness or any(map(subject.is_argument, guess.witnesses))
    return has_end and len(spans) == 1 and len(subject.matcher.text_at(spans[0]).strip(b"\0")) >= _SHORTEST_UNCONFIRMED


def _confirm(subject: Subject, guess: Guess) -> Question[tuple[Slot | None, tuple[Span, ...]]]:
    """Returns the confirmed slot, or else the spans that were neither confirmed nor refuted."""
    spans = guess.spans
    variations = _variations(subject, guess.slot)
    for round_number, value in enumerate(variations):
        slots = [replace(guess.slot, spans=(span,)) for span in spans]
        # The likeliest span is mostly right, so it goes first and alone.
        batches = [slots[:1], slots[1:]] if round_number == 0 else [slots]
        spans = ()
        for batch in filter(None, batches):
            outcomes = yield [subject.trial(slot, value) for slot in batch]
            for slot, outcome in zip(batch, outcomes, strict=True):
                if outcome.arrived:
                    return slot, ()
                spans += () if outcome.seen else slot.spans
        if not spans:
            return None, ()
    # A name that is declared and then used can change only everywhere at once.
    apart = tuple(s for n, s in enumerate(guess.spans) if not any(s.overlaps(other) for other in guess.spans[:n]))
    if variations and len(apart) > 1 and not guess.slot.is_number:
        together = replace(guess.slot, spans=tuple(sorted(apart, key=lambda span: (str(span.source), span.start))))
        if (yield from ask(subject.trial(together, variations[0]))).arrived:
            return together, ()
    if variations and (balanced := (yield from _with_balance(subject, replace(guess.slot, spans=spans[:1])))):
        return balanced, ()
    return None, spans if variations else ()


def _with_balance(subject: Subject, slot: Slot) -> Question[Slot | None]:
    """A program that wants a record to add up to zero compares with no stored value, so no run tells what is right.
    The byte that strikes the balance follows the value, or ends the input."""
    span, is_hex = slot.spans[0], slot.codec == HEX.name
    if not is_hex and slot.codec != RAW.name and not (slot.is_number and subject.matcher.is_binary(span.source)):
        return None
    source, (codec, size) = subject.matcher.read(span.source), (HEX_FIELDS[-1], 2) if is_hex else (CHARACTER, 1)
    # A change in one bit would not tell a sum from an exclusive or.
    values = [bytes([slot.recorded[0] ^ bits]) + slot.recorded[1:] for bits in (0x01, 0x17, 0x0E)]
    for start, xor in product(dict.fromkeys((span.end, len(source) - size)), (False, True)):
        text = source[start : start + size]
        if start >= span.end and len(text) == size and (not is_hex or HEXADECIMAL.token.fullmatch(text)):
            tried = replace(slot, balance=SumByte(Span(span.source, start, start + size), codec.name, xor))
            for value in values:
                if not (yield from ask(subject.trial(tried, value))).arrived:
                    break
            else:
                return tried
    return None


def _variations(subject: Subject, slot: Slot) -> list[bytes]:
    """Values close to the recorded one, which are the likeliest to get as far as it did."""
    if slot.kind is SlotKind.FLOAT:
        number = slot.number(slot.recorded)
        values = [slot.value_of(number + step) for step in (0.5, -0.25, number)] if abs(number) < 1e30 else []
    elif slot.kind is SlotKind.INTEGER:
        number, (low, high) = slot.number(slot.recorded), slot.integer_range
        near = [neighbour(slot.recorded[0]) if slot.max_size == 1 else number + 1, number - 1, number * 2]
        values = [slot.value_of(n) for n in near if low <= n <= high or slot.max_size == 1]
    else:
        recorded, alphabet = slot.recorded, subject.codecs.bytes_codec(slot.codec).alphabet
        places = dict.fromkeys((end_of_last_word(recorded) - 1, 0, len(recorded) // 2))
        values = [with_neighbour(recorded, at, alphabet) for at in places]
    return [value for value in dict.fromkeys(values) if value != slot.recorded]


def _is_only_reading(subject: Subject, slot: Slot) -> Question[bool]:
    """A step of one does not tell a decimal 5 from a hexadecimal one."""
    number = slot.number(slot.recorded)
    if slot.codec in _TEXT_INTEGERS and abs(number) < 10:
        telling = 12 if slot.codec == DECIMAL.name else 18 if slot.codec == HEXADECIMAL.name else 10
    else:
        return True
    return (yield from ask(subject.trial(slot, slot.value_of(telling)))).arrived


def _follows_again(subject: Subject, slot: Slot) -> Question[bool]:
    """A small number may rise by one with a span that it merely depends on, such as a count of digits."""
    number = slot.number(slot.recorded)
    outcomes = yield [subject.trial(slot, slot.value_of(number + step)) for step in (1, -1, 2)]
    return sum(outcome.arrived or not outcome.seen for outcome in outcomes) >= 2
