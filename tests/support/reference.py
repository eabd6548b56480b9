"""Reference cases and public data, read from the folder that LEXISFLOW_REFERENCE names."""

import json
import math
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
import pytest

_COPIED_CASES = Path(__file__).parents[1] / "data" / "cases"
_SPECIAL = {"Inf": math.inf, "-Inf": -math.inf, "NaN": math.nan}


def reference_folder():
    if not (folder := os.environ.get("LEXISFLOW_REFERENCE")):
        pytest.skip("needs others' data: set LEXISFLOW_REFERENCE to the reference folder")
    return Path(folder)


def dataset(name):
    """A public data set, with R's factors as enums and its dates as dates."""
    folder = reference_folder() / "data"
    about = json.loads((folder / "columns.json").read_text())[name]
    types = {column: pl.Enum(levels) for column, levels in about["factors"].items()}
    types |= dict.fromkeys(about["dates"], pl.Date)
    return pl.read_csv(folder / f"{name}.csv", schema_overrides=types, infer_schema_length=None)


@dataclass(frozen=True)
class Case:
    """A call in R notation, its inputs and the right values."""

    content: dict

    @classmethod
    def named(cls, name):
        """The case "group/name". Those that need no public data are copied into tests/data."""
        path = _COPIED_CASES / f"{name}.json"
        if not path.exists():
            path = reference_folder() / "cases" / f"{name}.json"
        return cls(json.loads(path.read_text()))

    def frame(self, name):
        return pl.DataFrame(self.content["inputs"][name], strict=False)

    def check(self, actual):
        """Assert that `actual` holds every expected value, within the case's tolerance."""
        self._compare(self.content["expect"], actual, "expect")

    def _compare(self, expected, actual, where):
        if isinstance(actual, pl.DataFrame):
            actual = actual.to_dict(as_series=False)
        elif isinstance(actual, pl.Series | np.ndarray | np.generic):
            actual = actual.to_list() if isinstance(actual, pl.Series) else actual.tolist()
        if isinstance(expected, dict):
            for key, value in expected.items():
                assert key in actual, f"{where} lacks {key}"
                self._compare(value, actual[key], f"{where}.{key}")
        elif isinstance(expected, list) or isinstance(actual, list | tuple):
            # R makes no difference between a value and a vector of one.
            expected, actual = (
                x if isinstance(x, list | tuple) else [x] for x in (expected, actual)
            )
            assert len(actual) == len(expected), f"{where}: {len(actual)} != {len(expected)} values"
            for index, pair in enumerate(zip(expected, actual, strict=True)):
                self._compare(*pair, f"{where}[{index}]")
        else:
            assert self._agree(expected, actual), f"{where}: {actual!r}, not {expected!r}"

    def _agree(self, expected, actual):
        if not isinstance(actual, str):
            expected = _SPECIAL.get(expected, expected)
        if expected is None or expected != expected:
            return actual is None or actual != actual
        if isinstance(expected, str | bool) or isinstance(actual, str | None):
            return actual == expected
        rtol, atol = self.content.get("rtol", 0), self.content.get("atol", 0)
        return bool(np.isclose(actual, expected, rtol=rtol, atol=atol))
