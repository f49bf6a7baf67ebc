"""Units and their slots, as a workspace stores them."""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property

from bridge.carving.strings import StdString
from bridge.system.inputs import Source
from bridge.system.jobs import CallId, Route
from bridge.workspace.files import digest_of

_MOST, _NEARLY_ALL = 0.7, 0.9
# The first byte of an entry, where a unit has domains: the first keeps to them, the second does not.
BOUND, UNBOUND = b"\0", b"\xff"


@dataclass(frozen=True)
class Span:
    source: Source
    start: int
    end: int

    def __str__(self) -> str:
        return f"{self.source} {self.start}..{self.end}"

    def overlaps(self, other: Span) -> bool:
        return self.source == other.source and self.start < other.end and other.start < self.end


class SlotKind(Enum):
    INTEGER = "integer"
    FLOAT = "float"
    BYTES = "bytes"
    STREAM = "stream"  # the rest of a file or of standard input
    ARGUMENTS = "arguments"  # more arguments for main


@dataclass(frozen=True)
class Sink:
    """A place in the context that holds a slot's value."""

    name: str
    object: int
    offset: int
    route: Route
    relative: int  # from the end of the route
    width: int = 0  # of a number
    terminated: bool = False


@dataclass(frozen=True)
class SizeLink:
    """A number that changes by `factor` for each `divisor` bytes that a value grows."""

    name: str
    object: int
    offset: int
    width: int
    factor: int = 1
    divisor: int = 1

    def change(self, growth: int) -> int:
        return int(growth * self.factor / self.divisor)


@dataclass(frozen=True)
class Domain:
    """What system runs have shown not to arrive. `low` and `high` bound an integer, or the size of a string."""

    excluded: bytes = b""
    low: int | None = None
    high: int | None = None
    # How many bytes at the start and at the end of a string must stay as they were recorded: a keyword, an extension.
    prefix: int = 0
    suffix: int = 0


@dataclass(frozen=True)
class LengthField:
    """A number in the input that counts the bytes of a slot's span, among others."""

    span: Span
    codec: str
    unit: int = 1  # bytes of the span for each that it counts


@dataclass(frozen=True)
class SumByte:
    """A byte in the input that makes the bytes of a record, a slot's span among them, add up to a constant."""

    span: Span
    codec: str
    xor: bool = False  # instead of the sum
    covers_lengths: bool = False


@dataclass(frozen=True)
class Slot:
    name: str
    kind: SlotKind
    spans: tuple[Span, ...]  # several where the input repeats the value and the program compares the copies
    codec: str
    recorded: bytes  # numbers are little-endian
    min_size: int
    max_size: int
    signed: bool = False
    sinks: tuple[Sink, ...] = ()
    companions: tuple[SizeLink, ...] = ()
    lengths: tuple[LengthField, ...] = ()
    balance: SumByte | None = None
    domain: Domain = Domain()
    confirmed: bool = True

    @property
    def is_number(self) -> bool:
        return self.kind in (SlotKind.INTEGER, SlotKind.FLOAT)

    @property
    def is_file(self) -> bool:
        """The call reads it from a stream. A fuzz target gets its stream in a block, which is the slot's sink."""
        return self.kind is SlotKind.STREAM and not self.sinks

    @property
    def is_resizable(self) -> bool:
        return self.min_size != self.max_size

    def is_like(self, other: Slot) -> bool:
        """Whether a value of the one means the same in the other."""
        return (self.spans, self.codec, self.max_size) == (other.spans, other.codec, other.max_size)

    def number(self, value: bytes) -> float:
        if self.kind is SlotKind.FLOAT:
            return float(struct.unpack("<d" if len(value) == 8 else "<f", value)[0])
        return int.from_bytes(value, "little", signed=self.signed)

    def value_of(self, number: float) -> bytes:
        if self.kind is SlotKind.FLOAT:
            return struct.pack("<d" if self.max_size == 8 else "<f", number)
        return (int(number) % (1 << 8 * self.max_size)).to_bytes(self.max_size, "little")

    @property
    def integer_range(self) -> tuple[int, int]:
        bits = 8 * self.max_size
        return (-(1 << bits - 1), (1 << bits - 1) - 1) if self.signed else (0, (1 << bits) - 1)

    def is_in_domain(self, value: bytes) -> bool:
        domain, recorded = self.domain, self.recorded
        measure = self.number(value) if self.is_number else len(value)
        too_low, too_high = (
            domain.low is not None and measure < domain.low,
            domain.high is not None and measure > domain.high,
        )
        keeps_ends = value.startswith(recorded[: domain.prefix]) and value.endswith(
            recorded[len(recorded) - domain.suffix :]
        )
        return not too_low and not too_high and keeps_ends and set(domain.excluded).isdisjoint(value)

    def in_memory(self, sink: Sink, value: bytes) -> bytes:
        if self.kind is SlotKind.INTEGER:
            return (int(self.number(value)) % (1 << 8 * sink.width)).to_bytes(sink.width, "little")
        return value + b"\0" * sink.terminated


class Growth(Enum):
    FIXED = "fixed"  # the values must fit
    EXACT = "exact"  # the block grows and shrinks with them
    ROOMY = "roomy"  # the block is replaced when they no longer fit


@dataclass(frozen=True)
class Region:
    """A stretch of a buffer that holds a slot's value, or with `padding`, room that grows with it."""

    slot: int
    offset: int
    padding: int = 0


@dataclass(frozen=True)
class Buffer:
    """An object with strings in it. The bytes up to `used` shift when one changes its size, as far as `end`."""

    object: int
    growth: Growth
    used: int
    end: int
    regions: tuple[Region, ...]
    capacities: tuple[SizeLink, ...] = ()
    string: StdString | None = None  # if the buffer is its text, which the runtime moves as the C++ library would


@dataclass(frozen=True)
class Unit:
    id: str
    symbol: str  # the function's unique name
    function: str  # its name in C
    file: str
    line: int
    input: str
    call: CallId
    slots: tuple[Slot, ...]
    buffers: tuple[Buffer, ...]
    divergence: str  # why it is not faithful
    cut_short: bool
    fails: bool  # the recorded call itself did
    edges: int
    objects: int
    ticks: int
    likeness: str  # equal for units that would be fuzzed to the same effect
    retains: float = 0.0  # of the run's work, if it is `main` or a gateway: see carving/gateways.py
    ends_nonzero: bool = False  # the recorded call's result or exit status
    slots_left_out: int = 0  # further values from the input that the call reads
    history: str = ""  # of the call: see carving/history.py
    outline: str = ""  # of its context
    hands_on: bool = False  # it starts a thread or a process, which it cannot do as a unit
    replayed: float = 1.0  # if it is unfaithful: its replay's edges over the call's, or for `main` over the whole run's
    stability: float = 1.0  # the share of its edges that do not depend on earlier entries: see stability.py
    resets_libraries: bool = False

    @property
    def faithful(self) -> bool:
        return not self.divergence

    @property
    def is_fuzzable(self) -> bool:
        """An unfaithful unit can still be worth a try, since the whole program judges. One that fails is not."""
        return bool(self.slots) and not self.fails

    @property
    def falls_short(self) -> bool:
        """Whether its replay leaves out so much of the work that fuzzing it would be in vain."""
        return self.replayed < (_NEARLY_ALL if self.hands_on else _MOST * (self.symbol == "main"))

    @property
    def does_all(self) -> bool:
        """It may still be unfaithful, as when a hash depends on an address."""
        return not self.hands_on and self.replayed >= _NEARLY_ALL and self.stability == 1

    @property
    def instability(self) -> str:
        stable = f"{math.floor(100 * self.stability)}% are stable"
        return f"its edges depend on the entries before ({stable})" * (self.stability < 1)

    @property
    def whole_source(self) -> Source | None:
        """The file or standard input, if each entry is just the whole of one."""
        is_whole = len(self.slots) == 1 and self.slots[0].kind is SlotKind.STREAM and not self.slots[0].spans[0].start
        return self.slots[0].spans[0].source if is_whole else None

    @property
    def is_target(self) -> bool:
        """It is a fuzz target's entry point, and takes the whole input."""
        return bool(self.whole_source) and not self.slots[0].is_file

    @cached_property
    def layout(self) -> str:
        """Equal for units whose entries mean the same."""
        return digest_of(self.shape, str(self.has_domains))[:8]

    @cached_property
    def shape(self) -> str:
        """Equal for units whose entries mean the same but for the first byte, which one with domains has."""
        shapes = ((s.name, s.kind.value, s.codec, 0 if s.is_resizable else s.max_size) for s in self.slots)
        return repr((self.symbol, *shapes, self.separator))

    @property
    def has_domains(self) -> bool:
        return any(slot.domain != Domain() for slot in self.slots)

    @cached_property
    def separator(self) -> bytes:
        """Ends a value in an entry. It is rare in text, overlaps nothing of itself, and is in no recorded value."""
        options = (bytes([0xFE, first, last]) for last in range(0xFD, 0x80, -1) for first in range(0x7C, 0x20, -1))
        return next(option for option in options if not any(option in slot.recorded for slot in self.slots))

    def joined(self, values: Sequence[bytes]) -> bytes:
        """An entry, but for its first byte."""
        parts = (value + self.separator * slot.is_resizable for slot, value in zip(self.slots, values, strict=True))
        return b"".join(parts).removesuffix(self.separator * any(slot.is_resizable for slot in self.slots[-1:]))

    @property
    def rank(self) -> tuple[bool, bool, bool, int, int]:
        """Sorts the best unit first."""
        return (
            not self.is_fuzzable,
            not self.faithful,
            not any(s.confirmed for s in self.slots),
            -self.edges,
            -self.objects,
        )


@dataclass(frozen=True)
class CarvedUnit:
    unit: Unit
    context: bytes
