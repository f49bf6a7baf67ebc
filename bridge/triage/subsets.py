"""Finds few of an entry's changed slots that have the same effect as all of them."""

from collections.abc import Callable


def smallest_subsets(
    whole: frozenset[int], which_suffice: Callable[[list[frozenset[int]]], list[frozenset[int]]]
) -> list[frozenset[int]]:
    """Each member that suffices alone, or else one small subset, or none. It asks twice at most, as each is a fork."""
    if len(whole) < 2:
        return []
    singles = [frozenset([member]) for member in sorted(whole)]
    found = which_suffice(singles + [whole - single for single in singles if len(whole) > 2])
    if not found or len(found[0]) == 1:
        return [subset for subset in found if len(subset) == 1]
    # Members that can each be left out may stand in for one another, so ever fewer of them are.
    needless = [member for subset in found for member in whole - subset]
    return which_suffice([whole - set(needless[:count]) for count in range(len(needless), 0, -1)])[:1] or found[:1]
