"""`design`: who is compared with whom, and how the arms are made alike."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from lexisflow.rates.formula.parsing import Formula
from lexisflow.study.fields import (
    ColumnName,
    Duration,
    Label,
    Number,
    Section,
    Several,
    described_as,
    plain_or,
)
from lexisflow.study.sections.selections import Lookup, require_positive
from lexisflow.study.sections.tables import Breaks

#: The variables that a design adds to a study.
ARM, SET = "arm", "set"
#: What else `FollowUp.lexis` takes in `by`. A covariate may well be called `weight`.
WEIGHT, CLUSTER, PERSON = "lex_weight", "lex_cluster", "lex_person"

_NotYetExposed = Literal["not_yet_exposed"]
_Share = Annotated[Number, Field(ge=0, le=1)]


def _checked_formula(text: str) -> str:
    Formula.parse(text).refuse("s", "strata", "offset")
    return text


class Arm(Lookup):
    """Who is in an arm.

    It has those with such a record on the day of entry, or whose row of the cohort meets `where`.
    """

    @model_validator(mode="after")
    def _chooses_someone(self) -> Self:
        if not (self.has_records or self.where):
            raise ValueError("Give a `source`, `event` or `drug`, or a `where` on the cohort.")
        return self


class Match(Section):
    """Sets of one exposed person and their comparators."""

    comparators: Annotated[int, Field(ge=1, le=100)] = 1
    """The most comparators in a set."""
    caliper: Annotated[Number, Field(gt=0)] | None = None
    """How far a comparator may be from the exposed person, in standard deviations of the logit of
    the propensity score. Without it, there is no limit."""
    exact: Several[ColumnName] = Field(default_factory=list)
    """Variables that must be equal at entry for all members of a matched set."""
    split: dict[str, Breaks] = Field(default_factory=dict)
    """The breaks of any scale or number in `exact`. Persons outside them are not matched."""
    seed: Annotated[int, Field(ge=0)] = 0
    """The seed for breaking ties between scores, and for drawing from risk sets."""


class Design(Section):
    """A comparison of two arms. Tables and formulas get `arm`: `exposed` or `comparator`."""

    exposed: Arm
    """Who is exposed."""
    comparator: Annotated[Arm | _NotYetExposed, plain_or(_NotYetExposed, Arm)]
    """Who they are compared with. `not_yet_exposed` draws comparators on the day of each person's
    first record, from those who have had none."""
    follow_up: Literal["intention_to_treat", "on_treatment"]
    """With `on_treatment`, follow-up ends when the arm's drug stops covering, or at the other arm's
    next record."""
    max_follow_up: Duration | None = None
    """The longest follow-up from entry. It is not rounded: `2 years` is 730.5 days."""
    propensity: (
        Annotated[Label, AfterValidator(_checked_formula), described_as("formula")] | None
    ) = None
    """The formula of the propensity score: a logistic model of being exposed, given values at
    entry. It adjusts nothing unless you also give `weights` or `match`."""
    trim: Annotated[list[_Share], Field(min_length=2, max_length=2)] | None = None
    """`[low, high]`. Persons with scores outside are left out, and the model is fitted again."""
    weights: Literal["ate", "att", "overlap"] | None = None
    """Weights both arms to resemble the whole cohort (`ate`), the exposed (`att`), or those who
    could as well have had either treatment (`overlap`)."""
    match: Match | None = None
    """Instead of `weights`: matching on the score, or within risk sets."""

    @property
    def is_weighted(self) -> bool:
        """Whether results are weighted, as they are under `weights` and under `match`."""
        return self.weights is not None or self.match is not None

    @property
    def has_risk_sets(self) -> bool:
        """Whether comparators are the not yet exposed, so that a person can be in several sets."""
        return isinstance(self.comparator, str)

    @property
    def clusters_are_sets(self) -> bool:
        """Whether variances take sets as independent, and not persons."""
        return self.match is not None and not self.has_risk_sets

    @property
    def is_on_treatment(self) -> bool:
        """Whether follow-up ends when a person leaves their arm's treatment."""
        return self.follow_up == "on_treatment"

    @property
    def arms(self) -> dict[str, Arm]:
        """The arms that are chosen by records or by a `where`, by their keys."""
        both = {"design.exposed": self.exposed, "design.comparator": self.comparator}
        return {key: arm for key, arm in both.items() if isinstance(arm, Arm)}

    @property
    def score_variables(self) -> tuple[str, ...]:
        """What the propensity model reads."""
        return Formula.parse(self.propensity).columns if self.propensity else ()

    def before_scores(self) -> Self:
        """The design without the keys that no baseline reads, so that scenarios can share one."""
        match = self.match and Match(exact=self.match.exact, split=self.match.split)
        match = match if match and (match.exact or self.has_risk_sets) else None
        unread = dict.fromkeys(("max_follow_up", "trim", "weights"))
        return self.model_copy(update={**unread, "match": match})

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        require_positive(self, "max_follow_up")
        if self.weights and self.match:
            raise ValueError("Give either `weights` or `match`.")
        if self.trim and self.trim[0] >= self.trim[1]:
            raise ValueError("`trim` is the lowest score and then the highest, as in [0.05, 0.95].")
        if self.exposed == self.comparator:
            raise ValueError("`exposed` and `comparator` choose the same persons. Change one.")
        if self.has_risk_sets:
            self._check_risk_sets()
        elif self.propensity is None:
            for key in ("trim", "weights", "match"):
                if getattr(self, key):
                    raise ValueError(
                        f"`{key}` needs scores. Add `propensity`, such as `sex + entry_age`."
                    )
        return self

    def _check_risk_sets(self) -> None:
        if self.match is None:
            raise ValueError("`not_yet_exposed` needs `match`. Add `match: {exact: [...]}`.")
        if self.propensity or self.trim or self.match.caliper:
            raise ValueError(
                "`not_yet_exposed` has no propensity score. Remove `propensity`, `trim` and "
                "`caliper`, and name the confounders in `match.exact`."
            )
        if not self.exposed.has_records:
            raise ValueError(
                "`not_yet_exposed` needs the date of exposure. Give `exposed` a `source`, `event` "
                "or `drug`."
            )
