"""Where a string or an array of bytes may start and end in memory, and how the input may spell it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from bridge.carving.recorder import CarvedCall
from bridge.carving.view import Bytes, Number, Place, View
from bridge.codecs import BytesCodec
from bridge.slots.codecs.strings import RAW, STRING
from bridge.slots.inference.matcher import Matcher
from bridge.system.inputs import MAX_INPUT_BYTES
from passes.facts import UNKNOWN

_LATER_STARTS = 3
# Fewer bytes than this are in most inputs by chance.
_SHORTEST_TELLING = 3
# Longer values are looked for only as they stand.
_LONGEST_TRANSFORMED = 4096
# Of the lengths and end pointers that could end a value, so many are tried.
_WITNESSES_TRIED, _TRANSFORMED_ENDS_TRIED = 2, 4
# For a codec of the user's own.
_OWN_SIZES_TRIED, _STRIDES = 24, (2, 4, 8)


@dataclass(frozen=True)
class Reading:
    codec: BytesCodec
    value: bytes
    terminated: bool = False
    # Numbers and pointers that may mark the value's end. One of them should move when the value grows.
    witnesses: tuple[Place, ...] = ()
    needs_witness: bool = False  # nothing else says that the value ends there


class Stretch:
    """The memory from one place to the end of its array. `integers` holds the context's numbers by value."""

    def __init__(
        self, place: Bytes, call: CarvedCall, view: View, matcher: Matcher, integers: Mapping[int, list[Number]]
    ) -> None:
        self.place, self._call, self._view, self._matcher, self._integers = place, call, view, matcher, integers
        self._size = place.end - place.offset
        most = min(max(2 * place.stride * matcher.longest_source, 64) + 1, MAX_INPUT_BYTES)
        self._memory = call.context.read(place.object, place.offset, min(self._size, most))
        self.text, nul, _ = self._memory.partition(b"\0")
        self.is_terminated = bool(nul)

    def starts(self) -> Iterator[Stretch]:
        """A value starts where its pointer points, unless an index says how much has been consumed. A large buffer may
        also hold values that nothing points to."""
        covered, count = 0, 0
        if not self._reads or self._reads[0].start == 0 or self._reads[0].start not in self._integers:
            yield self
            covered = max(1, self._matched)
        for read in self._reads:
            is_telling = len(read) >= _SHORTEST_TELLING or read is self._reads[0]
            if read.start >= covered and is_telling and count < _LATER_STARTS:
                place = replace(
                    self.place, name=f"{self.place.name}+{read.start}", offset=self.place.offset + read.start
                )
                later = Stretch(place, self._call, self._view, self._matcher, self._integers)
                yield later
                covered, count = read.start + max(1, later._matched), count + 1

    def readings(self) -> Iterator[Reading]:
        """The likeliest first. What the input holds only in part may be there whole in another spelling."""
        if self.place.stride > 1:
            yield from self._transformed()
            return
        yield from self._cut_short()
        if self.place.string and self._matched >= self._size - 1 > 0:
            yield Reading(RAW, self._memory[:-1], terminated=True)
            return
        if self._matched >= len(self.text) > 0 or self._matched == self._size:
            yield from self._plain()
            yield from self._transformed()
        else:
            yield from self._transformed()
            yield from self._plain()

    @cached_property
    def _matched(self) -> int:
        """How many bytes are in the input as they stand."""
        return self._matcher.longest_prefix(self._memory[: self._size - bool(self.place.string)])

    @cached_property
    def _reads(self) -> list[range]:
        """What the call has read, counted from the place."""
        reads, start = self._call.examination.reads.get(self.place.object, ()), self.place.offset
        inside = (range(max(read.start - start, 0), min(read.stop - start, self._size)) for read in reads)
        return [read for read in inside if read]

    @cached_property
    def _read_to(self) -> int:
        return self._reads[-1].stop if self._reads else 0

    @cached_property
    def _ends(self) -> dict[int, tuple[Place, ...]]:
        """By the size that they would give the value: lengths, indexes and end pointers."""
        place = self.place
        ends: dict[int, tuple[Place, ...]] = defaultdict(tuple)
        for value, numbers in self._integers.items():
            for size in {value * place.stride, value - place.relative}:
                ends[size] += tuple(numbers)
        for node in self._view.nodes:
            if node.object == place.object:
                ends[node.anchor - place.offset] += (Place(node.name, node, node.anchor, node.read),)
        return {size: witnesses for size, witnesses in ends.items() if 0 < size <= len(self._memory)}

    def _cut_short(self) -> Iterator[Reading]:
        """A part of a bigger buffer: more of the input follows the value. The call may have looked one byte ahead."""
        sizes = (size for size in self._ends if self._read_to - 1 <= size < self._matched and size != len(self.text))
        for size in sorted(sizes, key=lambda size: (size != self._read_to, size))[:_WITNESSES_TRIED]:
            yield Reading(RAW, self._memory[:size], witnesses=self._ends[size], needs_witness=True)

    def _plain(self) -> list[Reading]:
        """Up to the terminator, and as far as memory and input agree."""
        matched, size = self._matched, len(self.text)
        is_counted = matched in self._ends or matched == self._size
        readings = []
        if self.is_terminated and 0 < size <= matched:
            readings.append(Reading(STRING, self.text, True, self._ends.get(size, ())))
        if (matched != size or not self.is_terminated) and matched >= (1 if is_counted else _SHORTEST_TELLING):
            readings.append(Reading(RAW, self._memory[:matched], False, self._ends.get(matched, ())))
        elif readings and size in self._ends:
            # The NUL behind a counted value may be there by chance.
            return [*readings, Reading(RAW, self.text, False, self._ends[size], needs_witness=True)]
        return readings[::-1] if is_counted or self._read_to > size + 1 else readings

    def offers(self) -> Iterator[tuple[bytes, Sequence[BytesCodec]]]:
        """The values that it may hold in another spelling, each with the codecs that get it."""
        stride, codecs = self.place.stride, self._matcher.codecs
        sizes = [len(self.text)] if self.is_terminated and stride == 1 else []
        sizes += [self._size, len(self._reads[0]) if self._reads else 0]
        ends = sorted((size for size in self._ends if size % stride == 0), reverse=True)
        sizes += ends[:_TRANSFORMED_ENDS_TRIED]
        usual = list(filter(self._may_be_transformed, dict.fromkeys(sizes))) if stride == 1 else []
        yield from ((self._memory[:size], codecs.for_bytes) for size in usual)
        # A number's count of limbs may be one of many small integers, and behind `void *` their size is not known.
        strides = _STRIDES if self.place.node.type is UNKNOWN else (stride,)
        counted = (count * size for count in self._integers if count > 0 for size in strides)
        more = dict.fromkeys((*sizes, *sorted(counted, reverse=True))) if codecs.for_arrays else {}
        fitting = [
            size for size in more if 0 < size <= min(len(self._memory), _LONGEST_TRANSFORMED) and size not in usual
        ]
        is_plain = stride == 1 and self._matched >= max(len(self.text), _SHORTEST_TELLING)
        yield from ((self._memory[:size], codecs.for_arrays) for size in fitting[:_OWN_SIZES_TRIED] if not is_plain)

    def _transformed(self) -> Iterator[Reading]:
        for value, codecs in self.offers():
            ends_text = self.is_terminated and value == self.text and self.place.stride == 1
            for codec in codecs:
                if self._matcher.spans(codec, value):
                    is_terminated = ends_text and 0 not in (codec.alphabet or b"")
                    yield Reading(codec, value, is_terminated, self._ends.get(len(value), ()))

    def _may_be_transformed(self, size: int) -> bool:
        """It is not in the input as it stands, or is so short that it may be there by chance."""
        by_chance = 0 < size <= self._matched < _SHORTEST_TELLING
        return by_chance or self._matched < size <= min(len(self._memory), _LONGEST_TRANSFORMED)
