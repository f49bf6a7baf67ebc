import pytest
from cc_support import CLANGS, Project


@pytest.fixture(params=CLANGS)
def project(request, tmp_path):
    return Project(tmp_path, request.param)


@pytest.fixture
def once(tmp_path):
    """For what does not depend on the version of clang."""
    return Project(tmp_path, CLANGS[0])
