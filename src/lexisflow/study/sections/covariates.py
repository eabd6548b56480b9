"""`covariates`: what persons' records say of them, at entry or as time goes by."""

from typing import Literal, Self

from pydantic import model_validator

from lexisflow.study.comorbidity import Index, conditions_of
from lexisflow.study.fields import ColumnName, Duration, Kind, years
from lexisflow.study.sections.selections import History, Pick, require_positive

_SUMMARIES = {
    None: ("any", "count"),
    "text": ("last", "first"),
    "number": ("last", "first", "mean", "min", "max"),
}


class Covariate(History):
    """Whether a person has a matching record, or a value that such records hold."""

    number: ColumnName | None = None
    """The column with a numeric value. Without a `source`, a column of the cohort."""
    category: ColumnName | None = None
    """The column with a value that is text. Without a `source`, a column of the cohort."""
    comorbidity: Index | None = None
    """An index, which adds up the weights of the conditions that are recorded before entry. A file
    has the columns `condition`, `codes`, `weight` and, optionally, `superseded_by`."""
    summary: Literal["any", "count", "last", "first", "mean", "min", "max"] | None = None
    """How the records before entry are summarised. The default is the `last` value of a `number` or
    `category`, and otherwise whether there is `any` record."""
    time_varying: bool = False
    """Whether each record sets the value from the start of its day, during follow-up too."""
    lasts: Duration | None = None
    """If time-varying: how long a record holds. By default, until the next."""
    lag: Duration = "0"
    """If time-varying: how long after its date a record takes effect."""
    keep_missing: bool = False
    """If true, a record without a value makes the covariate missing. If false, it is ignored."""

    @property
    def value(self) -> tuple[str, Kind] | None:
        """The column with the value, and how it is read."""
        if self.number:
            return self.number, "number"
        return (self.category, "text") if self.category else None

    @property
    def picks(self) -> list[Pick]:
        """For a `comorbidity`, each source with the codes of all conditions."""
        if self.comorbidity is None:
            return super().picks
        codes = sorted({code for each in conditions_of(self.comorbidity) for code in each.codes})
        return [pick.model_copy(update={"codes": codes}) for pick in super().picks]

    @property
    def expects_every_code(self) -> bool:
        """Few registers hold each of Charlson's codes, and the user did not type them."""
        return not isinstance(self.comorbidity, str)

    @property
    def is_numeric(self) -> bool:
        """Whether a table can be split by it."""
        return bool(self.number or self.comorbidity) or self.summary == "count"

    @model_validator(mode="after")
    def _is_an_index_alone(self) -> Self:
        if self.comorbidity is None:
            return self
        if not self.source:
            raise ValueError("`comorbidity` reads the codes of a `source`. Name it.")
        if any(pick.codes for pick in super().picks):
            raise ValueError("`comorbidity` brings its own codes. Remove `codes`.")
        for key in ("number", "category", "summary", "time_varying"):
            if getattr(self, key):
                raise ValueError(f"`comorbidity` is a sum of weights at entry. Remove `{key}`.")
        return self

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.number and self.category:
            raise ValueError("Give either `number` or `category`.")
        if self.value and (self.event or self.drug):
            raise ValueError("`number` and `category` name columns of a `source`. Name it instead.")
        if not self.has_records and (
            not self.value or self.where or self.summary or self.time_varying or self.keep_missing
        ):
            raise ValueError("Name the `source`, `event` or `drug` whose records it reads.")
        allowed = _SUMMARIES[self.value and self.value[1]]
        if self.summary and self.summary not in allowed:
            what = f"a `{'number' if self.number else 'category'}`" if self.value else "no value"
            raise ValueError(f"With {what}, `summary` is one of: {', '.join(allowed)}.")
        if self.keep_missing and not self.value:
            raise ValueError("`keep_missing` needs a `number` or a `category`.")
        if self.time_varying and (self.summary or self.has_window):
            raise ValueError(
                "A time-varying covariate follows its latest record, for as long as that `lasts`. "
                "Remove `summary`, `look_back`, `entry_day` and `look_ahead`."
            )
        if not self.time_varying and (self.lasts is not None or years(self.lag)):
            raise ValueError("`lasts` and `lag` need `time_varying: true`. Else use `look_back`.")
        require_positive(self, "lasts")
        return self
