"""Corrections of how lines are written: their punctuation, and how far they are indented."""

import re
from collections.abc import Iterator
from itertools import pairwise
from statistics import mode

from lexisflow.study.encodings import CURLY_QUOTES
from lexisflow.study.mistakes.edits import Correction
from lexisflow.study.mistakes.places import Mistake

_KEY = re.compile(r"[\w.+-]+: +")
_NEXT_KEY = re.compile(r", *(?:[\w.+-]+:|$)| +#")
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
#: How many lines below the opening of a bracket its fault is looked for.
_MOST_LINES = 8
_MOST_MOVES = 16
#: What is said of a key that stands in the wrong section, or of the section that lacks it.
_MISPLACED = re.compile(
    r"is unknown|is missing|takes keys|has no value|needs a `type`|split\.(by|outcome)"
)
#: A pattern, what takes its place, and the cause.
_SLIPS = (
    (r"^[ \t]*\t[ \t]*", "  ", None),
    (r"^[ \t]*\t[ \t]*", lambda found: found[0].replace("\t", "  "), None),
    (r"^[ \t]*\t[ \t]*", lambda found: found[0].replace("\t", "    "), None),
    (r"(?<=\S)\t+", " ", None),
    (f"[{CURLY_QUOTES}]", "", "This line has curly quotes, as Word makes them. It needs none."),
    (r'"([^"]*\\[^"]*)"', lambda found: found[0].replace("\\", "/"), None),
    (r"(\b[a-z_]\w+):(?![ /\\]|$)", r"\1: ", "A colon needs a space after it."),
    (r"(^ *|[{,] *)([\w.]+) *(?:=|<-) *", r"\1\2: ", "A key takes a colon and a space, not `=`."),
    (r"^( *\w+)( +[^: ].*|)$", r"\1:\2", "A key needs a colon after it."),
    (r"(?<=[^\s,{:-]);? +(?=\w+: )", ", ", "Inside { }, a comma must stand between two keys."),
    (r"(?<=: )c?\(([^()]*)\)", r"[\1]", "A list is written in square brackets."),
    (r"(?<=: )\{([^{}:]*)\}", r"[\1]", "A list is written in square brackets, not in { }."),
    (r"(?<=: )\[([^][]*: [^][]*)\]", r"{\1}", "Keys with values are written in { }, not in [ ]."),
    (r"^( *)- (?=\w+:)", r"\1", "A dash marks an item of a list, and this is a key."),
    (r"(?<=: )([1-9]\d{0,2}),(000)\b(?:,(000))?", r"\1\2\3", "A number has no commas in it."),
    (r"(?<=: )(\d+),(\d\d?)(?= *(?:[,}#a-z]|$))", r"\1.\2", "Decimals take a point, not a comma."),
)


def punctuation(mistake: Mistake) -> Iterator[Correction]:
    """Quotes, brackets, colons and commas."""
    for index in _near(mistake):
        line = mistake.lines[index]
        code, comment = re.split(r"(?=(?<!\S)#)|$", line, maxsplit=1)
        for new, cause in _repunctuated(code.rstrip(), mistake):
            lines = mistake.lines.copy()
            lines[index] = new + code[len(code.rstrip()) :] + comment
            yield Correction("\n".join(lines), cause=cause)
    if "\t" in mistake.text:
        yield Correction(mistake.text.expandtabs(2), "Replace each tab with two spaces:")


def _near(mistake: Mistake) -> list[int]:
    """Text that cannot be read is often noticed a line late, or where a bracket opened."""
    if mistake.line is None:
        return []
    if mistake.problem.line is None:
        return [mistake.line]
    filled = _filled(mistake.lines)
    later = [index for index in filled if index > mistake.line][:_MOST_LINES]
    is_open = bool(_unclosed(mistake.lines[mistake.line]))
    return [mistake.line, *[i for i in filled if i < mistake.line][-1:], *later * is_open]


def _repunctuated(line: str, mistake: Mistake) -> Iterator[tuple[str, str | None]]:
    for pattern, new, cause in _SLIPS:
        yield re.sub(pattern, new, line), cause
    if closers := _unclosed(line):
        cause = f"A bracket opens on this line and is never closed with {closers[0]}."
        for found in _NEXT_KEY.finditer(line):
            yield line[: found.start()] + closers[0] + line[found.start() :], cause
        yield re.sub(r"(?=\}+$)|$", closers[0], line, count=1), cause
        yield line + closers, cause
    for quote in "\"'":
        if line.count(quote) % 2:
            yield line.replace(quote, ""), None
    for start, stop in _plain_values(line):
        before, value, after = line[:start], line[start:stop], line[stop:]
        items = re.split(r" *[,;] *| +(?=[A-Z]+\d)", value)
        if len(items) > 1 and all(re.fullmatch(r"[\w.*+-]+", item) for item in items):
            cause = "Several values need square brackets around them, and commas between them."
            yield f"{before}[{', '.join(items)}]{after}", cause
        quoted = "'" + value.replace("'", "''") + "'" if set(value) & set('"\\') else f'"{value}"'
        if "," in value and ("(" in value or before.endswith("name: ")):
            cause = "Inside { }, a comma ends a value. So a value with commas needs quotes."
            yield before + quoted + after, cause
        elif mistake.problem.line is not None and re.search(r"^[*%@`!&]|\[", value):
            yield before + quoted + after, None
    if title := re.fullmatch(r"( *(?:- )?name: +)([^\"]*: [^\"]*)", line):
        yield f'{title[1]}"{title[2]}"', "Text with a colon in it needs quotes."
    if "as one code" in mistake.problem.text:
        yield re.sub(r"(?<=\w)(?:; *| +)(?=[A-Z]+\d)", ", ", line), None


def _plain_values(line: str) -> Iterator[tuple[int, int]]:
    """Where each value without quotes or brackets around it was meant to start and stop."""
    for key in _KEY.finditer(line):
        start = stop = key.end()
        if line[start : start + 1] in "[{\"'":
            continue
        depth = 0
        while stop < len(line) and (
            depth or not (line[stop] in "]}" or _NEXT_KEY.match(line, stop))
        ):
            depth += (line[stop] in "([") - (line[stop] in ")]")
            stop += 1
        yield start, len(line[:stop].rstrip())


def _unclosed(line: str) -> str:
    """The brackets that would close those left open, the innermost first."""
    waiting: list[str] = []
    for sign in line:
        if sign in _CLOSERS:
            waiting.insert(0, _CLOSERS[sign])
        elif sign in waiting:
            waiting.remove(sign)
    return "".join(waiting)


def indentation(mistake: Mistake) -> Iterator[Correction]:
    """The line at fault or a neighbour, moved in or out, alone or with the lines beneath it."""
    if mistake.line is None or not (
        mistake.problem.line or _MISPLACED.search(str(mistake.problem))
    ):
        return
    lines, filled = mistake.lines, _filled(mistake.lines)
    if mistake.line not in filled:
        return
    depths = [_depth(lines[index]) for index in filled]
    steps = [below - above for above, below in pairwise(depths) if below > above]
    step = mode(steps) if steps else 2

    def oddness(move: tuple[range, int]) -> tuple[int, int]:
        """Several moves may load. The likeliest leaves the steps even, and moves the fewest."""
        moved, depth = move
        new = [old + (depth - depths[moved[0]]) * (i in moved) for i, old in enumerate(depths)]
        return sum(b > a and b - a != step for a, b in pairwise(new)), len(moved)

    moves = sorted(_moves(depths, filled.index(mistake.line), step), key=oddness)
    for moved, depth in moves[:_MOST_MOVES]:
        yield _moved(lines, filled, depths, moved, depth)


def _moves(depths: list[int], at: int, step: int) -> Iterator[tuple[range, int]]:
    """Runs of lines near line `at`, each with a depth that its first might have."""
    last = len(depths) - 1
    above = max(at - 1, 0)
    for first in dict.fromkeys(
        [at, above, *_parents(depths, above, depths[above]), min(at + 1, last)]
    ):
        own, after = depths[first], range(first + 1, last + 1)
        block = next((i for i in after if depths[i] <= own), last + 1)
        levels = {
            *depths[max(first - _MOST_LINES, 0) : block + 1],
            0,
            own + step,
            max(own - step, 0),
        }
        for depth in sorted(levels - {own}, key=lambda level: (abs(level - own), -level)):
            yield from ((range(first, end), depth) for end in dict.fromkeys([first + 1, block]))
        # Several keys may have lost their indent together.
        level = next((i for i in after if depths[i] < own), last + 1)
        for end in range(block + 1, min(level, block + _MOST_LINES) + 1):
            yield range(first, end), own + step


def _moved(
    lines: list[str], filled: list[int], depths: list[int], moved: range, depth: int
) -> Correction:
    shift, new = depth - depths[moved[0]], lines.copy()
    for index in moved:
        new[filled[index]] = " " * (depths[index] + shift) + lines[filled[index]].lstrip(" ")
    key = _key_of(lines[filled[moved[0]]])
    parents = [lines[filled[index]] for index in _parents(depths, moved[0], depth)]
    cause = (
        f"`{key}` seems to be indented too {'little' if shift > 0 else 'far'}. The spaces at the "
        "start of a line say which key above it the line belongs to."
    )
    lead = "If it belongs to no other key, start it at the margin:"
    if parents:
        relation = "with" if parents[0].lstrip().startswith("-") else "under"
        lead = f"If it belongs {relation} `{_key_of(parents[0])}`, start it with {depth} spaces:"
    return Correction("\n".join(new), lead, cause)


def _parents(depths: list[int], at: int, depth: int) -> list[int]:
    """The lines that one at this place and depth stands under, the nearest first."""
    found = []
    for index in reversed(range(at)):
        if depths[index] < depth:
            found.append(index)
            depth = depths[index]
    return found


def _key_of(line: str) -> str:
    return line.strip(" -").partition(":")[0]


def _depth(line: str) -> int:
    return len(line) - len(line.lstrip(" "))


def _filled(lines: list[str]) -> list[int]:
    """The lines that hold more than a comment."""
    return [index for index, line in enumerate(lines) if line.strip()[:1] not in ("", "#")]
