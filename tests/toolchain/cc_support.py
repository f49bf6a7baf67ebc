"""A small project that is built with carve-cc, and built again from what carve-cc has stored."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from bridge.toolchain.bundle import Program, read_program
from bridge.toolchain.clang import find_clang

CLANGS = [name for name in ("clang-14", "clang-19") if shutil.which(name)] or [find_clang().path]
SEARCH_PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

MAIN = 'int printf(const char *, ...);\nint value(void);\nint main(void) { printf("%d", value()); return 0; }\n'
VALUE = "int value(void) { return 42; }\n"


class Project:
    """A folder with main.c and value.c, whose program prints 42."""

    def __init__(self, root, clang):
        self.root = root
        self.clang = clang
        self.env = {**os.environ, "PATH": SEARCH_PATH, "CARVE_CLANG": clang, "CC": "carve-cc"}
        self.write({"main.c": MAIN, "value.c": VALUE})

    def write(self, files):
        for name, text in files.items():
            (self.root / name).parent.mkdir(parents=True, exist_ok=True)
            (self.root / name).write_text(text)

    def attempt(self, script):
        command = ["sh", "-ec", script]
        return subprocess.run(command, cwd=self.root, env=self.env, capture_output=True, text=True, timeout=120)

    def run(self, script):
        done = self.attempt(script)
        assert done.returncode == 0, done.stdout + done.stderr
        return done

    def read(self, name="prog"):
        return read_program(self.root / name)

    def check(self, name="prog"):
        """The program and its rebuild from the records both print 42."""
        assert subprocess.check_output([self.root / name], timeout=20) == b"42"
        program = self.read(name)
        assert self.rebuilt_output(program) == b"42"
        return program

    def rebuilt_output(self, program: Program):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            inputs = []
            for index, module in enumerate(program.modules):
                (folder / f"{index}.i").write_bytes(module.source)
                subprocess.run([self.clang, "-w", "-c", f"{index}.i", *module.flags], cwd=folder, check=True)
                inputs.append(f"{index}.o")
            for native in program.natives:
                (folder / native.name).write_bytes(native.data)
            inputs += [native.name for native in program.natives if not native.archived]
            if archived := [native.name for native in program.natives if native.archived]:
                subprocess.run(["ar", "rc", "natives.a", *archived], cwd=folder, check=True)
                inputs.append("natives.a")
            subprocess.run([self.clang, *inputs, *program.link_flags], cwd=folder, check=True)
            return subprocess.check_output([folder / "a.out"], timeout=20)


def needs(*tools):
    return pytest.mark.skipif(not all(map(shutil.which, tools)), reason=f"needs {' and '.join(tools)}")


def files_of(program):
    return [Path(module.file).name for module in program.modules]
