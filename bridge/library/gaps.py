"""Says of each public function that could take bytes why it takes no input."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from bridge.library.choice import MOST_DRIVERS, Chosen
from bridge.library.contracts import Contracts
from bridge.library.likeness import like_step
from bridge.library.roles import Role, name_of
from bridge.library.steps import Data
from bridge.library.survey import Gap
from bridge.library.trial import Tried
from passes.tracing.declarations import Function

_FAILS = "it crashes on what the tests' data gives, so it needs something that was not seen, or has a bug"


def gaps_of(
    contracts: Contracts, tried: Sequence[Tried], chosen: Sequence[Chosen], obstacles: Mapping[Function, str]
) -> Iterator[Gap]:
    interface = contracts.interface
    parts = [part for one in chosen for part in one.writer.parts]
    taken = {
        (p.step.function.name, name_of(p.step.function, n))
        for p in parts
        for n, v in enumerate(p.step.values)
        if isinstance(v, Data) and v in p.inputs
    }
    rejections = {one.plan.root.step.function: one.rejection for one in reversed(tried)}
    rejections |= {one.plan.root.step.function: "" for one in tried if not one.rejection}
    for function in sorted(interface.public, key=lambda function: (function.name, function.symbol)):
        examples = contracts.examples.get(function, [])
        for index, role in interface.roles(function).items():
            if (
                (function.name, name_of(function, index)) in taken
                or role.role in (Role.OUTPUT, Role.USER)
                or interface.releases(function)
            ):
                continue
            name, values = (
                name_of(function, index),
                [step.values[index] for step in examples if step.call.arguments[index].address],
            )
            refusal = role.refusal or next((v.refusal for v in values if isinstance(v, Data)), "")
            if not values:
                is_like = not refusal and any(like_step(function, one.tried.plan.root, interface) for one in chosen)
                why = obstacles.get(function) or "no test gives it data"
                yield from [
                    Gap(function.name, name, why, False, is_like and (function, index) not in interface.asked)
                ] * (role.role is not Role.UNKNOWN)
            elif refusal:
                yield Gap(function.name, name, refusal, True, True)
            else:
                why = rejections.get(function, obstacles.get(function, ""))
                is_passed_over = f"its driver adds no coverage, or less than the {MOST_DRIVERS} best"
                yield Gap(function.name, name, why or is_passed_over, True, not why)
    called = {part.step.function for part in parts}
    failing = {part.step.function.name for one in tried for part in one.failing if part.step.function not in called}
    yield from (Gap(name, "", _FAILS, True, False) for name in sorted(failing))
