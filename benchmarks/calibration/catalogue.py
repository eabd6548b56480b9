"""What a kind of register and a line must give, and how the lines are found."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pkgutil import iter_modules
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
import polars as pl

from lexisflow.study.analysis_types import TYPES

from . import lines


class SimulatedRegister(Protocol):
    """A kind of register, whose parameters give the truth."""

    @property
    def name(self) -> str:
        """What the table and `--register` call it. It also seeds the draws."""

    def study(self) -> dict[str, Any]:
        """A study file's content, without `analyses`. Each source's path is `<its name>.csv`."""

    def draw(self, rng: np.random.Generator) -> dict[str, pl.DataFrame]:
        """One register: the rows of each source, with whole numbers as ids."""


Register = TypeVar("Register", bound=SimulatedRegister)


@dataclass(frozen=True)
class Estimand:
    """A true value, and the row of a sheet that estimates it."""

    name: str
    truth: float
    sheet: str
    #: The values that pick the row.
    row: Mapping[str, object] = field(default_factory=dict)
    #: Whether errors are averaged on the log scale.
    is_ratio: bool = False


@dataclass(frozen=True)
class Analysed:
    """An entry of `analyses` without its `type`, and what to check in its result."""

    settings: Mapping[str, Any]
    estimands: Sequence[Estimand]


@dataclass(frozen=True)
class Line(Generic[Register]):
    """An analysis of one type, and the kinds of register that it is run on."""

    type: str
    analysed: Callable[[Register], Analysed]
    registers: Sequence[Register]


def all_lines() -> list[Line]:
    """Those of every module in lines/."""
    modules = (f"{lines.__name__}.{module.name}" for module in iter_modules(lines.__path__))
    return [line for module in modules for line in import_module(module).LINES]


def require_every_type(found: Sequence[Line]) -> None:
    """Raise unless each type of analysis is run on some register."""
    if lacking := sorted(set(TYPES) - {line.type for line in found if line.registers}):
        raise LookupError(
            f"Nothing calibrates {', '.join(lacking)}. Add a Line in benchmarks/calibration/lines/."
        )


def registers_of(chosen: Sequence[Line]) -> list[SimulatedRegister]:
    """The kinds of register that any of these lines is run on."""
    found: dict[str, SimulatedRegister] = {}
    for register in (register for line in chosen for register in line.registers):
        if found.setdefault(register.name, register) != register:
            raise LookupError(f"Two kinds of register are named '{register.name}'. Rename one.")
    return list(found.values())
