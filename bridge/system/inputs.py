"""A system input: everything that one run receives."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property

from bridge.system.messages import MESSAGES_NAME
from bridge.workspace.files import digest_of

# A context holds the input, and each unit of a function has a context.
MAX_INPUT_BYTES = 64 << 20
# The kernel's limit for one argument or variable.
MAX_ARGUMENT_BYTES = 128 << 10


class SourceKind(Enum):
    ARGV = "argv"
    STDIN = "stdin"
    FILE = "file"
    ENV = "env"
    TTY = "tty"
    SOCKET = "socket"

    @property
    def is_stream(self) -> bool:
        return self not in (SourceKind.ARGV, SourceKind.ENV)


@dataclass(frozen=True)
class Layer:
    """A container in a source, such as a compressed stream."""

    codec: str
    start: int


@dataclass(frozen=True)
class Source:
    """`key` is the argument's number, the variable's name, or the name by which the runtime knows a stream."""

    kind: SourceKind
    key: str = ""
    # With these it stands for the contents of a container. They are not in its repr, of which units' ids are made.
    layers: tuple[Layer, ...] = field(default=(), repr=False)

    @property
    def outermost(self) -> Source:
        return Source(self.kind, self.key)

    def __str__(self) -> str:
        if self.layers:
            names = (f"{layer.codec}@{layer.start}" if layer.start else layer.codec for layer in self.layers)
            return f"{self.outermost} ({', '.join(names)})"
        if self.kind is SourceKind.ARGV:
            return f"argv[{self.key}]" if self.key else "argv"
        return {SourceKind.FILE: self.key, SourceKind.ENV: f"${self.key}"}.get(self.kind, self.kind.value)


# Reads as empty. What is written to it becomes arguments in front of the others, each ended by a NUL.
MORE_ARGUMENTS = Source(SourceKind.ARGV)
MESSAGES = Source(SourceKind.SOCKET, MESSAGES_NAME)


class Unliftable(Exception):
    """No system input can give the program these values."""


@dataclass(frozen=True)
class InputFile:
    name: str  # relative to the run's folder; a folder's ends in a slash
    data: bytes = b""
    fuzzed: bool = True


@dataclass(frozen=True)
class SystemInput:
    arguments: tuple[bytes, ...] = ()  # without the program's name
    stdin: bytes = b""
    files: tuple[InputFile, ...] = ()
    variables: tuple[tuple[str, bytes], ...] = ()
    terminal: bool = False  # `stdin` is typed
    fixed_arguments: bool = False
    messages: bytes | None = None  # see messages.py. Without them the program gets no socket
    endpoint: str = ""  # where they go

    @cached_property
    def id(self) -> str:
        shape = repr((len(self.arguments), len(self.files), self.terminal, self.fixed_arguments))
        files = (part for file in self.files for part in (file.name, file.data, str(file.fuzzed)))
        variables = (part for variable in self.variables for part in variable)
        peer = () if self.messages is None else (self.endpoint, self.messages)
        return digest_of(shape, *self.arguments, self.stdin, *files, *variables, *peer)[:12]

    @property
    def stdin_source(self) -> Source:
        return Source(SourceKind.TTY if self.terminal else SourceKind.STDIN)

    def stream_named(self, name: str) -> Source:
        """By the runtime's name for it."""
        return {"": self.stdin_source, MESSAGES_NAME: MESSAGES}.get(name, Source(SourceKind.FILE, name))

    @cached_property
    def sources(self) -> dict[Source, bytes]:
        """What may be changed. An argument that names one of the files stays, or the file would be lost."""
        names = [os.fsencode(file.name.rstrip("/")) for file in self.files]
        sources = {Source(SourceKind.FILE, file.name): file.data for file in self.files if file.fuzzed}
        sources[self.stdin_source] = self.stdin
        if self.messages is not None:
            sources[MESSAGES] = self.messages
        for number, argument in enumerate(() if self.fixed_arguments else self.arguments, 1):
            if not any(_names_file(argument, name) for name in names):
                sources[Source(SourceKind.ARGV, str(number))] = argument
        return sources | {Source(SourceKind.ENV, name): value for name, value in self.variables}

    @property
    def size(self) -> int:
        return sum(map(len, (self.stdin, self.messages or b"", *self.arguments, *(file.data for file in self.files))))

    def read(self, source: Source) -> bytes:
        return b"" if source == MORE_ARGUMENTS else self.sources[source]

    def with_sources(self, changed: dict[Source, bytes]) -> SystemInput:
        for source, data in changed.items():
            if source.kind in (SourceKind.ARGV, SourceKind.ENV) and len(data) >= MAX_ARGUMENT_BYTES:
                raise Unliftable(f"{source} would be too long")
            if source.kind in (SourceKind.ARGV, SourceKind.ENV) and source != MORE_ARGUMENTS and b"\0" in data:
                raise Unliftable(f"{source} cannot hold a NUL")
        more = changed.get(MORE_ARGUMENTS)
        arguments = more.removesuffix(b"\0").split(b"\0") if more else []
        arguments += (changed.get(Source(SourceKind.ARGV, str(n)), old) for n, old in enumerate(self.arguments, 1))
        return replace(
            self,
            arguments=tuple(arguments),
            stdin=changed.get(self.stdin_source, self.stdin),
            messages=changed.get(MESSAGES, self.messages),
            files=tuple(replace(f, data=changed.get(Source(SourceKind.FILE, f.name), f.data)) for f in self.files),
            variables=tuple((name, changed.get(Source(SourceKind.ENV, name), old)) for name, old in self.variables),
        )


def _names_file(argument: bytes, name: bytes) -> bool:
    argument = argument.rstrip(b"/")
    before = argument.removesuffix(name)
    return before != argument and (before in (b"", b"./") or before[-1:] in b"=@:" or before[:1] == b"-")
