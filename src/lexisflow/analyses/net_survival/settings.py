"""`type: net_survival`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from lexisflow.analyses.shared.settings.curves import Times
from lexisflow.analyses.shared.settings.follow_up import AT_ENTRY, FollowUpAnalysis
from lexisflow.analyses.shared.settings.rates import ESTIMATE_COLUMNS, require_free, require_once
from lexisflow.analyses.shared.settings.reference_rates import AgainstReference
from lexisflow.analyses.shared.settings.standards import Weights
from lexisflow.study.definitions import Definitions
from lexisflow.study.fields import ColumnName, Duration, Name, OneOrMore, Several, plain_or, years
from lexisflow.study.sections.tables import Breaks

#: The scales on which a life table may have bands.
LIFE_TABLE_SCALES = ("age", "period", "cohort", "since_entry")
_Named = Literal["icss1", "icss2", "icss3"]
_SHORTEST_STEP = years("1 day")


class Settings(AgainstReference, FollowUpAnalysis):
    """The survival that patients would have if their disease were the only cause of death."""

    type: Literal["net_survival"]
    death: OneOrMore[Name]
    """The absorbing events that are deaths. Any other absorbing event censors."""
    times: Times
    """The years since entry at which to report, as a list or as `{from, to, by}`. Survival starts
    from 1 at the first."""
    method: Literal["pohar_perme", "ederer2"] = "pohar_perme"
    """Pohar Perme's weighted estimator, or Ederer II."""
    step: Duration = "1 month"
    """The longest interval over which the excess rate is taken as constant."""
    standard: Annotated[_Named | Weights, plain_or(_Named, Weights)] | None = None
    """An International Cancer Survival Standard, or your own weights by age at entry."""
    split: dict[Literal["entry_age", "entry_period", "period"], Breaks] = Field(
        default_factory=dict
    )
    """Bands of age at entry, of the date of entry (the cohort approach) or of the date of follow-up
    (the period approach). Follow-up outside them is left out."""
    by: Several[ColumnName] = Field(default_factory=list)
    """Keys of `split`, and covariates and exposures at entry, whose values each get a curve."""

    def part_reads_sources(self) -> bool:
        return True

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        require_once(self.match)
        taken = ("time", "at_risk", "deaths", "expected", "observed", *ESTIMATE_COLUMNS[2:])
        require_free(self.by, taken)
        if self.times[0] < 0:
            raise ValueError("`times` are years since entry. Begin at 0 or later.")
        if years(self.step) < _SHORTEST_STEP:
            raise ValueError("`step` must be a day or more. A month is usual.")
        if self.standard and "entry_age" in self.by:
            raise ValueError(
                "Survival cannot be both standardised for and given by 'entry_age'. Remove it from "
                "`by`: by_age.csv has each band of the standard."
            )
        if isinstance(self.standard, Weights) and not any(self.standard.weights):
            raise ValueError("Give some band of `standard` a positive weight.")
        return self

    def check(self, key: str, study: Definitions) -> None:
        super().check(key, study)
        study.require_outcome(f"{key}.death", self.death)
        for name in self.death:
            if not study.events[name].absorbing:
                raise ValueError(f"{key}.death: '{name}' is not absorbing. Name another event.")
        if self.standard:
            study.require_variable(f"{key}.standard", "age", "split")
        for band in self.split:
            study.require_variable(f"{key}.split", AT_ENTRY.get(band, band), "split")
        for name in self.match:
            role: Literal["split", "by"] = "split" if name in LIFE_TABLE_SCALES else "by"
            if name in study.variables and role not in study.variables[name].roles:
                scales = ", ".join(LIFE_TABLE_SCALES)
                raise ValueError(f"{key}.match: Choose covariates, or the scales {scales}.")
            study.require_variable(f"{key}.match", name, role)
        for name in (name for name in self.by if name not in self.split):
            if name in AT_ENTRY and name not in study.variables:
                raise ValueError(f"{key}.by: Give the breaks of '{name}' under `split`.")
            study.require_variable(f"{key}.by", name, "by")
