"""The whole study."""

from collections.abc import Mapping
from typing import Self

from pydantic import Field, model_validator

from lexisflow.study.analyses import Analysis, AnyAnalysis
from lexisflow.study.definitions import Definitions, require_distinct
from lexisflow.study.fields import Name
from lexisflow.study.labelling import check_labels
from lexisflow.study.names import DisplayNames
from lexisflow.study.sections.disclosure import Disclosure
from lexisflow.study.sections.exports import Export
from lexisflow.study.sections.labels import Labelled, Labels
from lexisflow.study.sections.scenarios import Scenarios
from lexisflow.study.sections.selections import Lookup, Selection

#: Columns that every export has, besides the scales and those that begin with lex_.
_EXPORTS_OWN = ("start", "stop")


class Study(Definitions):
    """A lexisflow study."""

    exports: dict[Name, Export] = Field(default_factory=dict)
    """Each person's rows, for other programs or the library. They must stay on the server."""
    analyses: dict[Name, AnyAnalysis] = Field(default_factory=dict)
    """Estimates from a table, from a source, or from each person's follow-up."""
    scenarios: Scenarios = Field(default_factory=dict)
    """Variants of the study, each given by the keys that it changes."""
    disclosure: Disclosure | None = None
    """The rules for what may leave the server."""
    labels: Labels = Field(default_factory=dict)
    """What the report calls variables, levels, events, drugs, tables, analyses and scenarios. CSV
    files keep their names. See [labels](labels.md)."""

    @property
    def names(self) -> DisplayNames:
        """What readers see for its names."""
        return DisplayNames(self.labels, self)

    def with_labels(self, labels: Mapping[str, object]) -> Self:
        """A part of a study with the labels of the whole, which may name what the part lacks."""
        parsed = {name: Labelled.model_validate(entry) for name, entry in labels.items()}
        return self.model_copy(update={"labels": parsed})

    @classmethod
    def of_labels(cls, labels: Mapping[str, object]) -> Self:
        """A study with nothing but labels, to name the columns of a tabulated source."""
        return cls.model_construct(sources={}).with_labels(labels)

    @property
    def analysis_records(self) -> dict[str, Lookup]:
        """The records that its analyses choose, by their keys."""
        return {
            f"analyses.{name}.{key}": lookup
            for name, analysis in self.analyses.items()
            for key, lookup in analysis.records_read().items()
        }

    @property
    def selections(self) -> dict[str, Selection]:
        """All that chooses records, by its key."""
        return {**super().selections, **self.analysis_records} if self.cohort else {}

    def with_analyses(self, *names: str) -> Self:
        """The study with these analyses alone, and so without the records that others choose."""
        return self.model_copy(update={"analyses": {name: self.analyses[name] for name in names}})

    @model_validator(mode="after")
    def _results_fit(self) -> Self:
        if self.cohort is None and self.exports:
            raise ValueError("`exports` need a `cohort`. Add one.")
        if self.cohort is None and not self.analyses:
            raise ValueError("There is nothing to do. Add a `cohort` and `tables`, or `analyses`.")
        for section in ("tables", "exports", "analyses"):
            # These name files, and some file systems ignore case.
            require_distinct(section, (name.lower() for name in getattr(self, section)))
        for name, export in self.exports.items():
            self._check_export(f"exports.{name}", export)
        for name, analysis in self.analyses.items():
            follows = analysis.reads_cohort() or analysis.table_read() is not None
            if follows and self.design and self.design.is_weighted:
                _require_weights_supported(f"analyses.{name}", analysis)
            analysis.check(f"analyses.{name}", self)
        check_labels(self.labels, self, self.analyses, self.scenarios)
        return self

    def _check_export(self, key: str, export: Export) -> None:
        self.require_outcome(f"{key}.outcome", export.outcome)
        require_distinct(key, [*export.split, *export.by, *_EXPORTS_OWN])
        if self.design:
            own = [name for name in (*export.split, *export.by) if name in self.variables]
            covariates = [name for name in own if self.variables[name].kind != "design"]
            require_distinct(key, [*covariates, "set", "weight"])
        for scale in export.split:
            self.require_variable(f"{key}.split", scale, "split")
        for name in export.by:
            roles = self.variables[name].roles if name in self.variables else ("by",)
            self.require_variable(f"{key}.by", name, roles[0])


def _require_weights_supported(key: str, analysis: Analysis) -> None:
    if not analysis.supports_weights():
        raise ValueError(
            f"{key}: The type '{analysis.type}' would ignore the design's `weights` or `match`, "
            "and give a confounded result. Use `rates`, `rate_ratio`, `cox`, `risk_ratio` or "
            "`state_probabilities`, or run it in a study without them."
        )
