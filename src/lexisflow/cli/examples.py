"""The worked studies of the docs, which `lexisflow init --example` writes."""

import runpy
import shutil
from pathlib import Path
from typing import Literal

from lexisflow.core.errors import LexisflowError
from lexisflow.core.workflow import shipped

#: Their folders in examples/. pyproject.toml lists their files for the wheel.
Example = Literal["smr", "dose_and_lag", "two_drugs", "vaccine", "apc", "cancer_register"]
STUDY, MAKER, DATA = "study.yaml", "make_register.py", "register"


def write_example(name: Example, folder: Path) -> None:
    """Write the study, the script that makes its data, and the data."""
    for taken in (folder / x for x in (STUDY, MAKER, DATA)):
        if taken.exists():
            raise LexisflowError(
                f"{taken} exists already, and would be lost. Choose another folder."
            )
    source = shipped("examples") / name
    folder.mkdir(parents=True, exist_ok=True)
    runpy.run_path(str(source / MAKER))["write_register"](folder / DATA)
    for file in (MAKER, STUDY):
        shutil.copyfile(source / file, folder / file)
