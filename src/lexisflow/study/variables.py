"""The names that tables may use in `split` and `by`, and what each stands for."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from lexisflow.study.schema import Study

Role = Literal["split", "by"]


@dataclass(frozen=True)
class Variable:
    """A scale or a grouping. `of` names the event, drug or covariate that it is a `kind` of."""

    name: str
    kind: str
    roles: tuple[Role, ...]
    of: str = ""


def variables(study: "Study") -> Iterator[Variable]:
    """All that the study defines."""
    if study.cohort is None:
        return
    for scale in ("age", "period", "cohort", "since_entry"):
        yield Variable(scale, scale, ("split",))
    for name, event in study.events.items():
        if not event.absorbing:
            yield Variable(f"since_{name}", "since_event", ("split",), name)
    for name in study.cohort.covariates:
        yield Variable(name, "covariate", ("by",), name)
    for name in study.drugs:
        yield Variable(f"{name}_exposed", "drug_exposed", ("by",), name)
        for measure in ("since_first", "time", "dose"):
            yield Variable(f"{name}_{measure}", f"drug_{measure}", ("split",), name)
