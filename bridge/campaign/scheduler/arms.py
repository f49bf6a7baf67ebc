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
            if unit.is_fuzzable and all(known.id != unit.id for known in self.of(unit).units):
                self.of(unit).units.append(unit)

    def drop(self, unit: Unit) -> None:
        self.of(unit).units = [other for other in self.of(unit).units if other.id != unit.id]

    def has_units(self, function: int) -> bool:
        return function in self._by_function and bool(self._by_function[function].units)

    def eligible(self, focus: Sequence[int] | None) -> list[Arm]:
        """With their potentials brought up to date. `focus` has a function for each one in focus: itself or a caller.
        Those share alike, and mutation runs only while none of them can."""
        arms = {n: arm for n, arm in self._by_function.items() if arm.units and (focus is None or n in focus)}
        if focus is None:
            shares = self._entry_point.shares({number: self._reachability.of(number) for number in arms})
        else:
            shares = {number: focus.count(number) / len(focus) for number in arms}
        for number, arm in arms.items():
            arm.potential, arm.covered = shares[number], self._reachability.covered_share(number)
        return [*arms.values(), *([] if arms and focus is not None else [self.mutation])]

    def settle(self, unit: Unit | None, booked_seconds: float, update: Callable[[FuzzStats], None]) -> None:
        """After a slice of a unit, or of mutation."""
        arm = self.of(unit) if unit else self.mutation
        arm.booked_seconds = max(0, round(arm.booked_seconds - booked_seconds, 6))
        for name in (arm.name, unit.id) if unit else (arm.name,):
            update(self.stats(name))
            self._index.fuzzing_stats.put(name, serial.dumps(self.stats(name)))
