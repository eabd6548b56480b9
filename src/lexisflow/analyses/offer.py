"""What an analysis offers for release. It stays in work/, for disclosure control to judge."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import polars as pl
from pydantic import TypeAdapter

from lexisflow.analyses.result import (
    AnalysisResult,
    Caution,
    Finding,
    Release,
    ResultSheet,
    as_expression,
)
from lexisflow.core.errors import LexisflowError

#: For each row of an offered sheet, lists of counts: those of `rests_on`, and those of `steps`.
EVENTS, PERSONS = "lex_events", "lex_persons"
STEP_EVENTS, STEP_PERSONS = "lex_step_events", "lex_step_persons"
#: The columns for `difference_of`, `in_effect` and `given_elsewhere`, in a sheet that has them.
LARGER, IN_EFFECT, ELSEWHERE = "lex_larger", "lex_persons_in_effect", "lex_elsewhere"
#: Before the name of a count, the column of its `persons_behind`.
BEHIND = "lex_behind_"
_FILE = "releasable.json"
#: No sheet can have this name.
_CASES = "(cases).parquet"


@dataclass(frozen=True)
class OfferedSheet:
    """A sheet's `Release` without its counts, which are columns of its rows."""

    what: str
    labels: list[str]
    #: The estimate's column, and then those of its limits, if it has any.
    values: list[str]
    totals_by: list[list[str]]
    is_total: bool
    along: str | None
    shares: str | None
    subgroups: list[str]
    is_percent: bool = False
    is_count: bool = False
    counts: list[str] = field(default_factory=list)
    person_years: list[str] = field(default_factory=list)
    is_difference: bool = False
    is_drift: bool = False
    quoted: list[str] = field(default_factory=list)
    is_over_expected: bool = False


@dataclass(frozen=True)
class Offer:
    """All that a release may draw on. An analysis that failed offers nothing."""

    sheets: dict[str, OfferedSheet] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    cautions: list[Caution] = field(default_factory=list)
    #: The smallest count above 0 in the tabulated sources that were read.
    smallest_count: float | None = None

    @classmethod
    def load(cls, folder: Path) -> "Offer":
        """The offer in the folder of an analysis's job."""
        file = folder / _FILE
        return TypeAdapter(cls).validate_json(file.read_bytes()) if file.exists() else cls()


def offered_rows(folder: Path, sheet: str) -> pl.DataFrame:
    """A sheet's labels, values and lists of counts."""
    return pl.read_parquet(folder / f"{sheet}.parquet", glob=False)


def offered_cases(folder: Path) -> pl.DataFrame | None:
    """The `cases` of an analysis's `PopulationCells`, if it has a population."""
    file = folder / _CASES
    return pl.read_parquet(file, glob=False) if file.exists() else None


def save_cases(cases: pl.DataFrame, folder: Path) -> None:
    """Write what `offered_cases` reads."""
    cases.write_parquet(folder / _CASES)


def save_offer(result: AnalysisResult, smallest_count: float | None, folder: Path) -> None:
    """Write what `result` declares that a release may use."""
    sheets = {}
    for name, sheet in result.tables.items():
        if sheet.release is not None:
            sheets[name] = about = _described(name, sheet, sheet.release)
            rows = sheet.frame.with_columns(**_counts(sheet.release))
            columns = [*about.labels, *about.values, *about.counts, *about.person_years]
            columns += [EVENTS, PERSONS, STEP_EVENTS, STEP_PERSONS]
            optional = {
                LARGER: sheet.release.difference_of,
                IN_EFFECT: sheet.release.in_effect,
                ELSEWHERE: sheet.release.given_elsewhere,
                **sheet.release.quoted,
                **{BEHIND + name: x for name, x in sheet.release.persons_behind.items()},
            }
            more = {key: as_expression(x) for key, x in optional.items() if x is not None}
            rows = rows.with_columns(**more).select(*columns, *more)
            rows.write_parquet(folder / f"{name}.parquet")
    findings = [
        replace(x, row=None if x.row is None else int(x.row))
        for x in result.findings
        if isinstance(x, Finding)
    ]
    cautions = [x if isinstance(x, Caution) else Caution(x) for x in result.cautions]
    offer = Offer(sheets, findings, cautions, smallest_count)
    (folder / _FILE).write_bytes(TypeAdapter(Offer).dump_json(offer, warnings=False))


def _described(name: str, sheet: ResultSheet, release: Release) -> OfferedSheet:
    labels, columns = list(release.labels), sheet.frame.columns
    estimate = "ratio" if "ratio" in columns and "ratio" not in labels else "estimate"
    values = [estimate, "lower", "upper"] if {"lower", "upper"} & {*columns} else [estimate]
    sizes = [*release.counts, *release.person_years]
    if lacking := [x for x in (*labels, *values, *sizes) if x not in columns]:
        raise LexisflowError(f"The sheet '{name}' has a Release, but no column '{lacking[0]}'.")
    if len(release.person_years) > len(release.counts):
        raise LexisflowError(f"The Release of '{name}' has more `person_years` than `counts`.")
    for label in (release.along, release.shares, *release.subgroups):
        if label is not None and label not in labels:
            raise LexisflowError(f"The Release of '{name}' must list '{label}' in its `labels`.")
    return OfferedSheet(
        release.what,
        labels,
        values,
        [list(keys) for keys in release.totals_by],
        release.is_total,
        release.along,
        release.shares,
        list(release.subgroups),
        release.is_percent,
        release.is_count,
        list(release.counts),
        list(release.person_years),
        release.difference_of is not None,
        release.is_drift,
        list(release.quoted),
        release.is_over_expected,
    )


def _counts(release: Release) -> dict[str, pl.Expr]:
    steps = release.rests_on if release.steps is None else release.steps
    counts = {
        EVENTS: [group.events for group in release.rests_on],
        PERSONS: [group.persons for group in release.rests_on],
        STEP_EVENTS: [group.events for group in steps],
        STEP_PERSONS: [group.persons for group in steps],
    }
    return {
        name: pl.concat_list(as_expression(x).fill_nan(0).fill_null(0) for x in listed or [0])
        for name, listed in counts.items()
    }
