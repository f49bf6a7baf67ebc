"""The wheel, `doctor` and `demo`, away from the checkout."""

import os
import shutil
import sys
import sysconfig
from pathlib import Path

import pytest

from bridge.engines.afl import find_afl

CHECKOUT = Path(__file__).parents[2]


@pytest.mark.slow
def test_the_wheel_alone_runs_the_demo_and_writes_the_page(bench):
    bench.env = {"PYTHONPATH": ""}
    bench.run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", bench.folder, cwd=CHECKOUT)
    bench.run(sys.executable, "-m", "venv", "--without-pip", "venv")
    (wheel,) = bench.folder.glob("*.whl")
    bench.run(sys.executable, "-m", "pip", "--python", "venv/bin/python", "install", "--no-index", "--no-deps", wheel)
    # The dependencies come from this environment, so no network is needed. Its link to the checkout does not come.
    (packages,) = bench.folder.glob("venv/lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    assert str(packages) in bench.run("venv/bin/python", "-c", "import passes; print(passes.__file__)").stdout
    assert not {"runtime", "corpora", "harness_templates", "tests"} & {path.name for path in packages.iterdir()}

    command = bench.folder / "venv/bin/carve-bridge"
    assert "MISSING" not in bench.run(command, "doctor").stdout
    shown = bench.run(command, "demo", "--time", "6", "--keep", "demo").stdout
    assert " in tag_account  ledger.c:34" in shown and "FPE in split_balance" in shown
    assert "<svg" in bench.run(command, "report", "--html", "-", cwd=bench.folder / "demo").stdout


def test_doctor_and_demo_say_how_to_get_a_missing_clang(bench):
    command, bare = shutil.which("carve-bridge"), {"PATH": os.devnull, "CARVE_CLANG": ""}
    advice = bench.run(command, "doctor", env=bare, status=2).stdout
    assert "MISSING   clang" in advice and "apt install clang" in advice and "apt install make" in advice
    assert "carve-bridge doctor" in bench.run(command, "demo", env=bare, status=2).stderr


@pytest.mark.slow
def test_doctor_starts_each_engine_that_it_approves(bench):
    said = bench.bridge("doctor").stdout
    assert "ok        libFuzzer: links and runs" in said and "private symbols of compiler-rt: all there" in said
    assert ("ok        AFL++, for --engine afl: links and runs" in said) is bool(shutil.which("afl-fuzz"))


@pytest.mark.slow
def test_doctor_approves_no_engine_that_cannot_start(bench):
    bench.write("bin/afl-fuzz", "#!/bin/sh\necho broken; exit 1").chmod(0o755)
    env = {"PATH": f"{bench.folder}/bin:{os.environ['PATH']}", "AFL_PATH": str(find_afl()[1])}
    assert "optional  AFL++, for --engine afl: it does not run" in bench.run("carve-bridge", "doctor", env=env).stdout
