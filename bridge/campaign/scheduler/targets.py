"""Which unconfirmed crash is searched for next. None is given up, but each waits ever longer."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

# Of the workers' time, after a first allowance.
SEARCH_SHARE, FIRST_SECONDS = 0.02, 1.0
FIRST_SEARCH_SECONDS, LONGEST_SEARCH_SECONDS = 0.75, 10.0
# Of the workers' time, before the second search. It doubles with each.
_FIRST_WAIT_SECONDS = 2.0


class Targets:
    """Crashes are known by their ids."""

    def __init__(self) -> None:
        self._attempts: Counter[str] = Counter()
        self._due: dict[str, float] = {}
        self._all = self._searching = 0.0

    def add(self, seconds: float, is_search: bool) -> None:
        self._all += seconds
        self._searching += seconds * is_search

    @property
    def has_time(self) -> bool:
        return self._searching < FIRST_SECONDS + SEARCH_SHARE * self._all

    def take(self, crashes: Sequence[str]) -> tuple[str, int, float] | None:
        """The crash, how often it has been searched for, and the seconds that it gets now."""
        due = [crash for crash in crashes if self._due.get(crash, 0) <= self._all]
        if not due:
            return None
        crash = min(due, key=self._attempts.__getitem__)
        attempt = self._attempts[crash]
        self._attempts[crash] += 1
        self._due[crash] = self._all + _FIRST_WAIT_SECONDS * 2**attempt
        return crash, attempt, min(FIRST_SEARCH_SECONDS * (1 + attempt / 2), LONGEST_SEARCH_SECONDS)
