"""Uninitialized values. An input runs with zeros and with a pattern in all fresh memory, and the runs must not part.

The first branch at which the runs part is the warning, if five more pairs of runs agree. Bisection over the variables
and blocks then gives its origin. The pattern is 0x7F for half of the inputs and 0xFF for the others. Unlike
MemorySanitizer, this invents nothing where a prebuilt library has written.
"""

from __future__ import annotations

import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from bridge.detectors.traces import WINDOW_STEPS, WRITES_OUT, Request, Trace
from bridge.detectors.trial import Trial
from bridge.printable import counted
from bridge.system import reports
from bridge.system.reports import UNINITIALIZED, RawFrame
from bridge.triage.verdicts import Incident

# Beside zeros, the first makes a number large and a flag true, and the second makes it negative.
PATTERNS = (0x7F, 0xFF)
# Runs that part by chance, as by a coin, pass so many further pairs once in 4,000 times.
_CONFIRMATIONS = 5
_UNSTEADY = "two runs of an input take different ways, so uninitialized values were not looked for in all of it"
# The compiler's names for what has none in the source.
_UNNAMED = re.compile(r"\d+|vla\d*|retval|.*(\.|tmp|coerce|compoundliteral).*")


def uninitialized_values(trial: Trial, patterns: Sequence[int]) -> Iterator[Incident]:
    for pattern in patterns:
        other = trial.tracer.run(trial.input, Request(pattern))
        has_parted = not (other.problem or trial.zeroed.problem or other.is_like(trial.zeroed))
        if has_parted and (warning := _Parting(trial, pattern).warning(trial.zeroed, other)):
            yield warning
            return


class _Parting:
    def __init__(self, trial: Trial, pattern: int) -> None:
        self._trial, self._pattern, self._request = trial, pattern, Request()

    def _run(self, pattern: int, **more: int) -> Trace:
        return self._trial.tracer.run(self._trial.input, replace(self._request, pattern=pattern, **more))

    def warning(self, zeroed: Trace, other: Trace) -> Incident | None:
        trial, window = self._trial, _common_words(zeroed.digests[:-8], other.digests[:-8])
        if window:
            self._request = Request(window=window)
            zeroed, other = self._run(0), self._run(self._pattern)
        same = _common_words(zeroed.window_steps, other.window_steps)
        if 8 * same < min(len(zeroed.window_steps), len(other.window_steps)):
            sites = [int.from_bytes(one.window_steps[8 * same :][:4], "little") for one in (zeroed, other)]
            near = trial.failure(UNINITIALIZED, [RawFrame(trial.tracer.binary, sites[0] % WRITES_OUT)])
            if sites[0] == sites[1] and near and not trial.is_wanted(near):
                return None
            self._request = replace(self._request, last_step=window * WINDOW_STEPS + same)
            zeroed, other = self._run(0), self._run(self._pattern)
            # With two sites, it was a pointer to a function, or prebuilt code has decided.
            stack, use = zeroed.stack, "is written out here" if sites[0] & WRITES_OUT else "decides a branch here"
            use = use if sites[0] == sites[1] else "leads here"
        else:
            stack, use = tuple(reports.first_stack(other.crash or zeroed.crash)), "makes it crash here"
        failure = trial.failure(UNINITIALIZED, stack)
        if not failure or not trial.is_wanted(failure) or not self._repeats(zeroed, other):
            return None
        origin, origin_stack = ("", ()) if trial.is_quick else self._origin(zeroed, other)
        lines = [f"WARNING: an uninitialized value {use}", *reports.stack_lines(stack)]
        lines += ["", f"{origin[:1].upper()}{origin[1:]}:", *reports.stack_lines(origin_stack)] * bool(origin)
        place = trial.executor.failure_in(reports.LEAK, origin_stack).place
        notes = [f"an uninitialized value {use}", *[f"{origin}, in {place}"] * bool(origin and place)]
        return trial.warning(failure, "\n".join([*lines, ""]), *notes)

    def _repeats(self, zeroed: Trace, other: Trace) -> bool:
        pairs = ((0, zeroed), (self._pattern, other)) * (0 if self._trial.is_quick else _CONFIRMATIONS)
        is_steady = not zeroed.is_like(other) and all(self._run(byte).is_like(trace) for byte, trace in pairs)
        self._trial.executor.add_caveats(Counter([_UNSTEADY] * (not is_steady)))
        return is_steady

    def _origin(self, zeroed: Trace, other: Trace) -> tuple[str, tuple[RawFrame, ...]]:
        """By bisection, the first fill that must have the pattern for the runs to part."""
        fills = range(max(zeroed.fills, other.fills))
        number = bisect_left(
            fills, True, key=lambda n: not self._run(self._pattern, patterned_fills=n + 1).is_like(zeroed)
        )
        fill = self._run(0, last_fill=number)
        if fill.fills != number + 1 or not fill.stack:
            return "", ()
        if not fill.name:
            return f"it comes from {counted(fill.size, 'fresh byte')} on the heap", fill.stack
        return (
            f"it comes from {'the stack' if _UNNAMED.fullmatch(fill.name) else f'the variable {fill.name}'}",
            fill.stack,
        )


def _common_words(one: bytes, other: bytes) -> int:
    words = range(min(len(one), len(other)) // 8)
    return bisect_left(words, True, key=lambda last: not other.startswith(one[: 8 * last + 8]))
