"""Which names of a study may have a label, and which of those have levels."""

from collections.abc import Collection, Mapping

from lexisflow.core.errors import suggest
from lexisflow.study.analyses import Analysis
from lexisflow.study.definitions import Definitions
from lexisflow.study.names import TRUTHS, DisplayNames
from lexisflow.study.sections.labels import Labelled
from lexisflow.study.variables import AT_ENTRY

_TRUE_OR_FALSE = [spelling for spellings in TRUTHS.values() for spelling in spellings]
#: By kind of variable, its levels where the data cannot add any.
FIXED_LEVELS = {
    "drug_exposed": _TRUE_OR_FALSE,
    "event_washout": _TRUE_OR_FALSE,
    "drug_use": ["never", "current", "former"],
    "design": ["exposed", "comparator"],
}


def _source_columns(analyses: Mapping[str, Analysis]) -> list[str]:
    read = (columns for each in analyses.values() for columns in each.sources_read().values())
    return [column for columns in read for column, _ in columns]


def _names(
    study: Definitions, analyses: Mapping[str, Analysis], scenarios: Collection[str]
) -> list[str]:
    names = [*study.variables, *study.events, *study.drugs, *_source_columns(analyses)]
    names += [*study.sources, *(x.amount for x in study.sources.values() if x.amount)]
    if study.cohort:
        names += [*AT_ENTRY, "state", study.cohort.state]
        names += [event.to for event in study.events.values() if event.to]
    own = {"tables": study.tables, "analyses": analyses, "scenarios": scenarios}
    names += [name for entries in own.values() for name in entries]
    return [*names, *(f"{section}.{name}" for section, entries in own.items() for name in entries)]


def can_label(
    name: str, study: Definitions, analyses: Mapping[str, Analysis], scenarios: Collection[str] = ()
) -> bool:
    """Whether the study has something of this name."""
    return name in _names(study, analyses, scenarios) or bool(DisplayNames({}, study).history(name))


def check_labels(
    labels: Mapping[str, Labelled],
    study: Definitions,
    analyses: Mapping[str, Analysis],
    scenarios: Collection[str],
) -> None:
    """Raise unless each name is the study's, and each that is given levels can have them."""
    for name, entry in labels.items():
        key = f"labels.{name}"
        if not can_label(name, study, analyses, scenarios):
            known = dict.fromkeys(_names(study, analyses, scenarios))
            raise ValueError(
                f"{key}: The study has no variable, event, drug, source, table, analysis or "
                f"scenario '{name}'. Correct or remove its label. {suggest(name, known)}"
            )
        if not entry.levels or name in _source_columns(analyses):
            continue
        variable = study.variables.get(name)
        if variable is None or "by" not in variable.roles:
            advice = f"Give it a text alone, as in `{name}: Its label`."
            if name in study.drugs:
                advice = f"Give them under '{name}_exposed' or '{name}_use'."
            elif name == "state":
                advice = "Label each event, or each state, under its own name."
            raise ValueError(f"{key}: '{name}' has no levels to label. {advice}")
        fixed = FIXED_LEVELS.get(variable.kind)
        for level in entry.levels:
            if fixed and (level.lower() if fixed is _TRUE_OR_FALSE else level) not in fixed:
                raise ValueError(f"{key}: It has no level '{level}'. {suggest(level, fixed)}")
