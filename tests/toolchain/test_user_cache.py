"""The runtime is compiled once for a user, not once for each workspace."""

import pytest

from bridge.toolchain.cache import Cache, user_cache
from bridge.toolchain.clang import find_clang
from bridge.toolchain.runtime import Runtime


@pytest.fixture
def caches(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "caches"))
    return tmp_path / "caches"


def test_a_second_workspace_compiles_only_the_users_own_code(tmp_path, caches):
    told = []
    for name in ("first", "second"):
        runtime = Runtime(find_clang(), Cache(tmp_path / name), shared=user_cache(told.append))
        joined = runtime.object("some.o", ["base/random.c"], ["int of_the_user;\n"])
        assert joined.is_relative_to(tmp_path / name) and b"of_the_user" in joined.read_bytes()
    (part,) = caches.rglob("*.o")
    assert told == ["compiling the runtime"] and b"of_the_user" not in part.read_bytes()


def test_a_folder_that_others_may_write_to_is_not_used(caches):
    (caches / "carve-bridge").mkdir(parents=True)
    (caches / "carve-bridge").chmod(0o777)
    assert user_cache(print) is None


def test_a_folder_that_cannot_be_made_is_done_without(caches):
    caches.write_text("a file")
    assert user_cache(print) is None
