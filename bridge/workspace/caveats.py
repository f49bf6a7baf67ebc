"""What was skipped or cut short on the current build, so that each summary can say it, however much later."""

from collections.abc import Mapping

from bridge.workspace.index import Index

_PREFIX = "caveat: "


class Caveats:
    """A caveat is a sentence for the user, kept with how often it has held."""

    def __init__(self, index: Index) -> None:
        self._index = index

    def add(self, counts: Mapping[str, int]) -> None:
        for sentence, count in counts.items():
            self._index.counts.add(_PREFIX + sentence.encode(errors="backslashreplace").decode(), count)

    def all(self) -> dict[str, int]:
        counts = self._index.counts.all().items()
        return {name.removeprefix(_PREFIX): int(count) for name, count in counts if name.startswith(_PREFIX)}

    def clear(self) -> None:
        self._index.counts.remove(_PREFIX)
