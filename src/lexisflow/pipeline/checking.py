"""Checking a study against the start of its files, before any job runs."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from lexisflow.core.errors import LexisflowError
from lexisflow.ingest.extracts import Extract, analysis_extracts, cohort_extracts, with_joined
from lexisflow.study import Study
from lexisflow.study.codes import matching_codes, some_codes
from lexisflow.study.problems import StudyError
from lexisflow.study.variants import Variants, load_variants, traced_to_study

if TYPE_CHECKING:
    import polars as pl

_ROWS_CHECKED = 50_000
#: How far a code is looked for that the first rows lack: a file may hold one drug after another.
_ROWS_SEARCHED = 2_000_000


@dataclass
class _Sample:
    """The distinct ids and codes in the first rows of a source's files."""

    ids: set[str] = field(default_factory=set)
    codes: set[str] = field(default_factory=set)
    rows_with_id: int = 0
    is_whole: bool = True

    @property
    def rows(self) -> str:
        return "rows" if self.is_whole else "first rows"

    def add(self, batch: "pl.DataFrame") -> None:
        from lexisflow.ingest.types.ids import id_text

        if "id" in batch.columns:
            self.rows_with_id += batch["id"].count()
            self.ids.update(id_text(batch["id"].unique().drop_nulls(), batch["id"].dtype))
        if "code" in batch.columns:
            codes = batch["code"].explode() if batch["code"].dtype.is_nested() else batch["code"]
            self.codes.update(codes.unique().drop_nulls())


def all_extracts(study: Study, folder: Path) -> list[Extract]:
    """All that a study reads of files. Raises if a file is missing."""
    uses = [cohort_extracts(study, folder)]
    uses += [analysis_extracts(study, folder, name) for name in study.analyses]
    return with_joined(extract for use in uses for extracts in use.values() for extract in extracts)


def check_study(file: Path, overrides: Sequence[str] = ()) -> list[str]:
    """Load a study file and check its files. Returns lines on what was found, or raises."""
    variants = load_variants(file, overrides)
    try:
        return _check_variants(variants, file.absolute().parent)
    except LexisflowError as error:
        raise with_lines(error, file, overrides) from None


def with_lines(error: LexisflowError, file: Path, overrides: Sequence[str]) -> LexisflowError:
    """An error that a study's files or jobs gave, with the lines of the study that it is about."""
    if isinstance(error, StudyError):
        return error
    folder, sources = file.absolute().parent, []
    # If the error is that a file is missing, it names its source itself.
    with suppress(LexisflowError):
        extracts = all_extracts(load_variants(file, overrides)[0], folder)
        sources = [(extract.file, extract.name) for extract in extracts]
    return traced_to_study(error, file, overrides, sources, partial(_check_variants, folder=folder))


def _check_variants(variants: Variants, folder: Path) -> list[str]:
    main, scenarios = variants
    found = (line for study in (main, *scenarios.values()) for line in check_files(study, folder))
    return list(dict.fromkeys(found))


def check_files(study: Study, folder: Path) -> list[str]:
    """Read each file's header and first rows. Returns lines on what was found, or raises."""
    samples: dict[str, _Sample] = defaultdict(_Sample)
    reports = []
    for extract in (extracts := all_extracts(study, folder)):
        # Only what following the cohort reads has ids, and the codes that lists are matched to.
        is_followed = bool(extract.fields.keys() & {"id", "code"})
        sample = samples[extract.name] if is_followed else _Sample()
        reports.append(_check(extract, sample, _ROWS_CHECKED))
    _refuse_repeated_ids(study, samples)
    warnings = [*study.warnings(), *_unmet_ids(study, samples)]
    if _unmatched_codes(study, samples):
        _read_further(extracts, samples)
    warnings += _unmatched_codes(study, samples)
    lines = [line for report in dict.fromkeys(reports) for line in report]
    return lines + [f"Warning: {warning}" for warning in warnings]


def _read_further(extracts: list[Extract], samples: dict[str, _Sample]) -> None:
    for extract in extracts:
        if "code" in extract.fields and not samples[extract.name].is_whole:
            _check(extract, further := _Sample(), _ROWS_SEARCHED)
            samples[extract.name].codes |= further.codes


def _check(extract: Extract, sample: _Sample, most_rows: int) -> tuple[str, ...]:
    from lexisflow.ingest.parsing import Parser

    parser = Parser(extract)
    for batch in parser.until_settled(lambda: list(parser.batches(most_rows))):
        sample.add(batch)
    if parser.sieve:
        sample.codes |= parser.sieve.codes()
    if parser.id_sample:
        sample.ids.update(parser.id_sample.ids["id"].drop_nulls())
    sample.is_whole &= parser.is_whole
    notes = parser.notes
    rows = f"{'all' if parser.is_whole else 'the first'} {notes.rows:,} rows"
    rows = "its one row" if notes.rows == 1 else rows
    return (
        f"{extract.name}: {extract.file}: {rows} read{'' if notes.bad_rows else ' well'}",
        *(f"  {what}: {guess}" for what, guess in notes.guesses.items()),
        *(
            f"  {'Warning: ' if count['is_warning'] else ''}{count['count']:,} {count['what']}"
            for count in notes.counts()
        ),
    )


def _refuse_repeated_ids(study: Study, samples: dict[str, _Sample]) -> None:
    """A join may yet leave rows out, so then only the run can tell."""
    cohort = study.cohort
    if cohort is None or cohort.repeated == "merge" or study.sources[cohort.source].join:
        return
    sample, column = samples[cohort.source], study.sources[cohort.source].id
    if repeats := sample.rows_with_id - len(sample.ids):
        raise LexisflowError(
            f"sources.{cohort.source}: {repeats:,} of its {sample.rows} repeat a person's id in "
            f"the column '{column}'. The cohort needs one row per person: remove the repeats, name "
            "the right `id`, or set `cohort.repeated: merge`. Several periods per person go under "
            "cohort.periods."
        )


def _unmet_ids(study: Study, samples: dict[str, _Sample]) -> list[str]:
    """The first rows of a large cohort may be other persons', so then the ids' shapes decide."""
    if study.cohort is None or not (persons := samples.get(study.cohort.source)):
        return []
    return [
        f"sources.{name}: No id in its {sample.rows} is among those in the cohort's "
        f"{persons.rows}. Check that both sources name the same `id`, written the same way."
        for name, sample in samples.items()
        if sample.ids and persons.ids and sample.ids.isdisjoint(persons.ids)
        if persons.is_whole or _shapes(sample.ids).isdisjoint(_shapes(persons.ids))
    ]


def _shapes(ids: set[str]) -> set[str]:
    """What is left of ids without their digits and letters: 010203-1234 is 9-9."""
    return {re.sub(r"[0-9]+", "9", re.sub(r"[^\W\d]+", "A", text)) for text in ids}


def _unmatched_codes(study: Study, samples: dict[str, _Sample]) -> list[str]:
    """A rare code may come later in a file, so then only a list that finds nothing is suspect."""
    warnings = []
    for key, selection in study.selections.items():
        found: dict[str, bool] = defaultdict(bool)
        read = [pick for pick in selection.picks if pick.codes and pick.name in samples]
        if not all(samples[pick.name].codes for pick in read):
            continue
        for pick in read:
            assert pick.codes is not None
            spell, present = study.sources[pick.name].normal_code, sorted(samples[pick.name].codes)
            for item, is_found in matching_codes(pick.codes, present, spell)[1]:
                found[item] |= is_found
        is_whole = all(samples[pick.name].is_whole for pick in read)
        absent = [item for item, is_found in found.items() if not is_found]
        if absent and ((is_whole and selection.expects_every_code) or len(absent) == len(found)):
            warnings.append(
                f"{key}: None of the {'rows' if is_whole else 'first rows'} matches the code "
                f"{some_codes(absent)}"
            )
    return warnings
