"""`scenarios`: variants of the study."""

from typing import Annotated, Any

from pydantic import AfterValidator

from lexisflow.study.fields import Name

#: What the unchanged study is called beside its scenarios.
MAIN = "main"


def _distinct(scenarios: dict[str, Any]) -> dict[str, Any]:
    # They name folders, and some file systems ignore case.
    if len({MAIN, *map(str.lower, scenarios)}) <= len(scenarios):
        raise ValueError(f"Scenarios need names that differ from each other and from '{MAIN}'.")
    return scenarios


#: For each scenario, the dotted keys of the study that it changes, and their values.
Scenarios = Annotated[dict[Name, dict[str, Any]], AfterValidator(_distinct)]
