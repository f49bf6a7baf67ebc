"""However a program holds a value, it becomes a slot, and what depends on its size follows it."""

import pytest
from slot_support import recorded

SEED = """\
serve /index.html,8080
globals Weekly news,731
user alice,34
counted pebble,rest
between granite,rest
# a remark
flexible basalt
vector marble
indexed one,quartz,three
scan skipped,gneiss
dirty schist
second twin,twin,twin
constant 42 metres
guarded http://example.org
ranged 50
word slate;more
both usr/share/dict
copies shale
listed flint,chalk
summed 1500,2700
keyword fast,pumice
doubled jasper
"""
LONG = b"x" * 300


@pytest.fixture(scope="module")
def shapes(tmp_path_factory):
    with recorded(tmp_path_factory.mktemp("shapes"), "slot_shapes.c", stdin=SEED) as recording:
        yield recording


@pytest.mark.parametrize(
    ("function", "values", "printed"),
    [
        ("serve", {"req->path": LONG, "req->port": -7}, LONG + b":-7"),
        ("use_globals", {"title": b"Daily", "level": 1 << 40}, b"Daily:1099511627776"),
        ("greet", {"user->name": b"bartholomew", "user->age": 101}, b"bartholomew:101:~"),
        ("greet", {"user->name": LONG}, LONG[:15] + b":34:~"),
        ("whole_line", {"line": b"#" + LONG}, b"#" + LONG),
        ("second", {"word": b"other"}, b"other"),
        ("guarded", {"url": b"http://a.b.c.org"}, b"http://a.b.c.org"),
        ("ranged", {"percent": 75}, b"75"),
        ("both", {"base": b"words"}, b"usr/share/words:words"),
        ("copies", {"one": LONG}, LONG + b":" + LONG),
        ("listed", {"words[1]": LONG}, LONG),
        ("summed", {"numbers[1]": 5}, b"1505"),
        ("keyword", {"text": b"ash"}, b"fast:ash"),
        ("doubled", {"text": LONG}, 2 * LONG),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_changed_values_come_back_through_the_whole_program(shapes, function, values, printed):
    assert b"<%s>" % printed in shapes.lift(shapes.unit(function), values).output


@pytest.mark.parametrize("value", [b"z", LONG], ids=["shorter", "longer"])
@pytest.mark.parametrize(
    ("function", "was"),
    [
        ("counted", b"pebble"),
        ("between", b"granite"),
        ("flexible", b"basalt"),
        ("stored", b"marble"),
        ("indexed", b"quartz"),
        ("scan", b"gneiss"),
        ("unterminated", b"schist"),
    ],
)
def test_a_value_without_a_terminator_is_the_only_slot_and_changes_its_size(shapes, function, was, value):
    unit = shapes.unit(function)
    (slot,) = shapes.slots(unit).values()
    assert slot.recorded == was
    assert b"<%s>" % value in shapes.lift(unit, {slot.name: value}).output


def test_a_value_that_only_happens_to_be_in_the_input_is_no_slot(shapes):
    assert shapes.slots(shapes.unit("constant")) == {}


def test_the_right_one_of_equal_substrings_is_picked(shapes):
    (span,) = shapes.slots(shapes.unit("second"))["word"].spans
    assert span.start == SEED.index(",twin,") + 1


def test_a_length_and_a_capacity_are_companions(shapes):
    unit = shapes.unit("stored")
    assert [companion.name for companion in unit.slots[0].companions] == ["vector->size"]
    assert [capacity.name for buffer in unit.buffers for capacity in buffer.capacities] == ["vector->capacity"]


def test_a_token_is_kept_free_of_its_separators_and_of_nothing_else(shapes):
    assert set(shapes.slots(shapes.unit("word_only"))["word"].domain.excluded) - {0} == set(b" ;\n")


def test_a_range_is_learnt_to_its_very_bounds(shapes):
    domain = shapes.slots(shapes.unit("ranged"))["percent"].domain
    assert (domain.low, domain.high) == (20, 75)


def test_a_keyword_and_an_extension_that_the_caller_insists_on_are_learnt(shapes):
    domain = shapes.slots(shapes.unit("guarded"))["url"].domain
    assert (domain.prefix, domain.suffix) == (len("http://"), len(".org"))


def test_substring_matching_takes_coincidences_for_slots(bench):
    bench.build("slot_shapes.c")
    bench.record(stdin="constant 42 metres\n", options=["--matching=substring", "--function=constant"])
    assert [(slot["name"], slot["confirmed"]) for slot in bench.units("constant")[0]["slots"]] == [("count", False)]
