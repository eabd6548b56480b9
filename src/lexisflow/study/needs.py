"""Which columns of its sources a study needs, under the names that they have in the shards."""

from collections.abc import Iterable

from pydantic import Field

from lexisflow.study.codes import Codes
from lexisflow.study.fields import Kind, Section, fixed_time
from lexisflow.study.schema import Study
from lexisflow.study.sections.cohort import Cohort
from lexisflow.study.sections.covariates import Covariate
from lexisflow.study.sections.drugs import Drug
from lexisflow.study.sections.selections import Pick, Selection
from lexisflow.study.where import Where, where_columns

#: What a shard calls the id of a case's person. Its `id` is then the case's file and line.
CASE_PERSON = "person"


class Choice(Section):
    """The rows of a source that one definition takes, as far as no number decides that."""

    codes: Codes | None = None
    wheres: list[Where]


class Need(Section):
    """A column to read, how to read it, and whether a row may lack it."""

    column: str
    kind: Kind
    required: bool = False
    is_birth: bool = False
    #: Whether a result such as `<15` will do, as it will not for a count or an amount.
    is_measurement: bool = False
    #: If there are any, it is read only in the rows that one of these takes.
    read_in: list[Choice] = Field(default_factory=list)


def field_name(column: str, kind: Kind) -> str:
    """What a shard calls a column other than `id`, `date`, `code` and `amount`."""
    return f"{kind}:{column}"


def earliest_name(column: str) -> str:
    """What a shard calls the first possible day of a date that was given as a year or a month.

    It is null for a full date, and may be absent if all are.
    """
    return f"earliest:{column}"


def latest_name(column: str) -> str:
    """As `earliest_name`, for the last possible day."""
    return f"latest:{column}"


def named_fields(columns: Iterable[tuple[str, Kind]]) -> dict[str, Need]:
    """The fields of columns that are read by name."""
    return {field_name(column, kind): Need(column=column, kind=kind) for column, kind in columns}


def analysis_fields(study: Study, name: str) -> dict[str, dict[str, Need]]:
    """What an analysis needs of each source that it reads straight."""
    analysis = study.analyses[name]
    fields = {source: named_fields(x) for source, x in analysis.sources_read().items()}
    cases = analysis.source_of_cases()
    if study.disclosure and cases and (column := study.sources[cases].id):
        fields[cases][CASE_PERSON] = Need(column=column, kind="text")
    return fields


def cohort_fields(study: Study) -> dict[str, dict[str, Need]]:
    """What following the cohort needs of each source."""
    cohort = study.cohort
    if cohort is None:
        return {}
    fields = {cohort.source: _measurements(own_columns(study, cohort))}
    for periods in filter(None, [cohort.periods, *(d.paused_by for d in study.drugs.values())]):
        ends: list[tuple[str, Kind]] = [(periods.start, "date"), (periods.end, "date")]
        fields.setdefault(periods.source, {}).update(named_fields(ends))
    for selection in study.selections.values():
        for pick in selection.picks:
            wanted = fields.setdefault(pick.name, {})
            for name, field in _record_fields(selection, pick).items():
                wanted[name] = _for_both(field, wanted.get(name, field))
            roles: dict[str, Kind] = {"code": "code", "amount": "number"}
            if pick.date is None:
                roles["date"] = "date"
            for role, kind in roles.items():
                if column := study.sources[pick.name].column(role):
                    # In the cohort's own source, a row without a date is a person with no record.
                    required = role == "date" and pick.name != cohort.source
                    wanted[role] = Need(column=column, kind=kind, required=required)
    for name, wanted in fields.items():
        if column := study.sources[name].id:
            wanted["id"] = Need(column=column, kind="id", required=True)
    if cohort.birth:
        birth = Need(column=cohort.birth, kind="date", is_birth=True)
        fields[cohort.source][field_name(cohort.birth, "date")] = birth
    return fields


def asked_codes(study: Study) -> dict[str, list[Codes]]:
    """The code lists of each source of which the study takes no row without a listed code."""
    if study.cohort is None:
        return {}
    periods = [study.cohort.periods, *(drug.paused_by for drug in study.drugs.values())]
    picks = [pick for selection in study.selections.values() for pick in selection.picks]
    whole = {study.cohort.source, *(each.source for each in periods if each)}
    whole |= {pick.name for pick in picks if not pick.codes}
    lists: dict[str, dict[str, Codes]] = {}
    for pick in picks:
        if pick.codes and pick.name not in whole:
            lists.setdefault(pick.name, {})[repr(pick.codes)] = pick.codes
    # Sorted and distinct, so that to rename or repeat a definition selects nothing again.
    return {name: [found[text] for text in sorted(found)] for name, found in lists.items()}


def _record_fields(selection: Selection, pick: Pick) -> dict[str, Need]:
    """One column may hold numbers for some codes and words for others, as results of tests do."""
    if isinstance(selection, Drug):
        return named_fields(_record_columns(selection, pick))
    wheres = [
        {column: test for column, test in where.items() if test.kind != "number"}
        for where in (selection.where, pick.where)
    ]
    choices = [Choice(codes=pick.codes, wheres=wheres)] if pick.codes or any(wheres) else []
    return {
        name: field.model_copy(update={"read_in": choices}) if field.kind == "number" else field
        for name, field in _measurements(_record_columns(selection, pick)).items()
    }


def _measurements(columns: Iterable[tuple[str, Kind]]) -> dict[str, Need]:
    return {
        name: field.model_copy(update={"is_measurement": field.kind == "number"})
        for name, field in named_fields(columns).items()
    }


def _for_both(one: Need, other: Need) -> Need:
    more = [choice for choice in one.read_in if choice not in other.read_in]
    read_in = [*other.read_in, *more] if one.read_in and other.read_in else []
    is_measurement = one.is_measurement and other.is_measurement
    return other.model_copy(update={"read_in": read_in, "is_measurement": is_measurement})


def own_columns(study: Study, cohort: Cohort) -> list[tuple[str, Kind]]:
    """What is read of the cohort's row about each person."""
    dates = [cohort.birth, *(event.column for event in study.events.values())]
    for time in (*cohort.entry, *cohort.exit, *cohort.observed_from):
        if not isinstance(time, str):
            dates.append(time.column)
        elif fixed_time(time) is None:
            dates.append(time)
    columns: list[tuple[str, Kind]] = [(column, "date") for column in dates if column]
    columns += [(column, "text") for column in cohort.covariates]
    for selection in study.selections.values():
        if not selection.source:
            columns += where_columns(selection.where)
            if isinstance(selection, Covariate) and selection.value:
                columns.append(selection.value)
    return columns


def _record_columns(selection: Selection, pick: Pick) -> list[tuple[str, Kind]]:
    columns = [*where_columns(selection.where), *where_columns(pick.where)]
    if pick.date:
        columns.append((pick.date, "date"))
    if isinstance(selection, Covariate) and selection.value:
        columns.append(selection.value)
    if isinstance(selection, Drug) and selection.per_purchase:
        columns.append((selection.per_purchase.column, "number"))
    return columns
