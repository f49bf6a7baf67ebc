"""What a campaign can give a slice to, with what each has cost and what it may still bring."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from bridge.campaign.scheduler.entry_point import EntryPoint
from bridge.campaign.scheduler.reachability import Reachability
from bridge.campaign.scheduler.schedule import MUTATION_ARM, Arm, FuzzStats
from bridge.slots.model import Unit
from bridge.workspace import serial
from bridge.workspace.index import Index

# Of the potential of all functions.
MUTATION_SHARE = 0.01
# Beside the functions in focus, which have one between them. Whole inputs give them other callers and other contexts.
FOCUS_ENTRY_SHARE = 0.25
# Without a focus, the entry point has at least this share of the time.
LEAST_ENTRY_SHARE = 1 / 3


class Arms:
    """`all_stats` has one for each arm, by its name, and one for each unit, by its id."""

    def __init__(self, index: Index, reachability: Reachability, entry_point: EntryPoint) -> None:
        self._index, self._reachability, self._entry_point = index, reachability, entry_point
        self.all_stats = {name: serial.loads(FuzzStats, data) for name, data in index.fuzzing_stats.all().items()}
        self.mutation = Arm(MUTATION_ARM, self.stats(MUTATION_ARM), potential=MUTATION_SHARE)
        self._by_function: dict[int, Arm] = {}

    def stats(self, name: str) -> FuzzStats:
        return self.all_stats.setdefault(name, FuzzStats())

    def of(self, unit: Unit) -> Arm:
        return self._by_function.setdefault(unit.call.function, Arm(unit.symbol, self.stats(unit.symbol)))

    def add(self, units: Iterable[Unit]) -> None:
        for unit in units:
            if unit.is_fuzzable and not unit.falls_short and not any(_is_same(u, unit) for u in self.of(unit).units):
                self.of(unit).units.append(unit)
                self.of(unit).is_untried |= unit.id not in self.all_stats
        self._choose_gateway()

    def drop(self, unit: Unit) -> None:
        self.of(unit).units = [other for other in self.of(unit).units if other.id != unit.id]
        self._choose_gateway()

    def _choose_gateway(self) -> None:
        self._entry_point.choose_gateway(unit for arm in self._by_function.values() for unit in arm.units)

    def units_of(self, function: int) -> list[Unit]:
        return self._by_function[function].units if function in self._by_function else []

    def has_units(self, function: int) -> bool:
        return bool(self.units_of(function))

    def eligible(self, focus: Sequence[int] | None, with_entry_point: bool = True) -> list[Arm]:
        """With their potentials brought up to date. `focus` has a function for each one in focus: itself or a caller.
        Those share alike, the entry point may join them, and mutation runs only while none of them can."""
        weights = self._entry_point.weights if with_entry_point else {}
        arms = {
            n: arm
            for n, arm in self._by_function.items()
            if arm.units and (focus is None or n in focus or n in weights)
        }
        if focus is None:
            arms = {n: arm for n, arm in arms.items() if not all(map(self._entry_point.makes_redundant, arm.units))}
            shares = self._entry_point.shares({number: self._reachability.of(number) for number in arms})
        else:
            shares = {n: focus.count(n) / len(focus) if n in focus else FOCUS_ENTRY_SHARE for n in arms}
        for number, arm in arms.items():
            arm.potential, arm.covered = shares[number], self._reachability.covered_share(number)
            arm.weight = None if focus and number in focus else weights.get(number)
            arm.least_share = LEAST_ENTRY_SHARE * (focus is None and arm.weight == 1)
        return [*arms.values(), *([] if arms and focus is not None else [self.mutation])]

    def credit(self, unit: Unit, gain: float) -> None:
        for name in (unit.symbol, unit.id):
            self.stats(name).add_credit(gain)

    def settle(self, unit: Unit | None, booked_seconds: float, update: Callable[[FuzzStats], None]) -> None:
        """After a slice of a unit, or of mutation."""
        arm = self.of(unit) if unit else self.mutation
        arm.booked_seconds = max(0, round(arm.booked_seconds - booked_seconds, 6))
        for name in (arm.name, unit.id) if unit else (arm.name,):
            update(self.stats(name))
            self._index.fuzzing_stats.put(name, serial.dumps(self.stats(name)))


def _is_same(one: Unit, other: Unit) -> bool:
    """A call that takes the whole input may be carved twice: as a gateway, and with the other calls of its function."""
    is_same_call = (one.call, one.input, one.whole_source) == (other.call, other.input, other.whole_source)
    return one.id == other.id or (is_same_call and bool(one.whole_source))
