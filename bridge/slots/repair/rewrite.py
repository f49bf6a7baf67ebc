"""Writes slot values into a system input, with the length fields and balancing bytes that cover them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce
from operator import xor

from bridge.codecs import Unencodable
from bridge.slots.codecs.numbers import CHARACTER
from bridge.slots.codecs.registry import Registry
from bridge.slots.model import LengthField, Slot, Span, SumByte
from bridge.slots.repair.layers import container_of, contents_of
from bridge.system.inputs import Source, SystemInput, Unliftable


@dataclass(frozen=True)
class Edit:
    span: Span
    text: bytes
    lengths: tuple[LengthField, ...] = ()
    balance: SumByte | None = None

    @property
    def growth(self) -> int:
        return len(self.text) - (self.span.end - self.span.start)


@dataclass(frozen=True)
class Rewritten:
    input: SystemInput
    changed: tuple[Span, ...]  # where the new texts are now


def text_at(seed: SystemInput, span: Span, codecs: Registry) -> bytes:
    return contents_of(seed, span.source, codecs)[span.start : span.end]


def edits_for(slot: Slot, value: bytes, seed: SystemInput, codecs: Registry) -> list[Edit]:
    """Raises Unliftable."""
    edits: list[Edit] = []
    try:
        for span in slot.spans:
            old = text_at(seed, span, codecs)
            if slot.is_number:
                text = codecs.number_codec(slot.codec).encode(slot.number(value), old)
            else:
                text = codecs.bytes_codec(slot.codec).encode(value, old)
            edits.append(Edit(span, text) if edits else Edit(span, text, slot.lengths, slot.balance))
    except Unencodable as error:
        raise Unliftable(str(error)) from error
    return edits


def rewrite(seed: SystemInput, edits: Iterable[Edit], codecs: Registry) -> Rewritten:
    """Raises Unliftable. The innermost containers come first: packed again, each is an edit of the source around it."""
    waiting, sources, changed = list(edits), {}, list[Span]()
    while waiting:
        depth = max(len(edit.span.source.layers) for edit in waiting)
        level = [edit for edit in waiting if len(edit.span.source.layers) == depth]
        waiting = [edit for edit in waiting if len(edit.span.source.layers) < depth]
        by_source: dict[Source, list[Edit]] = defaultdict(list)
        counted = _with_length_fields(seed, _without_overlaps(seed, level, codecs), codecs)
        for edit in _with_balances(seed, counted, codecs):
            by_source[edit.span.source].append(edit)
        for source, listed in by_source.items():
            data, spans = _applied(contents_of(seed, source, codecs), listed)
            changed += spans
            if depth:
                waiting += _packed(seed, source, data, codecs)
            else:
                sources[source] = data
    return Rewritten(seed.with_sources(sources), tuple(changed))


def _applied(old: bytes, edits: list[Edit]) -> tuple[bytes, list[Span]]:
    new, taken, spans = bytearray(), 0, []
    for edit in sorted(edits, key=lambda edit: (edit.span.start, edit.span.end)):
        new += old[taken : edit.span.start]
        spans.append(Span(edit.span.source, len(new), len(new) + len(edit.text)))
        new += edit.text
        taken = edit.span.end
    return bytes(new + old[taken:]), spans


def _packed(seed: SystemInput, source: Source, contents: bytes, codecs: Registry) -> list[Edit]:
    container = container_of(seed, source, codecs)
    try:
        text = codecs.container_codec(source.layers[-1].codec).encode(contents, text_at(seed, container.span, codecs))
        sizes = [
            Edit(size.span, codecs.number_codec(size.codec).encode(len(contents), b"")) for size in container.sizes
        ]
    except Unencodable as error:
        raise Unliftable(f"{source} cannot hold the new contents: {error}") from error
    return [Edit(container.span, text, container.lengths), *sizes]


def _without_overlaps(seed: SystemInput, edits: list[Edit], codecs: Registry) -> list[Edit]:
    """An edit inside another is merged into it, if the outer one has left those bytes alone. Else it is lost."""
    kept: list[Edit] = []
    for edit in sorted(edits, key=lambda edit: edit.span.start - edit.span.end):
        number = next(
            (n for n, outer in enumerate(kept) if outer.span.overlaps(edit.span) or outer.span == edit.span), None
        )
        if number is None:
            kept.append(edit)
            continue
        outer, old = kept[number], text_at(seed, edit.span, codecs)
        for shift in dict.fromkeys((0, outer.growth)) if edit.span.end <= outer.span.end else ():
            start = edit.span.start - outer.span.start + shift
            if start >= 0 and outer.text[start : start + len(old)] == old:
                text = outer.text[:start] + edit.text + outer.text[start + len(old) :]
                kept[number] = replace(outer, text=text)
                break
    return kept


def _with_length_fields(seed: SystemInput, edits: list[Edit], codecs: Registry) -> list[Edit]:
    growth: dict[LengthField, int] = defaultdict(int)
    outer: dict[LengthField, set[LengthField]] = defaultdict(set)
    for edit in edits:
        for field in edit.lengths:
            growth[field] += edit.growth
            outer[field] |= {other for other in edit.lengths if other.span.start < field.span.start}
    result = list(edits)
    # Innermost first, because a field in text can change its own size, which the fields around it count.
    for field in sorted(growth, key=lambda field: -field.span.start):
        if growth[field] and not any(edit.span.overlaps(field.span) for edit in result):
            codec, old = codecs.number_codec(field.codec), text_at(seed, field.span, codecs)
            try:
                result.append(
                    Edit(field.span, codec.encode(max(0, codec.decode(old) + growth[field] // field.unit), old))
                )
            except Unencodable as error:
                raise Unliftable(f"the length at {field.span} cannot hold the new size") from error
            for other in outer[field]:
                growth[other] += result[-1].growth
    return result


def _with_balances(seed: SystemInput, edits: list[Edit], codecs: Registry) -> list[Edit]:
    result = list(edits)
    for balance in dict.fromkeys(edit.balance for edit in edits if edit.balance):
        if any(edit.span.overlaps(balance.span) for edit in result):
            continue
        covered = [edit for edit in edits if edit.balance and edit.balance.span == balance.span]
        fields = {field.span for edit in covered for field in edit.lengths if balance.covers_lengths}
        covered += (edit for edit in edits if edit.span in fields)
        before, after = (
            b"".join(text_at(seed, edit.span, codecs) for edit in covered),
            b"".join(e.text for e in covered),
        )
        codec, old = codecs.number_codec(balance.codec), text_at(seed, balance.span, codecs)
        try:
            if codec is not CHARACTER:
                before, after = bytes.fromhex(before.decode()), bytes.fromhex(after.decode())
        except ValueError as error:
            raise Unliftable(f"the checksum at {balance.span} covers what is not hexadecimal") from error
        stored = int(codec.decode(old))
        new = reduce(xor, before + after, stored) if balance.xor else (stored + sum(before) - sum(after)) % 256
        result.append(Edit(balance.span, codec.encode(new, old)))
    return result
