"""What the settings of analyses that compare groups share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, GetJsonSchemaHandler, model_validator
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema

from lexisflow.analyses.shared.settings.rates import require_once
from lexisflow.core.errors import suggest
from lexisflow.study.analyses import Analysis
from lexisflow.study.definitions import Definitions
from lexisflow.study.fields import ColumnName, Label, Number, OneOrMore, Several
from lexisflow.study.sections.design import ARM

Design = Literal["crude", "stratified", "clustered", "paired"]


def drugs_of(names: Iterable[str], study: Definitions) -> list[str]:
    """The study's drugs that any of these variables measures."""
    known = (study.variables[name] for name in names if name in study.variables)
    return sorted({variable.of for variable in known if variable.kind.startswith("drug_")})


class ExposureAnalysis(Analysis):
    """An analysis that compares each exposed group with a reference."""

    exposure: ColumnName
    """The column whose groups are compared."""
    compare: Annotated[list[Label], Field(min_length=2)] | None = None
    """The exposed group, or groups, and then the reference. By default `[true, false]`, or for a
    design's `arm`, `[exposed, comparator]`."""
    reference: Label | None = None
    """Instead of `compare`: the group with which every other is compared."""

    def compares_arms(self, study: Definitions | None) -> bool:
        """Whether its groups are the arms of the study's design."""
        follows = self.table_read() or self.reads_cohort()
        return bool(follows and study and study.design and self.exposure == ARM)

    @model_validator(mode="after")
    def _names_groups_once(self) -> Self:
        if self.compare and self.reference is not None:
            raise ValueError("Give either `compare` or `reference`.")
        if self.compare and len(set(self.compare)) < len(self.compare):
            raise ValueError("`compare` names a group twice. Name the exposed, then the reference.")
        return self


class RatioAnalysis(ExposureAnalysis):
    """A ratio by the methods that fit its design."""

    #: The methods of each design. A stratified design may also ask for the crude ones.
    METHODS: ClassVar[Mapping[Design, Sequence[str]]]
    #: Whether counts from a source are taken to be a trial's, as those of R's package PF are.
    SOURCE_IS_A_TRIAL: ClassVar[bool] = True

    strata: Several[ColumnName] = Field(default_factory=list)
    """Columns to adjust for."""
    cluster: ColumnName | None = None
    """The column that names clusters, such as pens or households, whose members are alike."""
    pair: ColumnName | None = None
    """The column that names matched pairs."""
    subgroups: Several[ColumnName] = Field(default_factory=list)
    """Columns, one at a time, within whose values the ratio is also given and compared."""
    methods: OneOrMore[str] | None = None
    """The methods, by default the usual ones for such data. The finding comes from the first that
    allows for any `strata`, `cluster` or `pair`."""
    likelihood_ratio: Annotated[Number, Field(gt=1)] | None = None
    """The k of the 1/k `support` interval. By default 8, or to match `level` if that is given."""
    prevented_fraction: bool | None = None
    """Whether a finding below 1 also states the prevented fraction. By default it does for a drug,
    for a design's arms, and for a `risk_ratio` of a `source`, such as a vaccine trial. The sheets
    always have it."""

    def states_prevented_fraction(self, study: Definitions | None) -> bool:
        """Whether its prose speaks of a prevented fraction."""
        if self.prevented_fraction is not None:
            return self.prevented_fraction
        if not (self.table_read() or self.reads_cohort()):
            return self.SOURCE_IS_A_TRIAL
        return self.compares_arms(study) or bool(study and drugs_of([self.exposure], study))

    def supports_weights(self) -> bool:
        return True

    def check(self, key: str, study: Definitions) -> None:
        super().check(key, study)
        if not (study.is_weighted and (self.table_read() or self.reads_cohort())):
            return
        for name in ("strata", "cluster", "pair", "methods"):
            if getattr(self, name):
                raise ValueError(
                    f"{key}: The design's `weights` or `match` decide how the ratio is adjusted "
                    f"and its limits found. Remove `{name}`, and name confounders in the design."
                )

    def is_adjusted(self, method: str) -> bool:
        """Whether `method` allows for strata, clusters or pairs."""
        return self.design != "crude" and method not in self.METHODS["crude"]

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

    @classmethod
    def __get_pydantic_json_schema__(
        cls, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        found = super().__get_pydantic_json_schema__(schema, handler)
        method = {"enum": cls.known_methods()}
        options = [method, {"type": "array", "items": method}, {"type": "null"}]
        handler.resolve_ref_schema(found)["properties"]["methods"]["anyOf"] = options
        return found

    @classmethod
    def known_methods(cls) -> list[str]:
        """The methods of all its designs."""
        return list(dict.fromkeys(name for names in cls.METHODS.values() for name in names))

    @model_validator(mode="before")
    @classmethod
    def _support_is_one_eighth(cls, given: object) -> object:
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
                raise ValueError(
                    f"There is no method '{method}' for this {self.design} design. "
                    + suggest("" if method in self.known_methods() else method, fitting)
                )
        return self
