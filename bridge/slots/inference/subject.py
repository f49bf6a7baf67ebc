"""One carved call while its slots are being found, and what has been learnt about one of its places."""

from __future__ import annotations

from dataclasses import dataclass, replace

from bridge.carving.context import ARGUMENTS, ObjectKind
from bridge.carving.recorder import CarvedCall
from bridge.carving.view import Bytes, Number, Place, View, stride_of
from bridge.slots.codecs.registry import Registry
from bridge.slots.inference import values
from bridge.slots.inference.matcher import Matcher
from bridge.slots.inference.trials import Trial
from bridge.slots.model import Growth, Sink, SizeLink, Slot
from bridge.system.inputs import MAX_ARGUMENT_BYTES
from bridge.system.jobs import ROOT_ARGUMENTS, Peek
from bridge.workspace.settings import Settings
from passes.facts import Shape


@dataclass(frozen=True)
class FittedSlot:
    """A slot with one sink, and how the object around the sink takes a change of size."""

    slot: Slot
    place: Place
    growth: Growth = Growth.FIXED
    capacities: tuple[SizeLink, ...] = ()
    paddings: tuple[tuple[int, int], ...] = ()  # other objects that grow with the value, and by how much for each byte
    grows_at: int = 0  # where bytes were inserted with success
    overruns: bool = False  # the program itself writes past the end of the array

    def resized(self, size: int) -> bytes:
        """The recorded value, made longer or shorter between its fixed ends."""
        recorded, domain = self.slot.recorded, self.slot.domain
        at = max(self.grows_at, domain.prefix + max(0, len(recorded) - size)) if domain.prefix else self.grows_at
        stride = stride_of(self.place)
        return values.resized(recorded, min(at, len(recorded) - domain.suffix), -(-size // stride) * stride, stride)


@dataclass(frozen=True)
class Subject:
    call: CarvedCall
    view: View
    matcher: Matcher
    max_len: int = Settings.max_len

    @property
    def codecs(self) -> Registry:
        return self.matcher.codecs

    def trial(self, slot: Slot, value: bytes, copies: tuple[Peek, ...] = ()) -> Trial:
        return Trial(self.call.id, slot, slot.sinks[0], value, copies)

    def integers(self) -> list[Number]:
        return [number for number in self.view.numbers if number.type.shape is Shape.INTEGER]

    def is_argument(self, place: Place) -> bool:
        """It is one, or a member of what one points to."""
        return place.node.route.root == ROOT_ARGUMENTS and len(place.node.route.steps) <= 1 and place.read

    def is_signed(self, sink: Sink) -> bool:
        return any(n.type.signed for n in self.view.numbers if (n.object, n.offset) == (sink.object, sink.offset))

    def value_of(self, number: Number) -> int:
        return int.from_bytes(self.call.context.read(number.object, number.offset, number.type.size), "little")

    def ends_its_block(self, slot: Slot) -> bool:
        sink, context = slot.sinks[0], self.call.context
        allocated = context.kind(sink.object) in (ObjectKind.HEAP, ObjectKind.STARTUP, ObjectKind.MAPPED)
        return allocated and sink.offset + len(slot.recorded) + sink.terminated == context.size(sink.object)

    def unconfirmed(self, slot: Slot, place: Place) -> FittedSlot:
        """With no run to tell, a value that fills its block takes the block along, and an argument that equals its
        length is its length."""
        slot = replace(slot, confirmed=False)
        if not isinstance(place, Bytes):
            return FittedSlot(slot, place)
        lengths = [n for n in self.integers() if n.object == ARGUMENTS and self.value_of(n) == len(slot.recorded)]
        if slot.sinks[0].terminated or lengths:
            slot = resizable(replace(slot, companions=tuple(companion_of(n, 1) for n in lengths)), self.max_len)
        return FittedSlot(
            slot, place, Growth.EXACT if self.ends_its_block(slot) else Growth.FIXED, grows_at=len(slot.recorded)
        )


def resizable(slot: Slot, max_len: int) -> Slot:
    most = max_len if slot.spans[0].source.kind.is_stream else min(max_len, MAX_ARGUMENT_BYTES - 1)
    return replace(slot, min_size=0, max_size=max(most, len(slot.recorded)))


def companion_of(number: Number, factor: int, divisor: int = 1) -> SizeLink:
    return SizeLink(number.name, number.object, number.offset, number.type.size, factor, divisor)
