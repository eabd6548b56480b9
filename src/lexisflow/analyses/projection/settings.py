"""`type: projection`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from lexisflow.analyses.shared.settings.population import Population
from lexisflow.analyses.shared.settings.standards import PeriodRates
from lexisflow.study.fields import Kind, Number, OneOrMore


class Settings(PeriodRates):
    """A forecast of rates and cases, from the power-5 age-period-cohort model with damped drift."""

    type: Literal["projection"]
    forecast: Population
    """Counts of the future population, from the end of the last observed period on."""
    fit_from: Number | None = None
    """The youngest age that the model is fitted to. By default the youngest of the data."""
    use_from: Number | None = None
    """The youngest age that the model forecasts; younger ages keep the mean of their last two
    rates. By default `fit_from`."""
    base: OneOrMore[Annotated[int, Field(ge=3)]] = Field([4, 5, 6])
    """How many of the latest periods the model is fitted to. Of several numbers, the largest that
    gives an acceptable fit is used, or else the smallest."""
    drift: Literal["auto", "recent", "average"] = "auto"
    """The trend that is carried forward. `auto` takes the recent one if the trend is curved."""
    damping: OneOrMore[Annotated[Number, Field(ge=0, le=1)]] = Field([0.0, 0.25, 0.5, 0.75])
    """The share by which the trend is cut in each future period. The last share applies to all
    later periods."""
    limits: Literal["gamma", "log"] = "gamma"
    """It has no effect, and nor has `level`: a projection has no limits."""

    def result_columns(self) -> tuple[str, ...]:
        model = ("periods", "deviance", "df", "p_fit", "p_curvature", "drift", "slope")
        return (*super().result_columns(), self.age, "age", "projected", *model)

    def forecast_columns(self) -> list[tuple[str, Kind]]:
        """The columns that it reads from the source of `forecast`."""
        counts = self.forecast
        texts: list[tuple[str, Kind]] = [(name, "text") for name in (*self.by, counts.age)]
        return [*texts, (counts.period, "number"), (counts.count, "number")]

    def sources_read(self) -> dict[str, list[tuple[str, Kind]]]:
        read = super().sources_read()
        read.setdefault(self.forecast.source, []).extend(self.forecast_columns())
        return read

    @model_validator(mode="after")
    def _forecasts_fitted_ages(self) -> Self:
        if self.use_from is not None and self.use_from < (self.fit_from or self.use_from):
            raise ValueError(
                "`use_from` must not be below `fit_from`: only fitted ages are forecast."
            )
        return self
