"""Tells the author of a codec what it was offered in one call, and why no slot came of that."""

from __future__ import annotations

import time
from collections.abc import Iterator

from bridge.carving.recorder import carve_calls, survey
from bridge.carving.view import Place, view_of
from bridge.codecs import BytesCodec, ContainerCodec, NumberCodec, Unencodable
from bridge.errors import BridgeError
from bridge.printable import quoted
from bridge.slots.inference.confirm import investigate
from bridge.slots.inference.matcher import Matcher
from bridge.slots.inference.propose import Proposer
from bridge.slots.inference.subject import FittedSlot, Subject
from bridge.slots.inference.trials import Trials
from bridge.slots.model import Unit
from bridge.slots.plan import RunnableUnit
from bridge.system.executor import Executor
from passes.facts import Shape

_SECONDS, _SHOWN_BYTES = 30, 40


def offers_to(name: str, executor: Executor, runnable: RunnableUnit) -> Iterator[str]:
    """The call is carved once more, and the codec's guesses are tried again."""
    codec, unit, matcher = runnable.codecs.named(name), runnable.unit, Matcher(runnable.seed, runnable.codecs)
    if isinstance(codec, ContainerCodec):
        raise BridgeError(f"{name} is a container, which is offered whole inputs", "See the spans of the slots.")
    surveyed = survey(executor, runnable.seed)
    wanted = [call for call in surveyed.journal.calls() if call.id == unit.call]
    if not (calls := next(carve_calls(executor, surveyed, wanted), [])):
        raise BridgeError(f"the call of unit {unit.id} did not come again", "Run: carve-bridge record")
    view = view_of(executor.graph, unit.call.function, calls[0].context, calls[0].examination.reads)
    proposer = Proposer(subject := Subject(calls[0], view, matcher, executor.settings.max_len))
    guesses = [own for listed in proposer.guesses() if (own := [guess for guess in listed if guess.slot.codec == name])]
    questions = [investigate(subject, own) for own in guesses]
    answers = Trials(executor, surveyed, runnable.codecs, None).answer(questions, time.monotonic() + _SECONDS)
    fates = {own[0].place: _fate(answer, unit) for own, answer in zip(guesses, answers, strict=True)}
    offers = list(_offers(codec, subject, proposer))
    yield (
        f"{name} was offered:" if offers else f"{name} was offered nothing: the call has no value of its kind in reach"
    )
    for place, values in offers:
        yield f"  {place.name}" + "  (the call does not read it)" * (not place.read)
        yield from (f"      {_spelling(codec, value, matcher)}" for value in values)
        yield from [f"      {fates.get(place)}"] * (place in fates)


def _offers(
    codec: BytesCodec | NumberCodec, subject: Subject, proposer: Proposer
) -> Iterator[tuple[Place, list[bytes | float]]]:
    if isinstance(codec, BytesCodec):
        for stretch in proposer.stretches():
            if values := [value for value, codecs in stretch.offers() if codec in codecs]:
                yield stretch.place, [*values]
        return
    for number in subject.view.numbers:
        if codec.real == (number.type.shape is Shape.FLOAT) and (slot := proposer.number_slot(number, codec)):
            yield number, [slot.number(slot.recorded)]


def _spelling(codec: BytesCodec | NumberCodec, value: bytes | float, matcher: Matcher) -> str:
    shown = f"{len(value)} bytes, {value[: _SHOWN_BYTES // 2].hex()}" if isinstance(value, bytes) else str(value)
    if spans := matcher.spans(codec, value):
        return f"{shown}: found at {spans[0]}" + f" and in {len(spans) - 1} more places" * (len(spans) > 1)
    try:
        return f"{shown}: {quoted(codec.encode(value, b''), _SHOWN_BYTES)} is not in the input"  # type: ignore[arg-type]
    except (Unencodable, OverflowError) as error:
        return f"{shown}: it has no spelling ({error})"


def _fate(answer: FittedSlot | None, unit: Unit) -> str:
    if not answer:
        return "no slot: with another value written there, the call got something else, or did not come"
    slot = answer.slot
    doubt = "" if slot.confirmed else "; no run has confirmed it"
    growth = "" if slot.is_resizable or slot.is_number else "; it cannot grow, since no longer or shorter value arrived"
    if any(sink.name == slot.name for own in unit.slots if own.codec == slot.codec for sink in own.sinks):
        return f"it is a slot{doubt}{growth}"
    return f"no slot: another reading or slot has that memory, or the unit has enough{doubt}"
