"""Making a failing input smaller."""

import gzip
import re
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bridge.slots.codecs.registry import registry
from bridge.system.inputs import InputFile, SystemInput
from bridge.triage.minimizing.shrinker import Shrinker


def minimized(start, fails, sieve=None):
    shrinker = Shrinker(start, lambda one: one.input if fails(one.input) else None, registry(()), lambda: False)
    assert fails(start) and shrinker.run(sieve)
    return shrinker.best


def smallest(data, fails):
    return minimized(SystemInput(stdin=data), lambda one: fails(one.stdin)).stdin


@given(st.binary(max_size=200), st.binary(max_size=200), st.lists(st.sampled_from([b"-a", b"-b"]), max_size=4))
def test_minimizing_leaves_only_what_the_failure_needs(before, after, arguments):
    def fails(candidate):
        return b"-x" in candidate.arguments and b"!" in candidate.files[0].data

    start = SystemInput((*arguments, b"-x"), before, (InputFile("in", before + b"!" + after),))
    assert minimized(start, fails) == SystemInput((b"-x",), b"", (InputFile("in", b"!"),))


@settings(max_examples=30)
@given(st.binary(max_size=40), st.integers(2, 5))
def test_the_passes_end_at_a_fixed_point_whatever_fails(data, modulus):
    def fails(other):
        return hash((len(other) > len(data) // 2, sum(other) % modulus)) == hash((len(data) > 0, sum(data) % modulus))

    once = smallest(data, fails)
    assert len(once) <= len(data) and smallest(once, fails) == once


@pytest.mark.filterwarnings("ignore::SyntaxWarning")
def test_brackets_go_in_pairs_and_names_get_shorter_everywhere():
    def fails(text):
        try:
            return eval(compile(text, "", "eval"), {"__builtins__": {}}) is NotImplemented
        except ZeroDivisionError:
            return b"lambda" in text and re.search(rb"lambda (\w+):.*/.*\1", text) is not None
        except Exception:
            return False

    assert len(smallest(b"[[((lambda width: (12345 / (width)))(0))], 77]", fails)) <= len(b"(lambda a:a/a)(0)")


def test_an_option_goes_with_its_value():
    def fails(one):
        return len(one.arguments) % 2 == 1 and b"x" in one.arguments

    assert minimized(SystemInput((b"-o", b"out", b"x", b"-n", b"5")), fails).arguments == (b"x",)


def test_decimal_lengths_and_binary_offsets_follow_a_cut():
    def netstring(data):
        return bool(found := re.fullmatch(rb"(\d+):(.*!.*),", data)) and int(found[1]) == len(found[2])

    def offset(data):
        return len(data) > 4 and data[struct.unpack("<I", data[:4])[0] :].startswith(b"\xff\xfe")

    assert smallest(b"23:some words! and so more,", netstring) == b"1:!,"
    assert smallest(struct.pack("<I", 304) + bytes(range(100)) * 3 + b"\xff\xfe...", offset) == b"\4\0\0\0\xff\xfe"


def test_a_container_is_minimized_from_the_inside():
    def fails(data):
        try:
            return b"!" in gzip.decompress(data)
        except Exception:
            return False

    assert gzip.decompress(smallest(gzip.compress(bytes(range(120)), mtime=0), fails)) == b"!"


def test_a_sieve_spares_the_program_what_it_rules_out():
    attempts = []

    def fails(one):
        attempts.append(one.stdin)
        return b"needle" in one.stdin

    start = SystemInput(stdin=b"hay " * 50 + b"needle" + b" stack" * 50)
    assert minimized(start, fails, lambda inputs: [b"needle" in one.stdin for one in inputs]).stdin == b"needle"
    assert all(b"needle" in attempt for attempt in attempts)
