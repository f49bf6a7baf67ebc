import shutil

import pytest
from mutator_support import Mutator, build_library


@pytest.fixture(scope="session")
def mutator_library(tmp_path_factory):
    return build_library(tmp_path_factory.mktemp("mutator") / "mutator.so")


@pytest.fixture
def start(mutator_library, tmp_path_factory):
    """Each copy of the library has a state of its own."""
    return lambda seed, **more: Mutator(shutil.copy(mutator_library, tmp_path_factory.mktemp("copy")), seed, **more)


@pytest.fixture
def mutator(start):
    return start(1)
