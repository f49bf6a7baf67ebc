"""The paths of a test's run, moved into one folder."""

import pytest

from bridge.suite.capture import CapturedRun, TouchedPath
from bridge.suite.relocation import Relocation


def relocated(words, *paths):
    touched = tuple(TouchedPath(path, b"data") for path in paths)
    moved = Relocation(CapturedRun(("prog", *words), (), "/src/build", b"", False, touched, 0, 0), words)
    return [moved.word(word) for word in words], sorted(name for name, _ in moved.files())


@pytest.mark.parametrize(
    ("words", "paths", "new_words", "files"),
    [
        (["a/b"], ["a/b"], ["a/b"], ["a/b"]),
        (["-f/src/build/x"], ["/src/build/x"], ["-f./x"], ["x"]),
        (["--in=/tmp/t/x", "/tmp/tt"], ["/tmp/t/x"], ["--in=outside1/x", "/tmp/tt"], ["outside1/x"]),
        (["r ../t/x"], ["../t/x", "../t/y/z"], ["r outside1/x"], ["outside1/x", "outside1/y/z"]),
        (["./../x"], ["./../x"], ["./outside1/x"], ["outside1/x"]),
        (["/x"], ["/x"], ["outside1"], ["outside1"]),
        (["/src/build/../t/x"], ["/src/build/../t/x"], ["outside1/build/../t/x"], ["outside1/build/", "outside1/t/x"]),
        (["/tmp/a", "/opt/b"], ["/tmp/a", "/opt/b"], ["outside1/a", "outside2/b"], ["outside1/a", "outside2/b"]),
        (["word"], ["/opt/unnamed"], ["word"], []),
    ],
)
def test_words_still_lead_to_their_files(words, paths, new_words, files):
    assert relocated(words, *paths) == (new_words, files)
