"""Finds clang and the tools that belong to it. carve-cc loads this for every file, so heavy imports wait for use."""

import os
from functools import cached_property

from bridge.errors import BridgeError

OLDEST_MAJOR = 14
INSTALL_ADVICE = "Install it, for example: sudo apt install clang llvm libclang-rt-dev\nOr name one in CARVE_CLANG."
# Clang answers a question about itself in milliseconds; this allows for a cold disk on a loaded machine.
QUERY_TIMEOUT_SECONDS = 60


class Clang:
    """One installation of clang."""

    def __init__(self, path: str) -> None:
        self.path = path

    def __repr__(self) -> str:
        return f"Clang({self.path!r})"

    @cached_property
    def version(self) -> str:
        """The first line of `clang --version`."""
        return self._ask("--version").partition("\n")[0]

    @cached_property
    def major(self) -> int:
        # Debian clang version 14.0.6
        number = self.version.partition("clang version ")[2].partition(".")[0]
        if not number.isdecimal():
            raise BridgeError(f"{self.path} is not clang: it calls itself {self.version!r}", INSTALL_ADVICE)
        return int(number)

    @cached_property
    def symbolizer(self) -> str | None:
        """The matching llvm-symbolizer. ASan judges it by its file name, so links are left unresolved."""
        return self.tool("llvm-symbolizer")

    def tool(self, name: str) -> str | None:
        """The LLVM tool of this clang's version, such as llvm-cov."""
        beside = os.path.join(os.path.dirname(os.path.realpath(self.path)), name)
        if _is_executable(beside) and self._matches(beside):
            return beside
        versioned = _on_path(f"{name}-{self.major}")
        if versioned:
            return versioned
        others = (self._ask(f"-print-prog-name={name}"), _on_path(name))
        return next((path for path in others if path and os.path.isabs(path) and self._matches(path)), None)

    def runtime_library(self, name: str) -> str | None:
        """The static compiler-rt library `name`, such as "asan" or "fuzzer"."""
        folder, builtins = self._builtins
        path = os.path.join(folder, builtins.replace("builtins", name))
        return path if os.path.isfile(path) else None

    def file_named(self, name: str) -> str:
        """Where a link would find a library. The bare name if it would not."""
        return self._ask(f"-print-file-name={name}")

    @cached_property
    def _builtins(self) -> tuple[str, str]:
        """Folder and name of one compiler-rt library, which show the layout that the others follow."""
        return os.path.split(self._ask("--rtlib=compiler-rt", "-print-libgcc-file-name"))

    def _matches(self, tool: str) -> bool:
        return f"version {self.major}." in (_output_of(tool, "--version") or "")

    def _ask(self, *arguments: str) -> str:
        answer = _output_of(self.path, *arguments)
        if answer is None:
            raise BridgeError(f"{self.path} {' '.join(arguments)} failed", INSTALL_ADVICE)
        return answer


def find_clang() -> Clang:
    """CARVE_CLANG, else `clang`, else the newest `clang-N` on PATH."""
    chosen = os.environ.get("CARVE_CLANG")
    if chosen:
        path = os.path.abspath(chosen) if os.sep in chosen else _on_path(chosen)
        if path is None or not _is_executable(path) or _is_carve_cc(path):
            raise BridgeError(f"CARVE_CLANG is {chosen}, which is not a clang that can be run", INSTALL_ADVICE)
        return Clang(path)
    path = _on_path("clang") or _newest_numbered()
    if path is None:
        raise BridgeError(f"no clang {OLDEST_MAJOR} or later was found on PATH", INSTALL_ADVICE)
    return Clang(path)


def _newest_numbered() -> str | None:
    majors: set[int] = set()
    for folder in os.get_exec_path():
        try:
            names = os.listdir(folder or ".")
        except OSError:
            continue
        numbers = (name.removeprefix("clang-") for name in names if name.startswith("clang-"))
        majors.update(int(number) for number in numbers if number.isdecimal())
    paths = (_on_path(f"clang-{major}") for major in sorted(majors, reverse=True) if major >= OLDEST_MAJOR)
    return next(filter(None, paths), None)


def _on_path(name: str) -> str | None:
    paths = (os.path.abspath(os.path.join(folder, name)) for folder in os.get_exec_path())
    return next((path for path in paths if _is_executable(path) and not _is_carve_cc(path)), None)


def _is_executable(path: str) -> bool:
    return os.access(path, os.X_OK) and os.path.isfile(path)


def _is_carve_cc(path: str) -> bool:
    return os.path.basename(os.path.realpath(path)) in ("carve-cc", "carve-c++")


def _output_of(*command: str) -> str | None:
    import subprocess

    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, check=True, timeout=QUERY_TIMEOUT_SECONDS
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return os.fsdecode(done.stdout).strip()
