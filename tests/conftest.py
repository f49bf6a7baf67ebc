"""Tests drive the real commands on real C programs. They share one cache, so the runtime is compiled once."""

import os

import pytest
from hypothesis import settings
from support import Bench

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def shared_cache(tmp_path_factory):
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ.setdefault("CARVE_CACHE", str(shared / "cache"))
    # Where bytecode is not kept, as in many containers, compiling it takes most of each command's time.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.environ.setdefault("PYTHONPYCACHEPREFIX", str(shared / "bytecode"))


@pytest.fixture
def bench(tmp_path):
    """An empty folder to build and record in."""
    return Bench(tmp_path / "work")
