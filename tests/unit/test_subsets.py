"""Which of an entry's changed slots are lifted."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.triage.subsets import smallest_subsets


def chosen(count, *ways):
    """The effect comes with all the slots of any one of the `ways`. Returns the subsets, and the number of forks."""
    asked = []

    def which_suffice(subsets):
        asked.append(subsets)
        return [subset for subset in subsets if any(way <= subset for way in ways)]

    return smallest_subsets(frozenset(range(count)), which_suffice), len(asked)


@pytest.mark.parametrize(
    ("count", "ways", "subsets", "forks"),
    [
        pytest.param(1, [{0}], [], 0, id="one slot"),
        pytest.param(2, [{1}], [{1}], 1, id="one of two"),
        pytest.param(5, [{1}, {3}], [{1}, {3}], 1, id="each alone"),
        pytest.param(2, [{0, 1}], [], 1, id="both"),
        pytest.param(4, [{0, 1, 2, 3}], [], 1, id="all"),
        pytest.param(6, [{1, 4}], [{1, 4}], 2, id="a pair"),
        pytest.param(4, [{0, 1}, {0, 3}], [{0, 3}], 2, id="a slot with either of two"),
    ],
)
def test_the_slots_that_do_not_matter_are_left_out(count, ways, subsets, forks):
    assert chosen(count, *ways) == (subsets, forks)


WAYS = st.sets(st.integers(0, 6), min_size=1, max_size=6)


@given(WAYS)
def test_where_one_set_of_slots_is_needed_just_that_is_found(way):
    assert chosen(7, way)[0] == [way]


@given(st.lists(WAYS, min_size=1, max_size=4))
def test_each_subset_is_smaller_and_has_the_effect_and_two_forks_are_enough(ways):
    subsets, forks = chosen(7, *ways)
    assert subsets and forks <= 2
    assert all(len(subset) < 7 and any(way <= subset for way in ways) for subset in subsets)
