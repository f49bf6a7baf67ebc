"""How much of the time goes to carving and to the first slices of new units.

One of them rarely beats the unit that is doing best, so ranked one by one they would never run. They are judged
together, by what they have brought of late against what all other work has.
"""

from __future__ import annotations

from dataclasses import dataclass

FIRST_SECONDS = 0.3
# A carving takes a second or two. While the rest still gains, it starts only once so much is saved up.
_CARVING_DEPOSIT_SECONDS = 0.75
LEAST_SHARE, MOST_SHARE = 0.04, 0.4
# After so much work, a gain counts about a third as much.
_FADING_SECONDS = 20.0


@dataclass
class _Yield:
    gain: float = 0
    seconds: float = 0

    @property
    def rate(self) -> float:
        return (self.gain + 1) / (self.seconds + 1)


class Exploration:
    def __init__(self) -> None:
        self._exploring, self._rest = _Yield(), _Yield()
        self._saved_seconds, self._rest_gains = FIRST_SECONDS, True

    @property
    def is_due(self) -> bool:
        return self._saved_seconds > 0

    @property
    def may_carve(self) -> bool:
        return self._saved_seconds > _CARVING_DEPOSIT_SECONDS * self._rest_gains

    @property
    def share(self) -> float:
        # Squared, since a share that is merely in proportion would waste a third of the time on half the yield.
        ours, theirs = self._exploring.rate**2, self._rest.rate**2
        return min(max(ours / (ours + theirs), LEAST_SHARE), MOST_SHARE)

    def add(self, seconds: float, gain: float, is_exploring: bool) -> None:
        kept = _FADING_SECONDS / (_FADING_SECONDS + seconds)
        for side in (self._exploring, self._rest):
            side.gain, side.seconds = side.gain * kept, side.seconds * kept
        self._rest_gains = self._rest_gains if is_exploring else gain > 0
        side = self._exploring if is_exploring else self._rest
        side.gain, side.seconds = side.gain + gain, side.seconds + seconds
        self._saved_seconds += seconds * (self.share - is_exploring)
