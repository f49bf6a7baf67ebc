"""Makes a system input from a command line, by learning which files the run needs.

The program runs in a folder of its own. Each file that it asks for and that is in the user's folder comes along, and it
runs again, until it asks for nothing new.
"""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

from bridge.errors import BridgeError
from bridge.system import messages
from bridge.system.executor import Executor
from bridge.system.inputs import MAX_INPUT_BYTES, MESSAGES, InputFile, Source, SourceKind, SystemInput
from bridge.system.jobs import Want
from bridge.system.journal import Access, Library, Record
from bridge.system.run import Run
from bridge.toolchain.plugins import SHARED_LIBRARY

PLACEHOLDER = "@@"
# Each round can reveal one more level of includes.
MAX_ROUNDS = 64
MAX_FILES = 1000
# `-f../x`, `--config=/etc/x`, `@/tmp/x` or a path alone
_PATH_IN_WORD = re.compile(r"(-[A-Za-z]|[^/=]*=|@)?((?:/|\.\./).*)", re.DOTALL)
_BRACES = re.compile(r"\{[^/]*\}")
_MACHINE_FOLDERS = ("/dev/", "/proc/", "/sys/")


@dataclass(frozen=True)
class Invocation:
    """A run as the user has described it."""

    arguments: tuple[str, ...] = ()
    stdin: Path | None = None
    variables: tuple[tuple[str, str], ...] = ()
    terminal: bool = False
    fuzzed: tuple[str, ...] = ()  # patterns: if there are any, only these files are fuzzed
    fixed: tuple[str, ...] = ()
    fixed_arguments: bool = False
    seed: Path | None = None  # what `@@` stands for
    folder: Path = Path()
    messages: tuple[Path, ...] = ()  # `@@` stands for the seed here too
    send_to: str = ""
    name: str = ""  # of the seed in the run, if not `input` with its own suffix

    def discover(self, executor: Executor) -> Discovered:
        return _Discovery(executor, self).run()

    @property
    def seed_file(self) -> Path | None:
        return self.seed or self.stdin

    @property
    def seed_name(self) -> str:
        return self.name or f"input{self.seed.suffix[:16]}" if self.seed else ""

    def source_of_seed(self, discovered: SystemInput) -> Source | None:
        """The part of its input that the seed has become, if the program reads that."""
        if self.seed and PLACEHOLDER in map(str, self.messages):
            return MESSAGES if len(self.messages) == 1 else None
        source = Source(SourceKind.FILE, self.seed_name) if self.seed else discovered.stdin_source
        return source if source in discovered.sources else None

    def matches(self, pattern: str, path: str, origin: str) -> bool:
        """`path` is a file's name in the run, and `origin` where the user has it."""
        names = (path, os.path.basename(path), PLACEHOLDER if origin == str(self.seed) else path)
        return os.path.abspath(pattern) == origin or any(fnmatch(name, pattern) for name in names)

    def fuzzes(self, path: str, origin: str) -> bool:
        def named(patterns: Sequence[str]) -> bool:
            return any(self.matches(pattern, path, origin) for pattern in patterns)

        # A server's files are its owner's, and only the messages a stranger's.
        by_default = not self.fuzzed and (not self.messages or origin == str(self.seed))
        return not named(self.fixed) and (by_default or named(self.fuzzed))


def read_seed(path: Path) -> bytes:
    try:
        if path.stat().st_size <= MAX_INPUT_BYTES:
            with path.open("rb") as file:
                if len(data := file.read(MAX_INPUT_BYTES + 1)) <= MAX_INPUT_BYTES:
                    return data
    except OSError as error:
        raise BridgeError(f"cannot read {path}: {error.strerror}", "Check the path.") from error
    raise BridgeError(
        f"{path} is larger than the limit of {MAX_INPUT_BYTES >> 20} MB for an input", "Use a smaller one."
    )


class Discovered(NamedTuple):
    run: Run  # of the complete input
    missing: list[str]  # files that the arguments name and that the run failed to find
    matched: set[str]  # those of the user's patterns that name one of its files
    named: list[str]  # arguments that name a file or folder of the user's, other than its output
    libraries: list[tuple[Library, str]]  # what it loads with dlopen, and where that name leads among the user's files


def is_outside(path: str) -> bool:
    return os.path.isabs(path) or path.split("/")[0] == ".."


class _Discovery:
    def __init__(self, executor: Executor, invocation: Invocation) -> None:
        self._executor, self._invocation = executor, invocation
        self._home = os.path.abspath(invocation.folder)
        self._elsewhere: dict[str, str] = {}  # a folder of the run for each outside one that is named
        self._files: dict[str, InputFile] = {}
        self._seed_name = invocation.seed_name
        self._arguments = [
            word.replace(PLACEHOLDER, self._seed_name) if invocation.seed else word for word in invocation.arguments
        ]
        self._variables = dict(invocation.variables)
        if invocation.terminal:
            self._variables.setdefault("TERM", "xterm")
        self._libraries = {os.path.normpath(name) for name, _ in executor.settings.plugins}
        self._stdin = read_seed(invocation.stdin) if invocation.stdin else b""
        sent = [invocation.seed or path if str(path) == PLACEHOLDER else path for path in invocation.messages]
        self._messages = b"".join(messages.of_file(read_seed(path), str(path)) for path in sent) if sent else None
        self._endpoint, self._unread = "", set[str]()
        self._earlier_caveats = executor.take_caveats()

    def run(self) -> Discovered:
        guessed = self._run_with_named_files()
        for _ in range(MAX_ROUNDS):
            run, guessed = guessed or self._run(), None
            paths = run.journal.paths(self._executor.server.folder)
            if run.stop or not (self._learn(paths) | self._fix_libraries(run) or self._learn_endpoint(run)):
                break
        run = self._settle(run, paths)
        written = {path for access, path in paths if access is Access.WRITE}
        wanted = {path for access, path in paths if access is Access.READ} - written - set(self._files)
        missing = [word for word in self._arguments if os.path.normpath(word) in wanted and not os.path.exists(word)]
        patterns = (*self._invocation.fuzzed, *self._invocation.fixed)
        matched = {pattern for pattern in patterns if any(self._matches(pattern, name) for name in self._files)}
        given = (word for word in self._arguments if word and os.path.normpath(word) not in written)
        named = [word for word in given if os.path.exists(self._origin(word))]
        loaded = run.journal.libraries(self._executor.server.folder)
        origins = [(library, self._origin(os.path.normpath(library.name))) for library in loaded]
        return Discovered(run, missing, matched, named, origins)

    def _run_with_named_files(self) -> Run | None:
        """Saves a round, since most programs read the files that their arguments name. None if this one does not."""
        words = dict.fromkeys(map(os.path.normpath, self._arguments))
        named = [word for word in words if not is_outside(word) and os.path.isfile(self._origin(word))]
        with suppress(BridgeError):  # one that is too large may be the program's old output
            for path in named:
                self._bring(path, read=True)
            if named and not (run := self._run()).stop:
                paths = run.journal.paths(self._executor.server.folder)
                if all((Access.READ, path) in paths and (Access.WRITE, path) not in paths for path in named):
                    return run
        self._files = {}
        return None

    def _run(self) -> Run:
        system_input = SystemInput(
            tuple(map(os.fsencode, self._arguments)),
            self._stdin,
            tuple(self._files[name] for name in sorted(self._files)),
            tuple((name, os.fsencode(value)) for name, value in self._variables.items()),
            self._invocation.terminal,
            self._invocation.fixed_arguments,
            self._messages,
            self._endpoint,
        )
        if system_input.size > MAX_INPUT_BYTES or len(self._files) > MAX_FILES:
            limits = f"{MAX_INPUT_BYTES >> 20} MB or {MAX_FILES} files"
            raise BridgeError(f"the run reads more than the limit of {limits}", "Record it on a smaller input.")
        self._executor.take_caveats()  # those of the last round, whose input was not complete
        self._executor.add_caveats(self._earlier_caveats)
        return self._executor.run(system_input, want=Want.PINNED | Want.PATHS)

    def _learn(self, paths: Sequence[tuple[Access, str]]) -> bool:
        before = dict(self._files), list(self._arguments), dict(self._variables)
        written: set[str] = set()
        for access, path in paths:
            if is_outside(path):
                self._move_inside(path)
            elif access is Access.WRITE:
                written.add(path)
                self._bring(os.path.dirname(path), read=False)
            elif access is Access.GLOB:
                for match in self._matches_of(path):
                    self._bring(match, read=False)
            elif path not in written:
                self._bring(path, read=access is Access.READ)
                if access in (Access.LIST, Access.WALK):
                    self._bring_entries(path, deep=access is Access.WALK)
        return before != (self._files, self._arguments, self._variables)

    def _fix_libraries(self, run: Run) -> bool:
        """A program may open a library to see that it is there. That does not make it input."""
        loaded = [library.name for library in run.journal.libraries(self._executor.server.folder)]
        self._libraries.update(map(os.path.normpath, loaded))
        wrong = [name for name, file in self._files.items() if file.fuzzed and name in self._libraries]
        self._files |= {name: replace(self._files[name], fuzzed=False) for name in wrong}
        return bool(wrong)

    def _learn_endpoint(self, run: Run) -> bool:
        """Once the program has its files, and so opens the sockets that it always will."""
        if self._messages is None:
            return False
        before, delivery, offered = self._endpoint, run.journal.delivery(), run.journal.texts(Record.ENDPOINT)
        if self._invocation.send_to:
            self._endpoint = before or messages.choose_endpoint(self._invocation.send_to, offered)
        elif delivery.sent:
            self._endpoint = before or delivery.endpoint
        else:  # it does not read that socket
            self._unread |= {before, delivery.endpoint}
            self._endpoint = next(
                (other for other in offered if other not in self._unread), before or delivery.endpoint
            )
        return self._endpoint != before

    def _bring_entries(self, folder: str, deep: bool) -> None:
        """Hidden ones, such as a workspace or a repository, come along only if the program asks for them by name."""
        origin = self._origin(folder)
        for name in sorted(os.listdir(origin)) if os.path.isdir(origin) else ():
            path = os.path.normpath(os.path.join(folder, name))
            if not name.startswith(".") and len(self._files) <= MAX_FILES:
                self._bring(path, read=False)
                if deep and not os.path.islink(self._origin(path)):
                    self._bring_entries(path, deep)

    def _matches_of(self, pattern: str) -> list[str]:
        """Braces, which glob(3) may expand, stand for anything: a few files too many do no harm."""
        first, _, rest = _BRACES.sub("*", pattern).partition("/")
        root, prefix = (self._elsewhere[first], f"{first}/") if first in self._elsewhere else (self._home, "")
        matches = glob.glob(rest if prefix else _BRACES.sub("*", pattern), root_dir=root)
        return [os.path.normpath(prefix + match) for match in sorted(matches)[: MAX_FILES + 1]]

    def _settle(self, run: Run, paths: Sequence[tuple[Access, str]]) -> Run:
        """Drops old output that was only looked at, and brings files that a library opened unseen."""
        for access, path in paths:
            if access is Access.WRITE and path in self._files and (Access.READ, path) not in paths:
                del self._files[path]
                run = self._run()
        for number, word in enumerate(self._arguments):
            origin = self._origin(word)
            if run.stop or not os.path.isfile(origin) or any(path == os.path.normpath(word) for _, path in paths):
                continue
            kept = dict(self._files), list(self._arguments)
            self._move_inside(os.path.normpath(word))
            self._bring(os.path.normpath(self._arguments[number]), read=True)
            if (with_it := self._run()).coverage != run.coverage:
                run = with_it
            else:
                self._files, self._arguments = kept
        return run

    def _origin(self, path: str) -> str:
        if self._invocation.seed and path == self._seed_name:
            return str(self._invocation.seed)
        first, _, rest = path.partition("/")
        return (
            os.path.join(self._elsewhere[first], rest) if first in self._elsewhere else os.path.join(self._home, path)
        )

    def _bring(self, path: str, read: bool) -> None:
        origin = self._origin(path)
        if path in ("", ".") or is_outside(path):
            return
        if os.path.isdir(origin):
            self._files[path + "/"] = InputFile(path + "/", fuzzed=False)
        elif os.path.isfile(origin):
            known = self._files.get(path) or InputFile(path, read_seed(Path(origin)), fuzzed=False)
            self._files[path] = replace(known, fuzzed=known.fuzzed or (read and self._is_fuzzed(path)))

    def _matches(self, pattern: str, path: str) -> bool:
        return self._invocation.matches(pattern, path, self._origin(path))

    def _is_fuzzed(self, path: str) -> bool:
        return path not in self._libraries and self._invocation.fuzzes(path, self._origin(path))

    def _move_inside(self, path: str) -> None:
        """Rewrites the arguments and variables that name `path`. A path that they do not name is the machine's."""
        full = os.path.normpath(os.path.join(self._home, path))
        if full.startswith(_MACHINE_FOLDERS) and not full.startswith("/dev/shm/"):
            return

        def moved(word: str) -> str:
            found = _PATH_IN_WORD.fullmatch(word)
            named = os.path.normpath(os.path.join(self._home, found[2])) if found else "/"
            if not found or named == "/" or not (full + "/").startswith(named + "/"):
                return word
            if not (named + "/").startswith(self._home + "/"):
                parent = os.path.dirname(named)
                alias = next((name for name, folder in self._elsewhere.items() if folder == parent), None)
                alias = alias or f"outside{len(self._elsewhere) + 1}"
                self._elsewhere[alias] = parent
                return f"{found[1] or ''}{alias}/{os.path.basename(named)}"
            # dlopen does not look in the working folder for a name with no slash.
            return (found[1] or "") + "./" * bool(SHARED_LIBRARY.fullmatch(named)) + os.path.relpath(named, self._home)

        self._arguments = [moved(word) for word in self._arguments]
        self._variables = {name: moved(value) for name, value in self._variables.items()}
