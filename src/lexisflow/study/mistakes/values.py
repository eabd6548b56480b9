"""Corrections of a name or a value."""

import re
from collections.abc import Iterator
from itertools import islice, pairwise
from pathlib import PurePosixPath

from yaml import ScalarNode, SequenceNode

from lexisflow.core.errors import nearest, suggested
from lexisflow.study.definitions import LISTED
from lexisflow.study.fields import dates_meant, years
from lexisflow.study.mistakes.edits import (
    Correction,
    replaced,
    with_item,
    with_key,
    with_path,
    without,
    written,
)
from lexisflow.study.mistakes.places import Mistake, descend, entries, word
from lexisflow.study.problems import Problem

_NUMBER = r"\s*(?:\w+\s*=\s*)?(-?[\d.]+)\s*"
_UNITS = {"d": "days", "w": "weeks", "m": "months", "y": "years"}
_MOST_FILES = 2_000


def names(mistake: Mistake) -> Iterator[Correction]:
    """The name that the message suggests, or the list that lacks the name."""
    if not (mistake.named and mistake.root and mistake.entry):
        return
    (node, name), text, message = mistake.named, mistake.text, mistake.problem.text
    if meant := suggested(message):
        new = word(name).sub(lambda _: meant, written(text, node))
        yield Correction(replaced(text, node, new), f"If you mean '{meant}', write:")
    if LISTED in message and not mistake.problem.scenario:
        cohort = descend(mistake.root, "cohort")[0].value
        lead = f"If '{name}' is a column of the cohort's file, list it under `cohort`:"
        yield Correction(with_item(text, cohort, "covariates", name), lead)
    if "table's `split` or `by`" in message and (
        table := entries(mistake.entry.value).get("table")
    ):
        keys = descend(mistake.root, f"tables.{table.value.value}")[0].value
        lead = f"To divide the table by '{name}', write:"
        yield Correction(with_item(text, keys, "by", name), lead)


def files(mistake: Mistake) -> Iterator[Correction]:
    """A file nearby, for a path that leads to none."""
    node = mistake.node
    if not isinstance(node, ScalarNode) or not re.search("[Nn]o file", mistake.problem.text):
        return
    given = PurePosixPath(written(mistake.text, node).strip("'\"").replace("\\", "/"))
    near = (file for pattern in ("*", "*/*") for file in mistake.folder.glob(pattern))
    paths = sorted(x.relative_to(mistake.folder).as_posix() for x in islice(near, _MOST_FILES))
    same_name = [path for path in paths if PurePosixPath(path).name == given.name]
    for path in same_name or filter(None, [nearest(str(given), paths)]):
        yield Correction(replaced(mistake.text, node, path), f"If you mean {path}, write:")


def spellings(mistake: Mistake) -> Iterator[Correction]:
    """Dates, durations, shares, breaks and lists, as they are written in other programs."""
    if mistake.entry is None or mistake.entry is mistake.root:
        return
    text, value = mistake.text, mistake.entry.value
    if isinstance(value, ScalarNode):
        for new, lead in _respelled(value.value):
            yield Correction(replaced(text, value, new), lead)
        if offered := re.search(r"Its keys are: (.*)\.", mistake.problem.text):
            for key in offered[1].split(", "):
                # Only these can stand alone.
                if key in ("source", "event", "drug", "path", "column", "min_count"):
                    new = f"{{{key}: {written(text, value)}}}"
                    yield Correction(replaced(text, value, new), f"If that is its `{key}`, write:")
        yield from _as_numbers(mistake)
    if "Breaks must increase" in mistake.problem.text and isinstance(value, SequenceNode):
        breaks = {float(x.value.lower().replace(".inf", "inf")): x.value for x in value.value}
        ordered = f"[{', '.join(breaks[each] for each in sorted(breaks))}]"
        yield Correction(replaced(text, value, ordered), "In order, they are:")
    if "Decimal years need" in mistake.problem.text:
        day, end = ("12-31", "end") if "exit" in mistake.problem.path else ("01-01", "start")
        for node in mistake.entry.scalars():
            if re.fullmatch(r"\d{4}", node.value):
                lead = f"If you mean the {end} of {node.value}, write:"
                yield Correction(replaced(text, node, f"{node.value}-{day}"), lead)


def _as_numbers(mistake: Mistake) -> Iterator[Correction]:
    """A list of bands such as 20-49 and 50+, or of times with their unit, as plain numbers."""
    assert mistake.root is not None
    listed = descend(mistake.root, mistake.problem.path.rpartition(".")[0])[0]
    if not isinstance(listed.value, SequenceNode):
        return
    items = [str(item.value) for item in listed.value.value]
    if all(re.fullmatch(r"\d+(?: ?[-–] ?\d+|\+)", item) for item in items):
        ends = [re.findall(r"\d+", item) for item in items]
        if all(len(a) == 2 and int(b[0]) == int(a[1]) + 1 for a, b in pairwise(ends)):
            last = str(int(ends[-1][1]) + 1) if len(ends[-1]) == 2 else ".inf"
            new = f"[{', '.join(end[0] for end in ends)}, {last}]"
            lead = "Give where each band starts, and then where the last one stops:"
            yield Correction(replaced(mistake.text, listed.value, new), lead)
    elif mistake.problem.path.split(".")[-2] in ("times", "within", "age", "since_entry"):
        plain = [re.sub(" ?years?$", "", item) for item in items]
        in_years = list(map(_in_years, plain))
        lead = "These are years already:" if in_years == plain else "Give them in years:"
        yield Correction(replaced(mistake.text, listed.value, f"[{', '.join(in_years)}]"), lead)


def _in_years(item: str) -> str:
    """A duration such as 14 days as a number. Anything else stays as it is."""
    try:
        return f"{years(item):.6g}"
    except ValueError:
        return item


def _respelled(value: str) -> Iterator[tuple[str, str]]:
    dates = dates_meant(value)
    for date in dates:
        yield date.isoformat(), f"If you mean {date.day} {date:%B %Y}, write:"
    if new_year := re.fullmatch(r"(\d{4})-01-01", value):
        yield new_year[1], "This takes years, and a whole year is its 1 January:"
    if dates:
        return
    if time := re.fullmatch(r"([\d.]+) ?(?:([dwmy])(?:|ks?|os?|ths?|rs?))?", value.lower()):
        # A small number without a unit is as likely to be months or years.
        units = (
            [_UNITS[time[2]]]
            if time[2]
            else ["days", "months", "years"][: 3 if len(time[1]) == 1 else 1]
        )
        for unit in units:
            yield f"{time[1]} {unit}", f"If you mean {unit}, write:"
    if share := re.fullmatch(r"(\d\d(?:\.\d+)?) ?%?", value):
        yield f"{float(share[1]) / 100:g}", f"If you mean {share[1]}%, write:"
    steps = re.fullmatch(rf"seq\({_NUMBER},{_NUMBER},{_NUMBER}\)", value)
    if steps and "length" not in value:
        yield f"{{from: {steps[1]}, to: {steps[2]}, by: {steps[3]}}}", "Write:"
    if "~" in value:
        yield value.partition("~")[2].strip(), "Write:"


def keys(mistake: Mistake) -> Iterator[Correction]:
    """The key that the message asks to set, or to remove."""
    if not (mistake.entry and mistake.root) or mistake.problem.scenario:
        return
    text, message = mistake.text, mistake.problem.text
    if asked := re.search(r"(?:Set|Add|needs?) `(\w+): (\w+)`(?:\.|$)", message):
        around = descend(mistake.root, mistake.problem.path.rpartition(".")[0])[0]
        # Another calendar changes every number of the study, which is no correction of a line.
        for entry in (mistake.entry, around, mistake.root) if asked[2] != "epi" else ():
            yield Correction(with_key(text, entry.value, asked[1], asked[2]), "To do so, write:")
    elif unused := re.search(r"not use `(\w+)`\. Remove it|Remove `(\w+)`\.$", message):
        key = unused[1] or unused[2]
        if found := entries(mistake.entry.value).get(key):
            yield Correction(without(text, found), f"To do without `{key}`:")


def paths(mistake: Mistake, study: str | None = None) -> Iterator[Correction]:
    """The whole path of a key that a scenario, or `--set` on the text `study`, names alone."""
    is_variant = study is not None or mistake.problem.scenario
    if not (is_variant and mistake.named and "is unknown" in mistake.problem.text):
        return
    root = Mistake(Problem(""), study, mistake.folder).root if study else mistake.root
    node = mistake.named[0]
    for section, entry in entries(root.value).items() if root else ():
        inner = [f"{section}.{name}" for name in entries(entry.value)]
        for start in [section] if section in ("cohort", "design") else inner:
            lead = f"Name the key by its sections, with dots. For that of {start}, write:"
            yield Correction(replaced(mistake.text, node, f"{start}.{node.value}"), lead)


def readings(mistake: Mistake) -> Iterator[Correction]:
    """Each of two ways to read a file's values, where the message leaves the choice to the user."""
    asked = re.search(r"Set (sources\.\S+) to (\S+) or (\S+)\.(?: |$)", mistake.problem.text)
    if asked and mistake.root:
        for value in asked[2], asked[3]:
            text = with_path(mistake.text, mistake.root, asked[1], value)
            yield Correction(text, f"For {value}, write:")
