"""The names that tables may use in `split` and `by`, and what each stands for."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

from lexisflow.study.sections.cohort import Cohort
from lexisflow.study.sections.covariates import Covariate
from lexisflow.study.sections.design import ARM, SET, Design
from lexisflow.study.sections.drugs import Drug
from lexisflow.study.sections.events import Event

Role = Literal["split", "by"]
#: Each stands for its scale's value at entry, unless the study has a variable of that name.
AT_ENTRY = {"entry_age": "age", "entry_period": "period"}


@dataclass(frozen=True)
class Variable:
    """A scale or a grouping. `of` names the event, drug or covariate that it is a `kind` of."""

    name: str
    kind: str
    roles: tuple[Role, ...]
    of: str = ""


def variables(
    cohort: Cohort,
    events: Mapping[str, Event],
    covariates: Mapping[str, Covariate],
    drugs: Mapping[str, Drug],
    design: Design | None = None,
) -> Iterator[Variable]:
    """All that these sections of a study define."""
    for scale in ("age", "period", "cohort", "since_entry"):
        yield Variable(scale, scale, ("split",))
    for name, event in events.items():
        if not event.absorbing:
            yield Variable(f"since_{name}", "since_event", ("split",), name)
        if event.recurrent:
            yield Variable(f"{name}_count", "event_count", ("split", "by"), name)
        if event.recurrent and event.washout:
            yield Variable(f"{name}_washout", "event_washout", ("by",), name)
    for name in cohort.covariates:
        yield Variable(name, "covariate", ("by",), name)
    for name, covariate in covariates.items():
        roles: tuple[Role, ...] = ("split", "by") if covariate.is_numeric else ("by",)
        yield Variable(name, "covariate", roles, name)
    for name in drugs:
        for grouping in ("exposed", "use"):
            yield Variable(f"{name}_{grouping}", f"drug_{grouping}", ("by",), name)
        for measure in ("since_first", "since_stop", "time", "dose"):
            yield Variable(f"{name}_{measure}", f"drug_{measure}", ("split",), name)
    if design:
        for name in (ARM, SET) if design.match else (ARM,):
            yield Variable(name, "design", ("by",))
