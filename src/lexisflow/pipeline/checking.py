"""Checking a study against the start of its files, before any job runs."""

from pathlib import Path

from lexisflow.ingest.extracts import Extract, analysis_extracts, cohort_extracts, with_joined
from lexisflow.study import Study

_ROWS_CHECKED = 50_000


def all_extracts(study: Study, folder: Path) -> list[Extract]:
    """All that a study reads of files. Raises if a file is missing."""
    uses = [cohort_extracts(study, folder)]
    uses += [analysis_extracts(study, folder, name) for name in study.analyses]
    return with_joined(extract for use in uses for extracts in use.values() for extract in extracts)


def check_files(study: Study, folder: Path) -> list[str]:
    """Read each file's header and first rows. Returns lines on what was guessed, or raises."""
    reports = dict.fromkeys(tuple(_check(extract)) for extract in all_extracts(study, folder))
    return [line for report in reports for line in report]


def _check(extract: Extract) -> list[str]:
    from lexisflow.ingest.parsing import Parser

    parser = Parser(extract)
    parser.until_settled(lambda: sum(1 for _ in parser.batches(_ROWS_CHECKED)))
    findings = parser.findings
    rows = f"{'all' if parser.is_whole else 'the first'} {findings.rows:,} rows"
    lines = [f"{extract.name}: {extract.file}: {rows} read{'' if findings.bad_rows else ' well'}"]
    lines += [f"  {what}: {guess}" for what, guess in findings.guesses.items()]
    return lines + [
        f"  {'Warning: ' if count['is_warning'] else ''}{count['count']:,} {count['what']}"
        for count in findings.counts()
    ]
