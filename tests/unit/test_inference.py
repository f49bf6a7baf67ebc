"""Finding slots: where a value is spelled, which numbers count it, and what a simulated program lets through."""

import re
import struct
import zlib
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from simulation import STDIN, Behaviour, SimulatedExecutor, text_slot

from bridge.carving.view import Bytes, Node
from bridge.slots.codecs.registry import Registry
from bridge.slots.inference.domains import learn_domain
from bridge.slots.inference.lengths import guess_length_sets, other_widths
from bridge.slots.inference.matcher import Matcher
from bridge.slots.inference.subject import FittedSlot, Subject
from bridge.slots.inference.trials import Trials
from bridge.slots.model import Domain, Growth, LengthField, Sink, Slot, SlotKind, Span
from bridge.slots.repair.checksums import MAX_ROUNDS, Baseline, run_repaired
from bridge.slots.repair.rewrite import Edit, rewrite
from bridge.system.inputs import SystemInput
from bridge.system.jobs import CallId, Route
from bridge.system.journal import Record
from bridge.system.wire import pack
from passes.facts import UNKNOWN

CODECS = Registry([])
quick = settings(max_examples=20)


def span_of(part, data):
    return Span(STDIN, data.index(part), data.index(part) + len(part))


def test_a_value_is_found_in_every_source():
    matcher = Matcher(SystemInput((b"n=42",), b"42 142 042", variables=(("N", b"42"),)), CODECS)
    found = set(map(str, matcher.spans(CODECS.number_codec("decimal"), 42)))
    assert found == {"stdin 0..2", "stdin 7..10", "argv[1] 2..4", "$N 0..2"}


def test_binary_numbers_are_not_looked_for_in_text():
    def spans(data):
        return Matcher(SystemInput(stdin=data), CODECS).spans(CODECS.number_codec("le16"), 0x6261)

    assert (spans(b"..ab"), spans(b"\0\1ab")) == ([], [Span(STDIN, 2, 4)])


def test_a_whole_token_has_no_letter_or_digit_beside_it():
    matcher = Matcher(SystemInput(stdin=b"cat,scat cat9 cat"), CODECS)
    spans = matcher.spans(CODECS.bytes_codec("string"), b"cat")
    assert [matcher.is_whole_token(span) for span in spans] == [True, False, False, True]


@given(*[st.text("ab", max_size=8).map(str.encode)] * 3)
def test_the_longest_prefix_is_the_longest_that_one_source_holds(argument, stdin, memory):
    held = [size for size in range(len(memory) + 1) if memory[:size] in argument or memory[:size] in stdin]
    assert Matcher(SystemInput((argument,), stdin), CODECS).longest_prefix(memory) == max(held)


FRAMES = {
    "netstring": lambda value: b"%d:%s," % (len(value), value),
    "header": lambda value: b"Version: 2\nLength: %d\n\n%s" % (len(value), value),
    "chunk": lambda value: b"%x\r\n%s\r\n" % (len(value), value),
    "big-endian": lambda value: b"\x89MAG" + struct.pack(">I", len(value)) + b"TEXT" + value,
    "with its header": lambda value: b"\xfe" + struct.pack("<H", len(value) + 3) + value,
    "nested": lambda value: b"RIFF" + struct.pack("<I4sI", len(value) + 8, b"data", len(value)) + value,
}


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_one_of_the_first_guesses_at_its_lengths_keeps_a_frame_well_formed(frame):
    value, longer = b"pqrstuvwxyzpqrstuvwxyzpqrst", b"z" * 100
    seed, span = SystemInput(stdin=frame(value)), span_of(value, frame(value))
    guesses = guess_length_sets(seed.stdin, span)[:5]
    assert frame(longer) in [rewrite(seed, [Edit(span, longer, fields)], CODECS).input.stdin for fields in guesses]


def test_a_length_may_count_the_bytes_that_a_span_spells():
    first, *_ = guess_length_sets(b"key 4 c0ffee11", Span(STDIN, 6, 14), unit=2)
    assert first == (LengthField(Span(STDIN, 4, 5), "decimal", 2),)


def test_text_without_a_fitting_number_has_no_length():
    assert guess_length_sets(b"port 8080 host=local", Span(STDIN, 15, 20)) == []


def test_a_small_length_may_be_of_another_width_or_byte_order():
    others = other_widths(b"\xff\0\5\0\0\0hello", (LengthField(Span(STDIN, 2, 3), "character"),), CODECS)
    assert {(field.codec, field.span.start) for (field,) in others} >= {("be16", 1), ("le16", 2), ("le32", 2)}


def record(tag, *items):
    return pack(tag, bytes(pack(*items)))


def calling(parse):
    """A program that calls one function with what `parse` makes of its input, unless that is None."""

    def program(job):
        memory, records = parse(job.text), []
        for number, peek in enumerate(job.peeks if memory is not None else ()):
            records += [record(Record.SEEN, number), record(Record.MATCHED, number) * memory.startswith(peek.expected)]
        return Behaviour(records=b"".join(records))

    return SimulatedExecutor(program)


def learnt(executor, seed, slot, deadline=float("inf"), copies=1):
    """The slot, after trials on the program."""
    subject = Subject(SimpleNamespace(id=CallId(0, 0, 0), context=None), None, Matcher(seed, CODECS), 4096)
    node = Node("text", False, 2, 0, UNKNOWN, Route(0), True, 0, len(slot.recorded))
    place = Bytes(name=slot.name, node=node, offset=0, read=True, end=node.end)
    fitted = FittedSlot(slot, place, Growth.EXACT, grows_at=len(slot.recorded))
    questions = [learn_domain(subject, fitted, True) for _ in range(copies)]
    return Trials(executor, executor.run(seed), CODECS, None).answer(questions, deadline)[0].slot


def number_program(accepts):
    return calling(lambda text: struct.pack("<i", int(text)) if accepts(int(text)) else None)


def learnt_range(executor, recorded, **how):
    seed, sink = SystemInput(stdin=b"%d" % recorded), Sink("n", 0, 0, Route(0), 0, 4)
    spans, value = (span_of(seed.stdin, seed.stdin),), struct.pack("<i", recorded)
    slot = Slot("n", SlotKind.INTEGER, spans, "decimal", value, 4, 4, True, (sink,))
    domain = learnt(executor, seed, slot, **how).domain
    return domain.low, domain.high


@quick
@given(st.lists(st.integers(-129, 999), min_size=3, max_size=3).map(sorted))
def test_small_bounds_are_found_exactly(numbers):
    low, recorded, high = numbers
    assert learnt_range(number_program(lambda number: low <= number <= high), recorded) == (low, high)


@quick
@given(st.integers(50, 1 << 30))
def test_a_bound_never_keeps_out_what_would_arrive(high):
    low, found = learnt_range(number_program(lambda number: number <= high), 37)
    assert low is None and high <= found < (1 << 31) - 1


def test_a_gap_is_no_bound():
    assert learnt_range(number_program(lambda number: number not in (0, 100)), 37) == (None, None)


def test_with_no_time_left_nothing_is_ruled_out():
    executor = number_program(lambda number: number == 37)
    assert learnt_range(executor, 37, deadline=0) == (None, None) and len(executor.jobs) == 1


def test_calls_that_hold_the_same_value_share_their_runs():
    alone, together = (number_program(lambda number: 0 < number < 500) for _ in range(2))
    assert learnt_range(alone, 37) == learnt_range(together, 37, copies=5)
    assert [job.text for job in alone.jobs] == [job.text for job in together.jobs]


def learnt_string(pattern, text, value, decode=bytes):
    """The program passes on the first group of the pattern, as a C string."""

    def parse(data):
        found = re.fullmatch(pattern, data, re.DOTALL)
        return decode(found[1]) + b"\0" if found else None

    seed, span, sink = SystemInput(stdin=text), span_of(value, text), Sink("text", 2, 0, Route(0), 0, terminated=True)
    return learnt(calling(parse), seed, text_slot(span.start, span.end, seed, sinks=(sink,)))


def test_a_string_that_always_arrives_has_no_domain():
    assert learnt_string(rb"(.*)", b"word", b"word").domain == Domain()


def test_separators_and_sizes_are_learnt():
    domain = learnt_string(rb"<([^,;\n]{1,31})>", b"<word>", b"word").domain
    assert domain == Domain(excluded=b"\n,;", low=1, high=31)


@pytest.mark.parametrize(("members", "value"), [(rb"\d", b"2024"), (rb"[a-z_]", b"word"), (rb"[0-9a-f]", b"12ab")])
def test_an_alphabet_is_learnt_exactly(members, value):
    excluded = learnt_string(rb"(%s*)" % members, value, value).domain.excluded
    assert excluded == bytes(byte for byte in range(1, 256) if not re.fullmatch(members, bytes([byte])))


def test_a_keyword_and_an_extension_are_kept_but_a_single_letter_is_not():
    domain = learnt_string(rb"(key=.*\.txt)", b"key=name.txt", b"key=name.txt").domain
    assert (domain.prefix, domain.suffix, domain.low) == (4, 4, 8)
    assert learnt_string(rb"([an].*)", b"name", b"name").domain.prefix == 0


def test_an_escaping_that_the_seed_does_not_show_is_found():
    slot = learnt_string(rb'"((?:[^"]|"")*)"', b'"word"', b"word", lambda text: text.replace(b'""', b'"'))
    assert (slot.codec, slot.domain.excluded) == ("double-quoted", b"")


def repaired(checks, data, old, new):
    """The input after the edit, and the number of runs. `checks` gives the stored and the right checksums of an
    input, in the order in which the program compares them. It gives up at the first that differs."""

    def program(job):
        records = b""
        for site, (stored, right) in enumerate(checks(job.text)):
            operands = (struct.pack("<Q", stored), struct.pack("<Q", right))
            records += record(Record.COMPARED, site, stored == right, True, *operands)
            if stored != right:
                return Behaviour(records=records)
        return Behaviour((1,), records=records)

    executor, seed = SimulatedExecutor(program), SystemInput(stdin=data)
    changed = rewrite(seed, [Edit(span_of(old, data), new)], CODECS)
    run = run_repaired(executor, Baseline.of(executor.run(seed), CODECS), changed, (), lambda run: bool(run.coverage))
    return run.input.stdin, len(executor.jobs) - 1


def sealed(payload):
    return payload + zlib.crc32(payload).to_bytes(4, "big")


def seal_of(data):
    return int.from_bytes(data[-4:], "big"), zlib.crc32(data[:-4])


@quick
@given(st.binary(min_size=1, max_size=20))
def test_a_checksum_inside_another_is_repaired_with_it(payload):
    data, runs = repaired(lambda text: [seal_of(text), seal_of(text[:-4])], sealed(sealed(b"old")), b"old", payload)
    assert data == sealed(sealed(payload)) and runs <= 4


@pytest.mark.parametrize("form", [b"%d", b"%08x", b"%08X", b"%o"])
def test_a_checksum_in_text_is_repaired_in_its_own_spelling(form):
    def line(payload):
        return payload + b"*" + form % zlib.crc32(payload)

    def checks(text):
        payload, _, stored = text.partition(b"*")
        return [(int(stored, {b"d": 10, b"o": 8}.get(form[-1:], 16)), zlib.crc32(payload))]

    assert repaired(checks, line(b"old"), b"old", b"newer") == (line(b"newer"), 2)


def test_a_byte_that_only_looks_like_the_checksum_is_left_alone():
    def checks(text):
        return [(text[-1], sum(text[:3]) % 256)]

    assert repaired(checks, b"\1\2\3\6..\6", b"\1\2\3", b"\1\2\7")[0] == b"\1\2\7\6..\x0a"


def test_a_check_that_cannot_be_met_is_given_up_and_the_input_stays_as_it_was_changed():
    def checks(text):
        return [(seal_of(text)[0], zlib.crc32(b"old" if text.startswith(b"old") else text))]

    data, runs = repaired(checks, sealed(b"old"), b"old", b"new")
    assert data == b"new" + sealed(b"old")[3:] and runs <= MAX_ROUNDS + 1
