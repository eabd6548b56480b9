"""What the settings of analyses that compare groups share."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from lexisflow.core.errors import suggest
from lexisflow.study.analyses._base import Analysis
from lexisflow.study.fields import ColumnName, Label, Number, Several

if TYPE_CHECKING:
    from lexisflow.study.schema import Study

Design = Literal["crude", "stratified", "clustered", "paired"]


class GroupAnalysis(Analysis):
    """An analysis that compares each exposed group with a reference."""

    exposure: ColumnName
    """The column that tells the groups apart."""
    compare: Annotated[list[Label], Field(min_length=2)] | None = None
    """The exposed group, or groups, and then the reference. `[true, false]` by default."""
    reference: Label | None = None
    """Instead of `compare`: the group with which every other is compared."""

    @model_validator(mode="after")
    def _names_groups_once(self) -> Self:
        if self.compare and self.reference is not None:
            raise ValueError("Give either `compare` or `reference`.")
        if self.compare and len(set(self.compare)) < len(self.compare):
            raise ValueError("`compare` names a group twice. Name the exposed, then the reference.")
        return self


class RatioAnalysis(GroupAnalysis):
    """A ratio by the methods that fit its design."""

    #: The methods of each design. A stratified design may also ask for the crude ones.
    METHODS: ClassVar[Mapping[Design, Sequence[str]]]

    strata: Several[ColumnName] = Field(default_factory=list)
    """Columns to adjust for."""
    cluster: ColumnName | None = None
    """The column that names clusters, such as pens or households, whose members are alike."""
    pair: ColumnName | None = None
    """The column that names matched pairs."""
    subgroups: Several[ColumnName] = Field(default_factory=list)
    """Columns, taken one at a time, within whose values the analysis is repeated."""
    methods: Annotated[Several[str], Field(min_length=1)] | None = None
    """The methods. The first that allows for the design gives the finding."""
    likelihood_ratio: Annotated[Number, Field(gt=1)] | None = None
    """The k of the 1/k `support` interval. It is 8, or matches `level` if that is given."""

    @property
    def design(self) -> Design:
        if self.cluster or self.pair:
            return "clustered" if self.cluster else "paired"
        return "stratified" if self.strata else "crude"

    @property
    def adjusted_for(self) -> list[str]:
        """The columns of its strata, clusters or pairs."""
        return [*self.strata, *filter(None, (self.cluster, self.pair))]

    @property
    def variables(self) -> list[str]:
        """All the columns that it keeps apart."""
        return list(dict.fromkeys([self.exposure, *self.adjusted_for, *self.subgroups]))

    def fitting_methods(self) -> list[str]:
        """The methods that it may ask for."""
        crude = self.METHODS["crude"] if self.strata else ()
        return [*self.METHODS[self.design], *crude]

    @model_validator(mode="before")
    @classmethod
    def _support_is_one_eighth(cls, given: Any) -> Any:
        if isinstance(given, dict) and "level" not in given:
            return {"likelihood_ratio": 8, **given}
        return given

    @model_validator(mode="after")
    def _has_one_design(self) -> Self:
        if sum(map(bool, (self.strata, self.cluster, self.pair))) > 1:
            raise ValueError("Give only one of `strata`, `cluster` and `pair`.")
        require_once([self.exposure, *self.adjusted_for])
        require_once([self.exposure, *filter(None, (self.cluster, self.pair)), *self.subgroups])
        require_once(self.methods or ())
        fitting = self.fitting_methods()
        for method in self.methods or ():
            if method not in fitting:
                is_known = any(method in methods for methods in self.METHODS.values())
                raise ValueError(
                    f"There is no method '{method}' for this {self.design} design. "
                    + suggest("" if is_known else method, fitting)
                )
        return self


def require_once(names: Sequence[str]) -> None:
    """Raise if a name is repeated."""
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"'{name}' is named twice. Remove one.")


def check_followed(
    key: str, study: "Study", event: str, variables: Sequence[str], split: Mapping[str, Any]
) -> None:
    """Raise unless the cohort has `event`, and each of `variables` is a grouping or is `split`."""
    study.require_outcome(key, event)
    for name, other in study.events.items():
        if other.to == event != name:
            raise ValueError(f"{key}: '{name}' leads to a state '{event}' too. Rename that state.")
    for name in variables:
        if (
            name not in split
            and name in study.variables
            and "by" not in study.variables[name].roles
        ):
            raise ValueError(f"{key}: '{name}' is a scale. Give its breaks under `split`.")
        study.require_variable(key, name, "split" if name in split else "by")
    for name in split:
        if name not in variables:
            raise ValueError(f"{key}.split: The analysis does not use '{name}'. Remove it.")
