"""Matching a code list against the distinct codes of a source."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence

from lexisflow.study.codes import CodeSet, is_range, range_ends

#: Sorts after whatever a code goes on with.
_ANY_ENDING = "\U0010ffff"
_MOST_NAMED = 10


def matching_codes(
    codes: CodeSet | list[str], present: Sequence[str], spell: Callable[[str], str]
) -> tuple[set[str], list[tuple[str, bool]]]:
    """Those of the sorted codes `present` that match, and whether each item of the list finds any.

    `spell` writes a code as `present` does.
    """
    listed = CodeSet.model_construct(prefixes=codes) if isinstance(codes, list) else codes
    spans = [(item, spell(item), spell(item)) for item in listed.exact]
    ranges = set(listed.ranges)
    for item in (*listed.prefixes, *listed.ranges):
        low, high = range_ends(item) if item in ranges or is_range(item) else (item, item)
        spans.append((item, spell(low), spell(high) + _ANY_ENDING))
    matched, found = set() if spans else set(present), []
    for item, low, high in spans:
        within = present[bisect_left(present, low) : bisect_right(present, high)]
        matched.update(within)
        found.append((item, bool(within)))
    if excluded := getattr(listed, "exclude", None):
        unwanted, found_too = matching_codes(excluded, present, spell)
        return matched - unwanted, found + found_too
    return matched, found


def some_codes(items: Sequence[str]) -> str:
    """The end of a warning that `items` match nothing: the first few, and what to do."""
    named = ", ".join(items[:_MOST_NAMED])
    if len(items) > _MOST_NAMED:
        named += f" or {len(items) - _MOST_NAMED:,} more"
    ranges = " A range of numbers goes under `ranges`." * any("-" in item for item in items)
    return f"{named}. Check the spelling against the source's.{ranges}"
