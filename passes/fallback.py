"""Instruments as much of a module as the passes and clang can take, and leaves the other functions as they are.

Bisection finds the functions at fault. They are compiled with ASan alone, and named to the user. If that is not enough,
the whole file is compiled so, and linked like a prebuilt object. All variants leave out the same code, so their
coverage agrees.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

from passes import text
from passes.analysis import Analysis, UnreadableModule
from passes.emitter import Variant
from passes.facts import ModuleFacts
from passes.instrument import facts_of, instrument

# Each trial is a compile, at about a second for 2 MB of IR. These keep the search for bad functions within minutes.
MAX_TRIALS = 200
MAX_TRIED_BYTES = 400 << 20
# A cause ends a line of the summary.
MAX_CAUSE_CHARACTERS = 160

# Given the IR of a variant, returns why clang refuses it, or nothing.
Check = Callable[[Variant, str], str]


@dataclass(frozen=True)
class Instrumented:
    facts: ModuleFacts
    variants: dict[Variant, str]


def instrument_module(
    ir: str,
    label: str,
    variants: Sequence[Variant],
    check: Check,
    unoptimized: bool = False,
    elsewhere: Collection[str] = (),
    fortify_level: int = 0,
) -> Instrumented:
    """All variants leave out the same functions. Raises UnreadableModule if leaving out every one is not enough."""

    def attempt(left_out: Mapping[str, str]) -> Instrumented | str:
        try:
            analysis = Analysis(ir, label, unoptimized, left_out, elsewhere)
            made = Instrumented(
                facts_of(analysis), {variant: instrument(analysis, variant, fortify_level) for variant in variants}
            )
        except MemoryError:
            raise
        except Exception as error:
            return _short(f"the passes fail on it ({type(error).__name__}: {error})")
        refusals = (check(variant, edited) for variant, edited in made.variants.items())
        return _short(next(filter(None, refusals), "")) or made

    cause = attempt({})
    if isinstance(cause, Instrumented):
        return cause
    left_out = dict.fromkeys(text.defined_functions(ir), cause)
    best = attempt(left_out)
    if isinstance(best, str):
        raise UnreadableModule(best)

    # Functions are taken back in by halves. A group that fails is halved again, until the fault has one name.
    groups = _halves(list(left_out))
    for _ in range(min(MAX_TRIALS, MAX_TRIED_BYTES // len(ir))):
        if not groups:
            break
        group = dict.fromkeys(groups.pop(0))
        rest = {token: why for token, why in left_out.items() if token not in group}
        if isinstance(result := attempt(rest), Instrumented):
            best, left_out = result, rest
        else:
            left_out |= dict.fromkeys(group, result)
            groups += _halves(list(group))
    # Once more, so that each function is named with the cause that it has alone.
    final = attempt(left_out)
    return final if isinstance(final, Instrumented) else best


def _halves(tokens: list[str]) -> list[list[str]]:
    middle = len(tokens) // 2
    return [tokens[:middle], tokens[middle:]] if middle else []


def _short(cause: str) -> str:
    line = " ".join(cause.split())
    return line if len(line) <= MAX_CAUSE_CHARACTERS else f"{line[: MAX_CAUSE_CHARACTERS - 3]}..."
