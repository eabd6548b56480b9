"""`type: risk_ratio`."""

from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from lexisflow.analyses.shared.settings.follow_up import require_variables
from lexisflow.analyses.shared.settings.rates import require_once
from lexisflow.analyses.shared.settings.ratios import Design, RatioAnalysis
from lexisflow.core.time import TOLERANCE
from lexisflow.study.definitions import Definitions
from lexisflow.study.fields import (
    ColumnName,
    Duration,
    Kind,
    Label,
    Name,
    OneOrMore,
    described_as,
    years,
)
from lexisflow.study.sections.tables import Breaks

#: The `total` of a source with a row per subject.
ONE_SUBJECT = "1"
#: The one method that allows for censoring.
CENSORED = "aalen_johansen"


class Settings(RatioAnalysis):
    """The ratio of groups' risks, and the prevented fraction."""

    METHODS: ClassVar[Mapping[Design, Sequence[str]]] = {
        "crude": (
            *("score", "miettinen_nurminen", "skew_corrected", "log", "log_adjusted", "support"),
            *("exact_tosst", "exact_otsst"),
        ),
        "stratified": ("mantel_haenszel", "gart_nam", "gart_nam_skew_corrected"),
        "clustered": ("clustered_tau", "clustered_phi", "clustered_rao_scott"),
        "paired": ("matched_score", "matched_wald"),
    }

    type: Literal["risk_ratio"]
    source: Name | None = None
    """A source with cases and subjects."""
    cases: ColumnName = "cases"
    """With `source`: the column of cases."""
    total: Annotated[Label, Field(min_length=1), described_as("column, or 1")] = "total"
    """With `source`: the column with the number of subjects, cases included, or 1 if each row is
    one subject."""
    outcome: Name | None = None
    """Instead of `source`: the event whose risk is compared, by the groups at entry."""
    horizon: OneOrMore[Duration] | None = None
    """With `outcome`: the time from entry within which the event counts. `30 days` is days 0 to 29.
    If you list several, from short to long, each gets a row of `horizons.csv`, and the finding is
    for the last."""
    split: dict[str, Breaks] = Field(default_factory=dict)
    """With `outcome`: the breaks of any scale that is the exposure, a stratum or a subgroup."""
    dispersion: Literal["pooled", "by_group"] = "pooled"
    """With `cluster`: whether the groups share one dispersion."""
    gamma: Annotated[float, Field(ge=0, lt=1)] = 1e-6
    """For the exact methods: the p-value is the largest over the true risks that lie within
    confidence limits at the level 1 - gamma. 0 is strictly exact, and slower."""

    @classmethod
    def known_methods(cls) -> list[str]:
        return [*super().known_methods(), CENSORED]

    def fitting_methods(self) -> list[str]:
        allows_censoring = self.outcome and self.design in ("crude", "stratified")
        return [*super().fitting_methods(), *([CENSORED] if allows_censoring else [])]

    def sources_read(self) -> dict[str, list[tuple[str, Kind]]]:
        if self.source is None:
            return {}
        columns: list[tuple[str, Kind]] = [(name, "text") for name in self.variables]
        columns.append((self.cases, "number"))
        if self.total != ONE_SUBJECT:
            columns.append((self.total, "number"))
        return {self.source: columns}

    def reads_cohort(self) -> bool:
        return self.outcome is not None

    @model_validator(mode="after")
    def _has_one_input(self) -> Self:
        if (self.source is None) == (self.outcome is None):
            raise ValueError("Give either a `source` of counts, or an `outcome` in the cohort.")
        if self.source and (self.horizon or self.split):
            raise ValueError("`horizon` and `split` belong to an `outcome`. Remove them.")
        if self.outcome and (self.cases, self.total) != ("cases", "total"):
            raise ValueError("`cases` and `total` name columns of a `source`. Remove them.")
        lengths = [years(each) for each in self.horizon or ()]
        if lengths != sorted(set(lengths)):
            raise ValueError("Give each `horizon` once, from the shortest to the longest.")
        if self.outcome and not (lengths and lengths[0]):
            raise ValueError("Say within what time the event counts, as in `horizon: 5 years`.")
        if self.dispersion != "pooled" and not self.cluster:
            raise ValueError("`dispersion` is that of clusters. Name their column in `cluster`.")
        if self.source:
            require_once([*self.variables, self.cases, self.total])
        return self

    def check(self, key: str, study: Definitions) -> None:
        super().check(key, study)
        if self.outcome is not None:
            study.require_outcome(f"{key}.outcome", [self.outcome])
            require_variables(key, study, self.variables, self.split)
        longest = study.design.max_follow_up if study.design else None
        if longest and self.horizon and years(self.horizon[-1]) > years(longest) + TOLERANCE:
            raise ValueError(
                f"{key}.horizon: Nobody is followed for {self.horizon[-1]}, since "
                f"design.max_follow_up is {longest}. Shorten the horizon, or lengthen follow-up."
            )

    @property
    def is_in_days(self) -> bool:
        """Whether its curves are too short to be told in years."""
        return all(years(each) < 1 for each in self.horizon or ())
