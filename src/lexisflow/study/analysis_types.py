"""The types of analysis: lexisflow's own, and those that other packages add."""

from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType

from lexisflow.core.errors import LexisflowError, suggest

ENTRY_POINTS = "lexisflow.analyses"
TYPES = sorted(file.parent.name for file in Path(__file__).parents[1].glob("analyses/*/run.py"))
#: What the field calls some types, for suggestions.
_ALSO_KNOWN_AS = {
    "age_period_cohort": "apc",
    "aalen_johansen": "state_probabilities",
    "kaplan_meier": "state_probabilities",
    "case_series": "sccs",
    "hazard_ratio": "cox",
    "incidence": "rates",
    "joinpoint": "trend",
    "nordpred": "projection",
    "smr": "sir",
}


@dataclass(frozen=True)
class AnalysisType:
    """Where a type's `Settings` are, and where its `part` and `reduce`."""

    name: str
    settings_module: str
    run_module: str
    #: The name and version of the package that adds it, or None if it is lexisflow's own.
    package: tuple[str, str] | None = None

    def load(self, module: str, *needed: str) -> ModuleType:
        """One of its two modules, which must define all that is `needed`."""
        if self.package is None:
            return import_module(module)
        try:
            loaded = import_module(module)
        except (Exception, SystemExit) as error:
            raise self.fault(f"{type(error).__name__}: {error}") from error
        if lacking := [name for name in needed if not callable(getattr(loaded, name, None))]:
            raise self.fault(f"Its module {module} has no `{lacking[0]}`")
        return loaded

    def fault(self, cause: str) -> LexisflowError:
        """The error for another package's type that cannot be used."""
        package = " ".join(self.package or ["lexisflow"])
        return LexisflowError(
            f"The type '{self.name}', from the package {package}, cannot be loaded. "
            f"{cause.rstrip('.')}. Mend or reinstall that package."
        )


@cache
def added_types() -> list[AnalysisType]:
    """The types that installed packages declare. None of their code is run."""
    points = ((point, point.dist) for point in entry_points(group=ENTRY_POINTS))
    return [
        AnalysisType(point.name, point.module, point.module, (package.name, package.version))
        for point, package in points
        if package
    ]


def type_names() -> list[str]:
    """The name of every type."""
    return list(dict.fromkeys([*TYPES, *sorted(added.name for added in added_types())]))


def analysis_type(name: str) -> AnalysisType:
    """The one type of that name."""
    found = [added for added in added_types() if added.name == name]
    if name in TYPES:
        home = f"lexisflow.analyses.{name}"
        found.insert(0, AnalysisType(name, f"{home}.settings", f"{home}.run"))
    if not found:
        meant = _ALSO_KNOWN_AS.get(name.lower().replace("-", "_").replace(" ", "_"), name)
        raise LexisflowError(f"There is no type '{name}'. {suggest(meant, type_names())}")
    if len(found) > 1:
        first, second = ((each.package or ["lexisflow"])[0] for each in found[:2])
        raise LexisflowError(
            f"Both {first} and {second} have a type '{name}'. Uninstall {second}, or rename its "
            "type."
        )
    return found[0]
