"""How codes are spelled, and which of them a prefix or a range takes."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence

DASH = re.compile(r"\s*[-–]\s*")
#: Only this much is taken for a range unasked, since NDC and LOINC codes hold hyphens too.
_EVIDENT_RANGE = re.compile(
    r"[A-Za-z]+[0-9][\w.*%]*\s*[-–]\s*[A-Za-z]+[0-9][\w.*%]*"
    r"|(?=.*[xX*%])[0-9]{3}[0-9.xX*%]*\s*[-–]\s*[0-9]{3}[0-9.xX*%]*"
)
#: Endings that stand for any digits: I60.x, 250.0X, I60.-, I60* and I60%.
_OPEN_ENDING = re.compile(r"(.*\w)(?:\.[xX]+|\.-|\.?[*%])|(.*[0-9]\.[0-9]+)[xX]+")
#: Without a dot only a small x after capitals does, since L01X and C10AX are ATC codes.
_UNDOTTED_ENDING = re.compile(r"([A-Z0-9]{2,})x+")
#: An x between the dot and a digit, as in 250.x0, stands for one character.
_INNER_X = re.compile(r"([A-Za-z]?[0-9]+\.[0-9]*)([xX]+)([0-9]\w*)")
#: Sorts after whatever a code goes on with.
_ANY_ENDING = "\U0010ffff"


def normal_code(code: str) -> str:
    """`code` in upper case, without dots or spaces, so that `i21.0` is `I210`."""
    # 250.0 is a code of ICD-9, but 4112343.0 is a whole number that was stored as a float.
    code = re.sub(r"^([0-9]{4,})[.,]0+$", r"\1", code.strip())
    return "".join(code.upper().replace(".", "").split())


def stem(prefix: str, *, ignores_case: bool = True) -> str:
    """`prefix` without an ending that stands for any digits, so that `I60.x` is `I60`."""
    found = _OPEN_ENDING.fullmatch(prefix)
    if not found and ignores_case:
        found = _UNDOTTED_ENDING.fullmatch(prefix)
    return found[found.lastindex or 0] if found else prefix


def range_ends(text: str, *, ignores_case: bool = True) -> tuple[str, str]:
    """The first and the last prefix of a range such as `I60-I64` or `I60.x-I64.x`."""
    ends = DASH.split(text)
    if len(ends) != 2 or not all(map(normal_code, ends)):
        raise ValueError(f"'{text}' is not a range. Write it as I60-I64.")
    if ignores_case and all(re.fullmatch(r"[A-Za-z]?[0-9]+[xX]+", end) for end in ends):
        ends = [end.rstrip("xX") for end in ends]
    return stem(ends[0], ignores_case=ignores_case), stem(ends[1], ignores_case=ignores_case)


def is_range(text: str) -> bool:
    """Whether an item among prefixes is a range."""
    return _EVIDENT_RANGE.fullmatch(text) is not None


def checked_range(text: str) -> str:
    """`text`, or a ValueError unless it is a range of prefixes."""
    ends = range_ends(text)
    low, high = map(normal_code, ends)
    # In 174.x-195.8, the digits before the dots are as many.
    widths = {len(end.partition(".")[0]) for end in ends}
    if low.isdigit() and high.isdigit() and len(low) != len(high) and len(widths) > 1:
        raise ValueError(f"Codes are compared as text. Give both ends of '{text}' as many digits.")
    if low[: len(high)] > high:
        raise ValueError(f"The range '{text}' runs backwards. Write both ends in full, low first.")
    return text


def checked_prefix(text: str) -> str:
    """`text`, or a ValueError if it is a range that holds no code."""
    return checked_range(text) if is_range(text) else text


def item_matches(
    item: str, kind: str, present: Sequence[str], spell: Callable[[str], str] = normal_code
) -> Sequence[str]:
    """Those of the sorted codes `present` that an item of the kind exact, prefix or range takes."""

    def between(low: str, high: str) -> Sequence[str]:
        return present[bisect_left(present, low) : bisect_right(present, high)]

    ignores_case = spell("x") == spell("X")
    # Among exact codes a capital X is itself, as in I10.X and T36.0X1A.
    if kind == "exact" and not ("." in item and "x" in item):
        return between(spell(item), spell(item))
    if kind == "range" or is_range(item):
        low, high = map(spell, range_ends(item, ignores_case=ignores_case))
        return between(low, high + _ANY_ENDING)
    if inner := _INNER_X.fullmatch(item):
        start, rest = spell(inner[1]), spell(inner[3])
        after = len(start) + len(inner[2])
        fits = str.__eq__ if kind == "exact" else str.startswith
        return [code for code in between(start, start + _ANY_ENDING) if fits(code[after:], rest)]
    start = stem(item, ignores_case=ignores_case)
    is_whole = kind == "exact" and start == item
    return between(spell(start), spell(start) + ("" if is_whole else _ANY_ENDING))
