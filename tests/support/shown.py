"""Holds the output that a page shows to that of a run. `make docs` rewrites it instead.

A page marks each piece with `<!-- KIND: WHAT -->` before it, and `<!-- end -->` after it:

    findings: analyses/smr 1 3; analyses/other   those findings, or all and the main cautions
    figure: analyses/smr/estimates smr           that figure, kept as figures/smr.svg
    text: NAME                                   a text that the test hands over
"""

import json
import os
import re
import shutil
from contextlib import contextmanager, nullcontext
from unittest.mock import patch

from support.drawing import blank

IS_REWRITING = bool(os.environ.get("LEXISFLOW_REWRITE_DOCS"))
MARKED = re.compile(r"^(<!-- (\w+): ([^\n]+) -->\n).*?^(?=<!-- end -->)", re.DOTALL | re.MULTILINE)


@contextmanager
def without_drawing(*, report=False):
    """Blank figures, and no full report unless it is asked for. Rewriting draws everything."""
    if IS_REWRITING:
        yield
        return
    skipped = nullcontext() if report else patch("lexisflow.pipeline.steps.report.run")
    with blank(".svg", ".pdf"), skipped:
        yield


def table(headings, rows):
    """In Markdown, with all columns but the first aligned as numbers."""
    lines = [headings, ["---"] + ["--:"] * (len(headings) - 1), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def summary(folder):
    return json.loads((folder / "analysis.json").read_text(encoding="utf-8"))


def _findings(results, wanted):
    lines = []
    for folder, *numbers in map(str.split, wanted.split(";")):
        found = summary(results / folder)
        assert found["findings"], folder
        chosen = [found["findings"][int(number) - 1] for number in numbers]
        lines += chosen or found["findings"] + [f"Caution: {x}" for x in found["main_cautions"]]
    return "\n>\n".join(f"> {line}" for line in lines)


def _figure(results, wanted, page):
    path, name = wanted.split()
    made, kept = results / f"{path}.svg", page.parent / "figures" / f"{name}.svg"
    if IS_REWRITING:
        kept.parent.mkdir(exist_ok=True)
        shutil.copyfile(made, kept)
    assert made.exists() and kept.exists()
    caption = summary(made.parent)["figures"][made.stem]
    return f"![{made.stem.replace('_', ' ').capitalize()}](figures/{kept.name})\n\n*{caption}*"


def assert_shows(page, results, **texts):
    def filled(found):
        mark, kind, wanted = found.groups()
        make = {
            "findings": lambda: _findings(results, wanted),
            "figure": lambda: _figure(results, wanted, page),
            "text": lambda: texts.pop(wanted),
        }
        return f"{mark}{make[kind]()}\n\n"

    shown = page.read_text(encoding="utf-8")
    current, count = MARKED.subn(filled, shown)
    assert count and not texts
    if IS_REWRITING:
        page.write_text(current, encoding="utf-8")
    else:
        assert shown == current, "run `make docs`, and read what it changes"
