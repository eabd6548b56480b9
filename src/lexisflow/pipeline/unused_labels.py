"""Labels of levels that the data lack. Only the full report may tell, since some may be rare."""

from collections.abc import Iterator

import polars as pl

from lexisflow.analyses.shared.groups import labels
from lexisflow.core.labels import some_of
from lexisflow.ingest.shards import distinct_values
from lexisflow.report.outputs import StudyOutputs
from lexisflow.study import Study
from lexisflow.study.labelling import FIXED_LEVELS
from lexisflow.study.names import TRUTHS
from lexisflow.study.needs import field_name
from lexisflow.study.sections.labels import MISSING


def unused_level_warnings(found: StudyOutputs) -> Iterator[str]:
    """A warning for each variable that has such a label."""
    study = found.study
    for name, entry in study.labels.items():
        if not entry.levels or study.names.kind(name)[0] in FIXED_LEVELS:
            continue
        if not (columns := list(_values(found, name))):
            continue
        held = {MISSING, *(level for column in columns for level in labels(column))}
        either = {spelling for truth in held for spelling in TRUTHS.get(truth, ())}
        if lacking := [x for x in entry.levels if x not in held and x.lower() not in either]:
            yield (
                f"labels.{name}: The data have no level {some_of([repr(x) for x in lacking])}. "
                "Write each level exactly as the CSV files of the results have it."
            )


def _values(found: StudyOutputs, name: str) -> Iterator[pl.Series]:
    """The variable's distinct values, from each table and source that has it."""
    study = found.study
    for table in study.tables:
        if name in study.tables[table].by:
            cells = pl.scan_parquet(found.root / "tables" / f"{table}.parquet", glob=False)
            yield cells.select(name).unique().collect().to_series()
    field = field_name(_column(study, name), "text")
    for job in found.description["ingests"]:
        yield from distinct_values(found.work / job, field)


def _column(study: Study, name: str) -> str:
    """The column of a source from which the variable's text comes."""
    covariate = study.covariates.get(name)
    return covariate.category if covariate and covariate.category else name
