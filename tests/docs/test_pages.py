import os
import pkgutil
import re
import runpy
import sys
from importlib import import_module
from pathlib import Path

import pytest
from matplotlib import pyplot
from support.studies import CHECKOUT

import lexisflow

DOCS = CHECKOUT / "docs"
PAGES = {"README.md": CHECKOUT / "README.md"} | {
    page.relative_to(DOCS).as_posix(): page for page in sorted(DOCS.rglob("*.md"))
}
TEXTS = {name: page.read_text(encoding="utf-8") for name, page in PAGES.items()}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", TEXTS[page], re.DOTALL | re.MULTILINE)


# The tutorial's Python needs its commands, and runs with them.
@pytest.mark.parametrize("page", [x for x in PAGES if blocks(x, "python") and x != "tutorial.md"])
def test_a_pages_python_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    namespace = {}
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), namespace)
    pyplot.close("all")
    assert namespace.keys() > {"__builtins__"}


@pytest.mark.parametrize("page", PAGES)
def test_a_pages_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", TEXTS[page], flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        file = PAGES[page].parent / target if target else PAGES[page]
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    assert set(re.findall(r"\(docs/([\w/-]+\.md)", TEXTS["README.md"])) == PAGES.keys() - {
        "README.md"
    }


def test_the_study_file_reference_is_that_of_the_schema():
    reference_page = runpy.run_path(str(DOCS / "study_file.py"))["reference_page"]
    assert TEXTS["study-file.md"] == reference_page(), "run `make docs`"


def test_the_study_file_reference_describes_shared_keys_once_and_apart():
    own, shared = TEXTS["study-file.md"].split("\n## Shared keys\n")
    for row in ("| `by` | number above 0 | required |", "| `prefixes` |", "| `table` | name |"):
        assert row in shared and row not in own
    for place in ("`tables.NAME`", "`design.match`"):
        assert "(#evenly-spaced-breaks)" in own.split(f"# {place}\n")[1].split("\n#")[0]


def test_every_python_name_for_an_r_function_exists():
    names = set(re.findall(r"`(lexisflow(?:\.\w+)+)", TEXTS["from-r.md"]))
    assert len(names) > 100
    for name in names:
        owner, _, attribute = name.rpartition(".")
        found = pkgutil.resolve_name(owner)
        assert hasattr(found, attribute) or attribute in found.__dataclass_fields__, name


@pytest.mark.parametrize("package", [name for name in lexisflow.__all__ if name.islower()])
def test_the_docs_describe_every_public_name(package):
    words = set(re.findall(r"\w+", "".join(TEXTS.values())))
    public = getattr(lexisflow, package)
    if hasattr(public, "__path__"):
        assert set(import_module(f"lexisflow.{package}").__all__) - words == set()
    assert package in words
