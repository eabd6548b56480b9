"""The whole study."""

from typing import Self

from pydantic import Field, model_validator

from lexisflow.study.analyses import AnyAnalysis
from lexisflow.study.definitions import Definitions, require_distinct
from lexisflow.study.fields import Name
from lexisflow.study.sections.disclosure import Disclosure
from lexisflow.study.sections.scenarios import Scenarios


class Study(Definitions):
    """A lexisflow study."""

    analyses: dict[Name, AnyAnalysis] = Field(default_factory=dict)
    """Estimates from a table, from a source, or from each person's follow-up."""
    scenarios: Scenarios = Field(default_factory=dict)
    """Variants of the study, each given by the keys that it changes."""
    disclosure: Disclosure | None = None
    """The rules for what may leave the server."""

    @model_validator(mode="after")
    def _analyses_fit(self) -> Self:
        if self.cohort is None and not self.analyses:
            raise ValueError("There is nothing to do. Add a `cohort` and `tables`, or `analyses`.")
        for section in ("tables", "analyses"):
            # These name files, and some file systems ignore case.
            require_distinct(section, (name.lower() for name in getattr(self, section)))
        for name, analysis in self.analyses.items():
            analysis.check(f"analyses.{name}", self)
        return self
