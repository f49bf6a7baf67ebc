"""The calls that have made a step's objects what they are."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable

from bridge.library.learning.interface import Interface
from bridge.library.learning.roles import A_PATH, STARTING, words_of
from bridge.library.learning.steps import Data, Object, Output, Step

# Of a literal in a driver's source, and of a buffer on its stack.
MOST_LITERAL_BYTES, MOST_OUTPUT_BYTES = 1500, 1 << 17
_STARTING_OBJECT = {*STARTING, "start", "reset"}


class Unrepeatable(Exception):
    """Its text says why a call cannot be written by public means."""


def check_literally(step: Step, inputs: Iterable[Data] = ()) -> None:
    """Raises Unrepeatable unless the step can be written with its recorded values, but for the `inputs`."""
    if obstacle := step.obstacle:
        raise Unrepeatable(obstacle)
    if any(len(data.content) > MOST_LITERAL_BYTES for data in step.data if data not in inputs):
        raise Unrepeatable(f"{step.function.name} gets a text that is too long for a literal")
    if any(data.refusal == A_PATH for data in step.data):
        raise Unrepeatable(f"{step.function.name} needs a file")
    if not inputs and any(isinstance(value, Output) and value.size > MOST_OUTPUT_BYTES for value in step.values):
        raise Unrepeatable(f"{step.function.name} needs a large buffer")


def _since_start(one: Object, step: Step) -> list[Step]:
    """A test may set its own struct up again and again."""
    end = bisect_left(one.steps, step.serial, key=lambda other: other.serial)
    first = one.steps[0] if one.is_declared and end and not one.steps[0].data else None
    starts = (at for at in range(end - 1, 0, -1) if first and one.steps[at].function is first.function)
    is_start = first and _STARTING_OBJECT.intersection(words_of(first.function.short_name))
    return one.steps[next(starts, 0) if is_start else 0 : end]


def slice_for(step: Step, objects: Iterable[Object], interface: Interface, most: int) -> list[Step]:
    """In the test's order. Raises Unrepeatable."""
    pending, chosen = [(one, step) for one in objects], dict[Step, None]()
    seen = {one for one, _ in pending}
    for one, user in pending:
        if (
            one.is_declared
            and not (one.fields or one.flaw)
            and interface.is_filled_by(user.call)
            and one is not user.subject
        ):
            continue
        if one.flaw and one.flaw[0] < step.serial:
            raise Unrepeatable(one.flaw[1])
        for earlier in (*filter(None, [one.origin]), *_since_start(one, step)):
            if earlier in chosen or not earlier.call.after or not (earlier is one.origin or earlier.changes(one)):
                continue
            if earlier is one.release or len(chosen) == most:
                raise Unrepeatable(f"its objects take more than {most} calls to make")
            try:
                check_literally(earlier)
            except Unrepeatable as reason:
                raise Unrepeatable(f"it needs a call of {earlier.function.name} first, and {reason}") from None
            chosen[earlier] = None
            pending += ((given, earlier) for _, given in earlier.objects if given not in seen)
            seen.update(given for _, given in earlier.objects)
    return sorted(chosen, key=lambda earlier: earlier.serial)
