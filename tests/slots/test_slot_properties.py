"""Any bytes are an entry, and the runtime decodes an entry to the values that it was made of."""

import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from slot_support import recorded

from bridge.slots.codecs.strings import STRING
from bridge.system.journal import Ending

quick = settings(max_examples=40)
THREE_SLOTS = r"""
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
static int take(int number, const char *word, const char *rest)
{
    return number ^ (int)(1000 * strlen(word) + strlen(rest));
}
int main(int argc, char **argv)
{
    if (argc == 4 && atoi(argv[1]) > 0 && atoi(argv[1]) < 500 && !strncmp(argv[3], "key=", 4))
        printf("%d\n", take(atoi(argv[1]), strtok(argv[2], ","), argv[3]));
}
"""


@pytest.fixture(scope="module")
def three(tmp_path_factory):
    with recorded(tmp_path_factory.mktemp("three"), THREE_SLOTS, "123", "word", "key=value") as recording:
        yield recording, recording.unit("take")


texts = st.lists(st.sampled_from(STRING.alphabet), max_size=24).map(bytes).filter(lambda text: b"\xfe" not in text)


@quick
@given(number=st.integers(0, 1 << 30), word=texts, rest=texts)
def test_an_entry_gives_the_function_just_the_values_that_it_was_made_of(three, number, word, rest):
    recording, unit = three
    (played,) = recording.play(unit, [recording.entry(unit, {"number": number, "word": word, "rest": rest})])
    assert played.values == (struct.pack("<i", number), word, rest)
    assert played.result == number ^ (1000 * len(word) + len(rest))


@quick
@given(parts=st.lists(st.binary(max_size=12), max_size=4))
def test_any_bytes_decode_to_values_that_decode_to_themselves(three, parts):
    recording, unit = three
    (first,) = recording.play(unit, [unit.separator.join(parts)])
    (second,) = recording.play(unit, [recording.project.runnable(unit).entry(first.values)])
    assert first.ending is Ending.RETURNED
    assert second.values == first.values


@quick
@given(first=st.integers(0, 0xEF), parts=st.lists(st.binary(max_size=12), max_size=3))
def test_most_entries_keep_to_the_domains(three, first, parts):
    recording, unit = three
    number, word, rest = values = recording.play(unit, [bytes([first]) + unit.separator.join(parts)])[0].values
    assert all(slot.is_in_domain(value) for slot, value in zip(unit.slots, values, strict=True))
    assert not unit.slots[1].is_in_domain(word + b",")
    assert 0 < struct.unpack("<i", number)[0] < 500
    assert word and b"," not in word
    assert rest.startswith(b"key=")
