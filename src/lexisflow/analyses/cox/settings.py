"""`type: cox`."""

from typing import Literal, Self

from pydantic import (
    Field,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from lexisflow.analyses.shared.settings.follow_up import (
    FollowUpAnalysis,
    TimeScale,
    require_formula_variables,
)
from lexisflow.analyses.shared.settings.formula import Contrast, FormulaText, require_in_formula
from lexisflow.analyses.shared.settings.rates import require_once
from lexisflow.rates.formula.parsing import Formula
from lexisflow.study.definitions import Definitions
from lexisflow.study.fields import ColumnName, Name, OneOrMore, Several, StateName
from lexisflow.study.sections.tables import Breaks
from lexisflow.study.states import require_states


class Settings(FollowUpAnalysis):
    """A Cox model of the persons' follow-up."""

    type: Literal["cox"]
    formula: FormulaText
    """Terms of covariates, exposures, `state`, `entry_age`, `entry_period` and split scales."""
    scale: TimeScale
    """The time scale of the baseline hazard."""
    to: OneOrMore[StateName]
    """A case is a move to this state, or to one of these states."""
    from_states: Several[StateName] | None = Field(None, alias="from")
    """The states at risk. By default, persons are followed until their first event in `to`."""
    split: dict[str, Breaks] = Field(default_factory=dict)
    """Breaks for the scales in the formula. Follow-up outside them is left out."""
    ties: Literal["efron", "breslow"] = "efron"
    """The approximation for events at the same time."""
    errors: Literal["model", "robust"] = "model"
    """The model's variance, or the sandwich over persons. Under a design's `weights` or `match` it
    is always the sandwich, and `model` is refused."""
    subgroups: Several[ColumnName] = Field(default_factory=list)
    """Variables, one at a time, within whose values the hazard ratio of the formula's first term
    is also given and compared."""
    contrasts: dict[Name, Contrast] = Field(default_factory=dict)
    """Named curves of hazard ratios."""

    @property
    def variables(self) -> list[str]:
        """What it needs to know of each row of follow-up."""
        return list(dict.fromkeys([*Formula.parse(self.formula).columns, *self.subgroups]))

    def outcome(self, study: Definitions) -> list[str]:
        """The events of `to` that end follow-up. With `from`, a change of state sees to that."""
        events = [name for name in self.to if name in study.events]
        return [x for x in events if not (self.from_states and study.events[x].changes_state)]

    @model_serializer(mode="wrap")
    def _keeps_errors_unsaid(self, dump: SerializerFunctionWrapHandler) -> dict[str, object]:
        """Jobs read these settings again, and must not take the default for the user's choice."""
        content: dict[str, object] = dump(self)
        if "errors" not in self.model_fields_set:
            content.pop("errors", None)
        return content

    @field_validator("ties", mode="before")
    @classmethod
    def _is_not_exact(cls, ties: object) -> object:
        if ties == "exact":
            raise ValueError(
                "Exact ties need each risk set whole, and a study fits a block of persons at a "
                "time. Use `efron`, which is close unless a large share of those at risk have "
                "their event at once, or give an export's Lexis to lexisflow.rates.fit_cox."
            )
        return ties

    @model_validator(mode="after")
    def _fits_its_formula(self) -> Self:
        formula = Formula.parse(self.formula)
        if any(part.function == "s" for part in formula.parts):
            raise ValueError("A Cox model has no penalised splines. Use ns().")
        if not formula.terms:
            raise ValueError("The formula has no terms. Add a covariate.")
        for name, contrast in self.contrasts.items():
            require_in_formula(f"contrasts.{name}", contrast.at, formula)
        if self.subgroups:
            _require_lone_first_term(formula, self.subgroups)
        return self

    def supports_weights(self) -> bool:
        return True

    def check(self, key: str, study: Definitions) -> None:
        super().check(key, study)
        if study.is_weighted and self.errors == "model" and "errors" in self.model_fields_set:
            raise ValueError(
                f"{key}: The model's own variance would take the design's weights for counts. "
                "Remove `errors`."
            )
        for scale in (self.scale, *self.split):
            study.require_variable(key, scale, "split")
        names = [name for name in Formula.parse(self.formula).columns if name not in self.split]
        require_formula_variables(f"{key}.formula", study, names, "Give its breaks in `split`.")
        names = [name for name in self.subgroups if name not in self.split]
        require_formula_variables(f"{key}.subgroups", study, names, "Give its breaks in `split`.")
        outcome = self.outcome(study)
        require_states(f"{key}.to", study, self.to, outcome, entered=True)
        require_states(f"{key}.from", study, self.from_states or (), outcome, entered=False)


def _require_lone_first_term(formula: Formula, subgroups: list[str]) -> None:
    """Raise unless the first term has hazard ratios of its own, which subgroups can compare."""
    require_once(subgroups)
    first, *others = (part for term in formula.terms for part in term)
    about = f"`subgroups` compares the hazard ratio of the formula's first term, {first.text}"
    if first.function not in (None, "C"):
        raise ValueError(f"{about}, which is a curve. Put the exposure first.")
    if len(formula.terms[0]) > 1 or any(set(first.variables) & set(x.variables) for x in others):
        raise ValueError(f"{about}, which other terms depend on. Remove those, or `subgroups`.")
    if shared := [name for name in subgroups if name in first.variables]:
        raise ValueError(f"{about}. Put the exposure first, or take '{shared[0]}' out of it.")
