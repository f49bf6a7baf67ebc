"""Says of each public function that could take bytes why it takes no input."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from bridge.library.choice import MOST_DRIVERS, Chosen
from bridge.library.learning.contracts import Contracts
from bridge.library.learning.roles import Role, name_of
from bridge.library.learning.steps import Data
from bridge.library.model import Gap
from bridge.library.planning.plans import Part
from bridge.library.planning.similar_calls import like_step
from bridge.library.trial import TriedDriver
from passes.tracing.declarations import Function

_PASSED_OVER = f"its driver adds no coverage, or less than the {MOST_DRIVERS} best"
_FAILS = "it crashes on what the tests' data gives, so it needs something that was not seen, or has a bug"


def gaps_of(
    contracts: Contracts, tried: Sequence[TriedDriver], chosen: Sequence[Chosen], obstacles: Mapping[Function, str]
) -> Iterator[Gap]:
    interface, parts = contracts.interface, [part for one in chosen for part in one.writer.parts]
    taken = {name for part in parts for name in _names_of_inputs(part)}
    reasons = {**obstacles, **{one.plan.root.step.function: one.rejection for one in reversed(tried)}}
    reasons |= {one.plan.root.step.function: "" for one in tried if not one.rejection}
    for function in sorted(interface.public, key=lambda function: (function.name, function.symbol)):
        for index, role in () if interface.releases(function) else interface.roles(function).items():
            name, examples = name_of(function, index), contracts.examples.get(function, [])
            values = [step.values[index] for step in examples if step.call.arguments[index].address]
            if (function.name, name) in taken or role.role in (Role.OUTPUT, Role.USER):
                continue
            refusal, why = (
                role.refusal or next((v.refusal for v in values if isinstance(v, Data)), ""),
                reasons.get(function),
            )
            if values:
                yield Gap(function.name, name, refusal or why or _PASSED_OVER, True, bool(refusal or not why))
            elif role.role is not Role.UNKNOWN:
                is_like = not refusal and any(like_step(function, one.tried.plan.root, interface) for one in chosen)
                yield Gap(function.name, name, why or "no test gives it data", False, is_like)
    failing = {part.step.function.name for one in tried for part in one.failing}
    yield from (Gap(name, "", _FAILS, True, False) for name in sorted(failing - {p.step.function.name for p in parts}))


def _names_of_inputs(part: Part) -> Iterator[tuple[str, str]]:
    function, values = part.step.function, enumerate(part.step.values)
    return ((function.name, name_of(function, n)) for n, v in values if isinstance(v, Data) and v in part.inputs)
