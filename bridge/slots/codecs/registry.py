"""All codecs by name: the built-in ones, those from the user's files, and those from installed packages."""

import inspect
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from itertools import islice
from typing import Any

from bridge.codecs import BytesCodec, ContainerCodec, NumberCodec, Unencodable
from bridge.errors import BridgeError
from bridge.slots.codecs.containers import CONTAINERS
from bridge.slots.codecs.numbers import NUMBER_CODECS
from bridge.slots.codecs.strings import ARGUMENTS, RAW, STREAM, STRING, TRANSFORMING

ENTRY_POINT_GROUP = "carve_bridge.codecs"
Codec = BytesCodec | NumberCodec | ContainerCodec
_MOST_FOUND = 4096
_ADVICE = "docs/codecs.md has an example that works."


class Registry:
    def __init__(self, own: Sequence[Codec]) -> None:
        self.for_arrays = [codec for codec in own if isinstance(codec, BytesCodec)]
        self.for_bytes = [*self.for_arrays, *TRANSFORMING]
        self.for_numbers = [*(codec for codec in own if isinstance(codec, NumberCodec)), *NUMBER_CODECS]
        self.containers = [*(codec for codec in own if isinstance(codec, ContainerCodec)), *CONTAINERS]
        self.c_code = [codec.c_source for codec in self.for_bytes if codec.c_source]
        self.with_fitter = {codec.name for codec in self.for_bytes if codec.c_source}
        self._named: dict[str, Codec] = {}
        codecs: list[Codec] = [RAW, STRING, STREAM, ARGUMENTS, *self.for_bytes, *self.for_numbers, *self.containers]
        for codec in codecs:
            if self._named.setdefault(codec.name, codec) is not codec:
                raise BridgeError(f"two codecs are named {codec.name}", "Give yours another name.")

    def named(self, name: str) -> Codec:
        if name not in self._named:
            raise BridgeError(f"there is no codec {name}", f"The workspace has: {', '.join(self._named)}")
        return self._named[name]

    def bytes_codec(self, name: str) -> BytesCodec:
        codec = self._named.get(name)
        if not isinstance(codec, BytesCodec):
            raise _missing(name)
        return codec

    def number_codec(self, name: str) -> NumberCodec:
        codec = self._named.get(name)
        if not isinstance(codec, NumberCodec):
            raise _missing(name)
        return codec

    def container_codec(self, name: str) -> ContainerCodec:
        codec = self._named.get(name)
        if not isinstance(codec, ContainerCodec):
            raise _missing(name)
        return codec


@cache
def registry(files: tuple[str, ...]) -> Registry:
    """`files` holds the text of each file of codecs."""
    from importlib.metadata import entry_points  # slow to load

    own: list[Codec] = []
    for text in files:
        own += load_codecs(text, "a file of codecs")
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            found = entry.load()
            own += _instances(vars(found).values() if inspect.ismodule(found) else [found])
        except Exception as error:
            raise BridgeError(
                f"the installed codec {entry.name} cannot be loaded: {error}", "Mend or uninstall it."
            ) from error
    return Registry(own)


def load_codecs(text: str, origin: str) -> list[Codec]:
    names: dict[str, object] = {"__name__": "codecs_of_the_user"}
    try:
        exec(compile(text, origin, "exec"), names)
        codecs = _instances(names.values())
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == origin]
        where = f"{origin}, line {lines[-1]}" if lines else origin
        raise BridgeError(f"{where}: {type(error).__name__}: {error}", _ADVICE) from error
    if not codecs:
        raise BridgeError(
            f"{origin} defines no subclass of BytesCodec, NumberCodec or ContainerCodec that has a name", _ADVICE
        )
    return codecs


def _instances(found: Iterable[object]) -> list[Codec]:
    classes = (item for item in found if inspect.isclass(item) and issubclass(item, Codec))
    return [
        _guarded(kind())
        for kind in classes
        if isinstance(vars(kind).get("name"), str) and not kind.__module__.startswith("bridge.")
    ]


def _guarded(codec: Codec) -> Codec:
    """A fault in a user's codec gets a message that names it, and no traceback through our own code."""
    encode, decode, find = codec.encode, codec.decode, codec.find

    def checked_encode(value: Any, old: bytes) -> bytes:
        text: object = encode(value, old)
        if not isinstance(text, bytes):
            raise TypeError("encode must return bytes")
        return text

    def listed_find(*arguments: Any) -> Iterator[tuple[int, int]]:
        return iter([(start, end) for start, end in islice(find(*arguments), _MOST_FOUND)])

    def reporting(method: Callable[..., object], allowed: type[Exception]) -> Callable[..., object]:
        def call(*arguments: object) -> object:
            try:
                return method(*arguments)
            except (BridgeError, allowed):
                raise
            except Exception as error:
                frames = traceback.walk_tb(error.__traceback__)
                lines = [line for frame, line in frames if frame.f_globals.get("__name__") == type(codec).__module__]
                where = f" in line {lines[-1]}" if lines else ""
                problem = f"the codec {codec.name} failed{where}: {type(error).__name__}: {error}"
                raise BridgeError(problem, _ADVICE) from error

        return call

    vars(codec).update(
        encode=reporting(checked_encode, Unencodable),
        decode=reporting(decode, ValueError),
        find=reporting(listed_find, Unencodable),
    )
    return codec


def _missing(name: str) -> BridgeError:
    return BridgeError(f"a unit uses the codec {name}, which is not installed", "Install it, or record again.")
