"""Learns which bytes a string can hold on its way to the function, and which must stay as they are."""

from __future__ import annotations

import string
from collections.abc import Sequence
from dataclasses import replace

from bridge.slots.codecs.strings import RAW, STRING
from bridge.slots.inference.subject import FittedSlot, Subject
from bridge.slots.inference.trials import Question, ask
from bridge.slots.inference.values import filler, insert, with_neighbour
from bridge.slots.model import Slot

_PUNCTUATION = string.punctuation.encode()
_DELIMITERS = _PUNCTUATION + string.whitespace.encode()
# Each class of bytes is tried through a few of its members.
_CLASSES = {
    b"z": string.ascii_lowercase.encode(),
    b"Z": string.ascii_uppercase.encode(),
    b"7": string.digits.encode(),
    b"\xc3\xff": bytes(range(128, 256)),
    b"\x01\x7f": bytes([*range(1, 9), *range(14, 32), 127]),
    **{sample: sample for sample in (b"\v\f", b"\0", b"\n", b"\r", b"\t", b" ")},
}
_HEX_LETTERS = (b"abcdef", b"ABCDEF")
# Most punctuation passes, so it is tried in groups of this size first.
_GROUP = 8
_LONGEST_KEYWORD = 16


def learn_fixed_ends(subject: Subject, fitted: FittedSlot) -> Question[Slot]:
    """Finds a keyword at the start, or an extension or newline at the end, without which the call does not come."""
    slot, size = fitted.slot, len(fitted.slot.recorded)
    prefix = yield from _fixed_bytes(subject, slot, range(size))
    suffix = yield from _fixed_bytes(subject, slot, range(size - 1, prefix, -1))
    return replace(slot, domain=replace(slot.domain, prefix=prefix, suffix=suffix))


def _fixed_bytes(subject: Subject, slot: Slot, inward: range) -> Question[int]:
    alphabet = subject.codecs.bytes_codec(slot.codec).alphabet
    for count, at in enumerate(inward[: _LONGEST_KEYWORD + 1]):
        if not (yield from ask(subject.trial(slot, with_neighbour(slot.recorded, at, alphabet)))).missed:
            # A single letter or code is more likely one of several that would do.
            return count if count != 1 or slot.recorded[inward[0]] in _DELIMITERS else 0
    return 0


def learn_hidden_codec(subject: Subject, fitted: FittedSlot) -> Question[Slot]:
    """A seed's value with nothing to escape looks like plain text."""
    slot, span = fitted.slot, fitted.slot.spans[0]
    if slot.codec not in (STRING.name, RAW.name) or not slot.is_resizable or subject.matcher.is_binary(span.source):
        return slot
    text = subject.matcher.text_at(span)
    for codec in subject.codecs.for_bytes:
        if codec.telltale and codec.spells(slot.recorded, text):
            other = replace(slot, codec=codec.name)
            if (yield from ask(subject.trial(other, _with_sample(fitted, codec.telltale)))).arrived:
                return other
    return slot


def learn_alphabet(subject: Subject, fitted: FittedSlot) -> Question[Slot]:
    slot = fitted.slot
    if subject.matcher.is_binary(slot.spans[0].source) and not slot.sinks[0].terminated:
        return slot
    possible = _possible_bytes(subject, slot)
    size = _GROUP if slot.is_resizable else len(_PUNCTUATION)
    punctuation = bytes(byte for byte in _PUNCTUATION if byte in possible)
    groups = [punctuation[start : start + size] for start in range(0, len(punctuation), size)]
    classes = {sample: members for sample, members in _CLASSES.items() if possible.issuperset(sample)}
    classes |= {group: group for group in groups}
    failed = [classes[sample] for sample in (yield from _missing(subject, fitted, list(classes)))]
    if len(failed) == len(classes) and len(slot.recorded) < 2:
        return slot
    # Where one member has failed for a whole class, the others may still arrive.
    again = [bytes([byte]) for members in failed if members in groups for byte in members]
    again += [letters for letters in _HEX_LETTERS if any(letters in members for members in failed)]
    saved = set(b"".join(again)) - set(b"".join((yield from _missing(subject, fitted, again))))
    excluded = bytes(sorted(set(b"".join(failed)) - saved - set(slot.recorded)))
    holds_nul = slot.codec == STRING.name and 0 in possible and 0 not in excluded
    return replace(slot, codec=RAW.name if holds_nul else slot.codec, domain=replace(slot.domain, excluded=excluded))


def _possible_bytes(subject: Subject, slot: Slot) -> set[int]:
    """A string that comes with its length may hold a NUL."""
    possible = set(subject.codecs.bytes_codec(slot.codec).alphabet or range(256))
    if slot.codec == STRING.name and slot.companions:
        return possible | {0}
    return possible - {0} if slot.sinks[0].terminated else possible


def _missing(subject: Subject, fitted: FittedSlot, samples: Sequence[bytes]) -> Question[list[bytes]]:
    outcomes = yield [subject.trial(fitted.slot, _with_sample(fitted, sample)) for sample in samples]
    return [sample for sample, outcome in zip(samples, outcomes, strict=True) if outcome.missed and not outcome.slow]


def _with_sample(fitted: FittedSlot, sample: bytes) -> bytes:
    """Inside the value if it has an inside, because a separator at its end may be trimmed or pass unseen."""
    recorded, domain = fitted.slot.recorded, fitted.slot.domain
    if not fitted.slot.is_resizable:
        at = (domain.prefix + len(recorded) - domain.suffix) // 2
        return recorded[:at] + sample[:1] + recorded[at + 1 :]
    if fitted.grows_at == 0:
        return filler(recorded, 0, 1) + sample + recorded
    at = max(fitted.grows_at - 1, min(1, len(recorded)), domain.prefix)
    return insert(recorded, at, sample + filler(recorded, at, int(at == len(recorded))))
