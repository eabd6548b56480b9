"""Lists, conditions and choices of records, in words for the methods text."""

from collections.abc import Iterable, Iterator

from lexisflow.core.codes import is_range, range_ends, stem
from lexisflow.study.codes import CodeList, CodeSet
from lexisflow.study.fields import years
from lexisflow.study.sections.selections import History, Lookup, Pick, Selection
from lexisflow.study.where import Condition, Where

_MOST_LISTED = 8
_NUMBER_BOUNDS = {"at_least": "at least", "at_most": "at most", "above": "above", "below": "below"}
_DATE_BOUNDS = {
    "at_least": "on or after",
    "at_most": "on or before",
    "above": "after",
    "below": "before",
}


def in_words(items: Iterable[object], last: str = "and") -> str:
    """A whole list as in a sentence: "a, b and c"."""
    words = list(map(str, items))
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def in_short(items: Iterable[object], last: str = "or") -> str:
    """As `in_words`, but a long list from the study file is cut short, and says where it is."""
    words = list(map(str, items))
    if len(words) > _MOST_LISTED:
        more = len(words) - _MOST_LISTED + 1
        words = [*words[: _MOST_LISTED - 1], f"{more:,} more (listed in provenance.json)"]
    return in_words(words, last)


def number(value: float) -> str:
    """A number from the study file, with all its digits."""
    return f"{value:.15g}"


def ordinal(nth: int) -> str:
    """first, second, third, 4th, 21st."""
    if nth <= 3:
        return ("first", "second", "third")[nth - 1]
    endings = {} if nth % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}
    return f"{nth}{endings.get(nth % 10, 'th')}"


def conditions(*wheres: Where) -> str:
    """A clause such as "where a was 1 or 2 and b was above 3" after a space, or nothing."""
    tests = [
        f"{column} {test}"
        for where in wheres
        for column, condition in where.items()
        for test in _tests(condition)
    ]
    return f" where {' and '.join(tests)}" if tests else ""


def _tests(condition: Condition) -> Iterator[str]:
    if condition.one_of:
        yield f"was {in_short(condition.one_of)}"
    if condition.none_of:
        or_missing = "missing or " if condition.missing is None else ""
        yield f"was {or_missing}other than {in_short(condition.none_of, 'and')}"
    if condition.starts_with:
        yield f"started with {in_short(condition.starts_with)}"
    words = _DATE_BOUNDS if condition.kind == "date" else _NUMBER_BOUNDS
    for key in condition.bounds:
        yield f"was {words[key]} {getattr(condition, key)}"
    if condition.missing is not None:
        yield "was missing" if condition.missing else "was not missing"


def _codes(codes: CodeSet | list[str]) -> str:
    """What is true of a matching code."""
    listed = CodeSet.model_construct(prefixes=codes) if isinstance(codes, list) else codes
    ranges = [*filter(is_range, listed.prefixes), *listed.ranges]
    starts = [prefix for prefix in listed.prefixes if not is_range(prefix)]
    # Without its dot, an x may be a letter of the code.
    starts = [stem(prefix, ignores_case=False) for prefix in starts]
    starts += ["any of {} to {}".format(*range_ends(item, ignores_case=False)) for item in ranges]
    tests = [f"started with {in_short(starts)}"] if starts else []
    tests += [f"was {in_short(listed.exact)}"] if listed.exact else []
    return ", or ".join(tests)


def _with_codes(codes: CodeSet | list[str] | None) -> str:
    if not codes:
        return ""
    wanted = f" with a code that {tests}" if (tests := _codes(codes)) else " with any code"
    if isinstance(codes, CodeList) and codes.exclude:
        return f"{wanted} (other than one that {_codes(codes.exclude)})"
    return wanted


def sources(selection: Selection) -> str:
    """Where its records are, and which of them match: "in “a” with a code that …, or in “b”"."""

    def rows(pick: Pick) -> str:
        dated = f" (dated by “{pick.date}”)" if pick.date else ""
        tested = conditions(selection.where, pick.where)
        return f"in “{pick.name}”{dated}{_with_codes(pick.codes)}{tested}"

    return ", or ".join(map(rows, selection.picks))


def record(lookup: Lookup) -> str:
    """One of its records, without an article. The noun takes "a"."""
    if lookup.event:
        return f"recorded {in_words(lookup.event, 'or')}"
    if lookup.drug:
        return f"purchase of {in_words(lookup.drug, 'or')}"
    return f"record {sources(lookup)}"


def window(history: History) -> str:
    """When its records count."""
    has_past = history.look_back is None or years(history.look_back)
    past = f"in the {history.look_back}" if history.look_back else "at any time"
    times = [f"{past} before the day of entry"] if has_past else []
    if history.entry_day or history.look_ahead is not None:
        times.append("on that day" if has_past else "on the day of entry")
    if years(history.look_ahead or "0"):
        times.append(f"up to {history.look_ahead} after it")
    return in_words(times, "or")
