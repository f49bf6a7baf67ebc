"""A program to measure, described by a `case.toml` as in corpora/README.md."""

from __future__ import annotations

import shlex
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from bridge.errors import BridgeError
from bridge.project.seeds import seed_files
from bridge.resources import CORPORA
from bridge.system.discover import PLACEHOLDER
from bridge.system.inputs import InputFile, SystemInput

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

EXAMPLES = ("jsmn", "stb_image", "pngcheck", "duktape")
# In a peer's file, this ends the arguments. Each is ended by a NUL before it. shim.c reads the same.
END_OF_ARGUMENTS = b"\xff\0"


@dataclass(frozen=True)
class Subject:
    name: str
    folder: Path
    program: Path  # built with carve-cc; every contender's build is made from the sources in it
    arguments: tuple[str, ...]
    seeds: tuple[Path, ...]
    fixed_files: tuple[str, ...]
    variables: tuple[tuple[str, str], ...]
    vary_arguments: bool
    focus: tuple[str, ...]
    target: tuple[str, ...] = ()  # for the expert: the source of a fuzz target, and the flags that it needs
    dictionaries: tuple[Path, ...] = ()
    suite: str = ""  # runs the tests of the library whose fuzz target the program is
    portable: Path | None = None  # where `export --portable` has written that library's harnesses
    header_bytes: int = 0  # of a seed, which only the fuzz target takes

    @property
    def reads_file(self) -> bool:
        return any(PLACEHOLDER in word for word in self.arguments)

    @property
    def seed_name(self) -> str:
        return f"input{self.seeds[0].suffix}"

    def peer_seeds(self) -> list[bytes]:
        """A peer varies one file. With `vary_arguments`, the arguments are at its start."""
        words = b"".join(word.encode() + b"\0" for word in self.arguments) + END_OF_ARGUMENTS
        return [words * self.vary_arguments + seed.read_bytes() for seed in self.seeds]

    def system_input(self, data: bytes) -> SystemInput:
        """What the program receives for one file of a peer."""
        arguments = tuple(word.replace(PLACEHOLDER, self.seed_name).encode() for word in self.arguments)
        if self.vary_arguments:
            words, _, data = data.partition(END_OF_ARGUMENTS)
            arguments = tuple(words.split(b"\0")[:-1])
        files = [InputFile(name, (self.folder / name).read_bytes()) for name in self.fixed_files]
        files += [InputFile(self.seed_name, data)] * self.reads_file
        variables = tuple((name, value.encode()) for name, value in self.variables)
        return SystemInput(arguments, b"" if self.reads_file else data, tuple(files), variables)


def load_subject(word: str, work: Path) -> Subject:
    """`word` names a folder with a case.toml, or a program of corpora/. Without a `program` key, it is built here."""
    folder = (Path(word) if Path(word, "case.toml").exists() else CORPORA / word).resolve()
    if not (folder / "case.toml").exists() or not (folder / "seeds").is_dir():
        raise BridgeError(f"{word} is no folder with a case.toml and seeds/", "docs/benchmarks.md describes one.")
    case = tomllib.loads((folder / "case.toml").read_text())
    program = folder / case["program"] if "program" in case else work / folder.name / folder.name
    if not program.exists() and "program" not in case:
        program.parent.mkdir(parents=True, exist_ok=True)
        sources = sorted(path.name for path in (*folder.glob("*.c"), *folder.glob("*.cc")))
        compiler = "carve-c++" if any(source.endswith(".cc") for source in sources) else "carve-cc"
        command = [compiler, "-g", *case.get("cflags", ()), *sources, "-lm", "-o", str(program)]
        subprocess.run(command, cwd=folder, check=True, timeout=600)
    subject = Subject(
        folder.name,
        folder,
        program.resolve(),
        tuple(case.get("args", ())),
        tuple(seed_files(folder / "seeds")),
        tuple(case.get("fixed_files", ())),
        tuple(case.get("env", {}).items()),
        case.get("vary_arguments", False),
        tuple(case.get("focus", ())),
        (str(folder / case["target"]), *case.get("target_flags", ())) if "target" in case else (),
        tuple(folder / name for name in case.get("dictionaries", ())),
        f"cd {shlex.quote(str(folder))} && {case['suite']}" if "suite" in case else "",
        folder / case["portable"] if "portable" in case else None,
        case.get("header_bytes", 0),
    )
    if subject.vary_arguments and subject.reads_file:
        raise BridgeError(f"{word} has both vary_arguments and {PLACEHOLDER}", "Have it read standard input.")
    if subject.target and not subject.reads_file:
        raise BridgeError(f"{word} has a target, but no {PLACEHOLDER}", "Have the program read the seed as a file.")
    return subject
