"""Which columns of its sources a study needs, under the names that they have in the shards."""

from collections.abc import Iterable

from lexisflow.study.fields import Kind, Section, fixed_time
from lexisflow.study.schema import Study


class Field(Section):
    """A column to read, how to read it, and whether a row may lack it."""

    column: str
    kind: Kind
    required: bool = False


def field_name(column: str, kind: Kind) -> str:
    """What a shard calls a column other than `id`, `date`, `code` and `amount`."""
    return f"{kind}:{column}"


def named_fields(columns: Iterable[tuple[str, Kind]]) -> dict[str, Field]:
    """The fields of columns that are read by name."""
    return {field_name(column, kind): Field(column=column, kind=kind) for column, kind in columns}


def cohort_fields(study: Study) -> dict[str, dict[str, Field]]:
    """What following the cohort needs of each source."""
    cohort = study.cohort
    if cohort is None:
        return {}
    dates = [cohort.birth, *(event.column for event in study.events.values())]
    dates += [time for time in (*cohort.entry, *cohort.exit) if fixed_time(time) is None]
    columns: list[tuple[str, Kind]] = [(column, "date") for column in dates if column]
    columns += [(column, "text") for column in cohort.covariates]
    fields = {cohort.source: named_fields(columns)}
    linked = [event.source for event in study.events.values() if event.source]
    linked += [drug.source for drug in study.drugs.values()]
    for name in linked:
        source = study.sources[name]
        roles: dict[str, Kind] = {"date": "date", "code": "code", "amount": "number"}
        for role, kind in roles.items():
            if column := source.column(role):
                # In the cohort's own source, a row without a date is a person without the record.
                required = role == "date" and name != cohort.source
                field = Field(column=column, kind=kind, required=required)
                fields.setdefault(name, {})[role] = field
    for name, wanted in fields.items():
        if column := study.sources[name].id:
            wanted["id"] = Field(column=column, kind="id", required=True)
    return fields
