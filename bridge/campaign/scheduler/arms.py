"""What a campaign can give a slice to, with what each has cost and what it may still bring."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from bridge.campaign.scheduler.reachability import Reachability
from bridge.campaign.scheduler.schedule import MUTATION_ARM, Arm, FuzzStats
from bridge.slots.model import SlotKind, Unit
from bridge.workspace import serial
from bridge.workspace.files import digest_of
from bridge.workspace.index import Index

# Of the whole potential. `main` reaches all that the others do, and each of its lifts arrives.
MAIN_SHARE, MUTATION_SHARE = 0.6, 0.01


class Arms:
    """`all_stats` has one for each arm, by its name, and one for each unit, by its id."""

    def __init__(self, index: Index, reachability: Reachability) -> None:
        self._index, self._reachability = index, reachability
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
        shares = self._shares(arms) if focus is None else {n: focus.count(n) / len(focus) for n in arms}
        for number, arm in arms.items():
            arm.potential, arm.covered = shares[number], self._reachability.covered_share(number)
        return [*arms.values(), *([] if arms and focus is not None else [self.mutation])]

    def _shares(self, arms: dict[int, Arm]) -> dict[int, float]:
        inner = {number: self._reachability.of(number) for number, arm in arms.items() if arm.name != "main"}
        main_share, total = MAIN_SHARE * (len(inner) < len(arms)), sum(inner.values())
        return {number: (1 - main_share) * inner[number] / total if number in inner else main_share for number in arms}

    def settle(self, unit: Unit | None, booked_seconds: float, update: Callable[[FuzzStats], None]) -> None:
        """After a slice of a unit, or of mutation."""
        arm = self.of(unit) if unit else self.mutation
        arm.booked_seconds = max(0, round(arm.booked_seconds - booked_seconds, 6))
        for name in (arm.name, unit.id) if unit else (arm.name,):
            update(self.stats(name))
            self._index.fuzzing_stats.put(name, serial.dumps(self.stats(name)))


def narrowed(unit: Unit) -> list[Unit]:
    """The same call with one stream as its only slot, for each of its streams.

    With all of `main`'s slots in one entry, most mutants have broken arguments and never get as far as the files.
    """
    return [
        replace(
            unit, id=digest_of(unit.id, s.name)[:8], slots=(s,), buffers=(), likeness=digest_of(unit.likeness, s.name)
        )
        for s in unit.slots
        if s.kind is SlotKind.STREAM and len(unit.slots) > 1
    ]
