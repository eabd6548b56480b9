"""Checking a study against the start of its files, before any job runs."""

from pathlib import Path

from lexisflow.ingest.extracts import Extract, analysis_extracts, cohort_extracts
from lexisflow.study import Study


def all_extracts(study: Study, folder: Path) -> list[Extract]:
    """All that a study reads of files. Raises if a file is missing."""
    uses = [cohort_extracts(study, folder)]
    uses += [analysis_extracts(study, folder, name) for name in study.analyses]
    return [extract for use in uses for extracts in use.values() for extract in extracts]


def check_files(study: Study, folder: Path) -> list[str]:
    """Read each file's header and first rows. Returns a line on each, or raises."""
    from lexisflow.ingest.shards import clean_batches

    return [
        f"{extract.name}: {extract.file}: the first "
        f"{sum(batch.height for batch in clean_batches(extract, most=2)):,} rows read well"
        for extract in all_extracts(study, folder)
    ]
