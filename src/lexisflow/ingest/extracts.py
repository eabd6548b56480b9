"""Which columns of which files a study needs. Planning uses this, so it loads no data library."""

import glob
from pathlib import Path

from lexisflow.core.errors import LexisflowError
from lexisflow.core.time import Calendar
from lexisflow.study.fields import Section
from lexisflow.study.needs import Field, cohort_fields, named_fields
from lexisflow.study.schema import Study
from lexisflow.study.sources import Source

_BYTES_PER_BUCKET = 16 << 20
_MOST_BUCKETS = 1024


class Extract(Section):
    """Columns of one file, under the names that they have in its shards."""

    file: str
    name: str
    source: Source
    calendar: Calendar
    fields: dict[str, Field]
    buckets: int


def power_of_two(size: float, per_part: int, most: int) -> int:
    """How many parts of at most `per_part` hold `size`. Powers of two nest in each other."""
    parts = 1
    while parts * per_part < size and parts < most:
        parts *= 2
    return parts


def source_files(name: str, source: Source, folder: Path) -> list[Path]:
    """The files of a source, whose paths are relative to `folder`."""
    files: list[Path] = []
    for pattern in source.path:
        if (folder / pattern).is_file():
            found = [folder / pattern]
        else:
            matches = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207
            found = [path for match in sorted(matches) if (path := folder / match).is_file()]
        if not found:
            raise LexisflowError(
                f"sources.{name}.path: No file matches '{pattern}' in {folder}. "
                "Correct the path, which is relative to the study file."
            )
        files += found
    return list(dict.fromkeys(file.resolve() for file in files))


def cohort_extracts(study: Study, folder: Path) -> dict[str, list[Extract]]:
    """What following the cohort needs of each source."""
    needs = cohort_fields(study)
    return {name: _extracts(study, folder, name, fields) for name, fields in needs.items()}


def analysis_extracts(study: Study, folder: Path, analysis: str) -> dict[str, list[Extract]]:
    """What an analysis reads straight from each source."""
    return {
        name: _extracts(study, folder, name, named_fields(columns))
        for name, columns in study.analyses[analysis].sources_read().items()
    }


def _extracts(study: Study, folder: Path, name: str, fields: dict[str, Field]) -> list[Extract]:
    """An extract per file. None depends on the other files, so that adding one parses only it."""
    source = study.sources[name]
    return [
        Extract(
            file=str(file),
            name=name,
            source=source.model_copy(update={"path": [str(file)]}),
            calendar=study.calendar,
            fields=fields,
            buckets=power_of_two(file.stat().st_size, _BYTES_PER_BUCKET, _MOST_BUCKETS),
        )
        for file in source_files(name, source, folder)
    ]
