"""The JSON Schema, against study files as an editor reads them."""

import json
import re

import pytest
import yaml
from jsonschema import Draft202012Validator
from support.reference import reference_folder
from support.studies import CHECKOUT, REGISTER

from lexisflow.study import Study, parse_study
from lexisflow.study.analysis_types import TYPES
from lexisflow.study.loading import parse_yaml

SCHEMA = Study.model_json_schema()
VALIDATOR = Draft202012Validator(SCHEMA)
STUDIES = [
    # An example that is a package has a type that the schema lacks until it is installed.
    *(
        x
        for x in sorted(CHECKOUT.glob("examples/*/study.yaml"))
        if not any(x.parent.glob("*.toml"))
    ),
    CHECKOUT / "config" / "config.yaml",
    CHECKOUT / "src" / "lexisflow" / "cli" / "starter" / "study.yaml",
]
BLOCKS = {
    f"{page.name}-{number}": block
    for page in [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md"))]
    for number, block in enumerate(
        re.findall(r"^```yaml\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)
    )
}


def test_the_workflow_ships_the_schema():
    shipped = CHECKOUT / "workflow" / "schemas" / "study.schema.json"
    assert json.loads(shipped.read_text("utf-8")) == SCHEMA, "run `make docs`"


def as_an_editor_reads(text):
    """With YAML's own numbers, truth values and infinity, and dates as text."""
    return json.loads(json.dumps(yaml.safe_load(text), default=str))


def problems(content):
    return [f"{error.json_path}: {error.message}" for error in VALIDATOR.iter_errors(content)]


def is_of_analyses(content):
    return all(isinstance(item, dict) and item.get("type") in TYPES for item in content.values())


def test_it_is_a_valid_schema_that_describes_every_key():
    Draft202012Validator.check_schema(SCHEMA)
    for mapping in [SCHEMA, *SCHEMA["$defs"].values()]:
        for key, field in mapping["properties"].items():
            assert key == "type" or field.get("description"), (mapping["title"], key)


@pytest.mark.parametrize("file", STUDIES, ids=lambda file: file.parent.name)
def test_it_accepts_the_projects_studies(file):
    assert problems(as_an_editor_reads(file.read_text(encoding="utf-8"))) == []


def test_it_accepts_the_reference_studies():
    files = list((reference_folder().parent / "studies").glob("*/study.yaml"))
    assert files
    for file in files:
        assert problems(as_an_editor_reads(file.read_text(encoding="utf-8"))) == []


@pytest.mark.parametrize(
    ("old", "new", "is_valid"),
    [
        ("[I63]", "[250, 1.10, NO]", True),
        ("[I63]", "410, where: {type: 1, main: true, year: {at_least: 2000}}", True),
        ("strata: [age, sex]", "strata: age, compare: [1, 0], methods: score", True),
        ("lasts: 30 days", "lasts: 30 days, grace: 0", True),
        ("strata:", "stata:", False),
        ("strata: [age, sex]", "methods: [scor]", False),
        ("type: rate_ratio", "type: apc", False),
        ("by: 10}", "by: ten}", False),
        ("absorbing: true", "absorbing: [true]", False),
    ],
)
def test_it_tells_other_spellings_from_mistakes(old, new, is_valid):
    text = (REGISTER / "study.yaml").read_text()
    assert old in text
    assert (problems(as_an_editor_reads(text.replace(old, new, 1))) == []) == is_valid


@pytest.mark.parametrize("name", BLOCKS)
def test_it_accepts_what_the_docs_show(name):
    content = as_an_editor_reads(BLOCKS[name])
    content = {"analyses": content} if is_of_analyses(content) else content
    if "cohort" in content:
        content["cohort"].setdefault("source", "persons")
    assert problems({"sources": {}} | content) == []


@pytest.mark.parametrize("page", ["rates", "apc", "ratios", "case-control", "multistate"])
def test_the_analyses_in_the_docs_fit_the_demo(page):
    study = parse_yaml((CHECKOUT / "config" / "config.yaml").read_text(), "demo")
    study["sources"] |= {name: {"path": "x.csv"} for name in ("national", "cancers", "census")}
    study["tables"]["yearly"]["by"] = "sex"
    shown = [parse_yaml(BLOCKS[name], name) for name in BLOCKS if name.startswith(f"{page}.md")]
    study["analyses"] = {k: x for block in shown for k, x in block.get("analyses", block).items()}
    assert parse_study(study).analyses
