"""The flow, the baseline, the data's quality and the warnings, as a release shows them.

A row of too few persons is left out, as one of nobody is, so that its place does not tell of them.
"""

import math

import polars as pl

from lexisflow.cohort.counts import Counted, Counts
from lexisflow.disclosure.rounding import coarse_counts, safe_digits, significant
from lexisflow.study.sections.disclosure import Disclosure

_LONGEST_LIFE = 120


def safe_flow(flow: pl.DataFrame, rules: Disclosure) -> pl.DataFrame:
    """The first and last step and those that lose enough persons, with rounded counts."""
    rounded = flow.with_columns(coarse_counts(flow[name], rules) for name in ("lost", "kept"))
    is_end = pl.int_range(pl.len()).is_in([0, flow.height - 1])
    return rounded.filter(is_end | (pl.col("lost") > 0))


def safe_baseline(baseline: pl.DataFrame, rules: Disclosure) -> pl.DataFrame:
    """The rows of the baseline table that enough persons are in, rounded."""
    rows = baseline.with_columns(coarse_counts(baseline["persons"], rules)).drop_nulls("persons")
    if "distinct" in rows.columns:
        rows = rows.filter(pl.col("distinct") >= rules.min_count).drop("distinct")
    # The full table has no rows for a variable that nobody has a value of.
    rows = rows.filter(~pl.col("is_missing").all().over("variable"))
    digits = safe_digits(pl.col("support"), rules)
    # A mean year gets two more digits, since all years begin with 19 or 20.
    more = 2 * pl.col("is_year").cast(int)
    return rows.with_columns(significant("mean", digits + more), significant("sd", digits))


def safe_quality(counts: Counts, rules: Disclosure) -> pl.DataFrame:
    """The counts that are known to be of enough persons, rounded."""
    rows = [
        (counted.key, counted.what, count)
        for counted, count in sorted(counts.quality.items())
        if counted.severity not in ("error", "hint")
        and (_persons(counts, counted) or 0) >= rules.min_count
    ]
    frame = pl.DataFrame(rows, {"key": str, "what": str, "count": int}, orient="row")
    return frame.with_columns(coarse_counts(frame["count"], rules)).filter(pl.col("count") > 0)


def safe_warnings(counts: Counts, rules: Disclosure) -> list[str]:
    """`counts.warnings()` without counts or codes.

    A warning that nothing was found is also given where a few persons were, or its absence would
    tell of them.
    """
    warnings = counts.doubted()
    warnings += [
        f"{key}: Few or none of its ids are among the cohort's."
        for key in counts.few_ids_met(rules.min_count)
    ]
    unfound = set()
    for counted, count in sorted(counts.quality.items()):
        persons = _persons(counts, counted)
        is_few = not count or (persons is not None and persons < rules.min_count)
        if counted.severity == "required" and is_few:
            unfound.add(counted.key)
            number = "none, or of too few persons to show"
        elif counted.severity == "warning" and count:
            number = "the full report has the number"
        else:
            continue
        what = counted.what[:1].upper() + counted.what[1:]
        warnings.append(f"{counted.key}: {what}: {number}. {counted.remedy}".rstrip())
    unmatched = [key for key in counts.unmatched_codes() if key not in unfound]
    return warnings + [
        f"{key}: A listed code matches no record of the cohort." for key in unmatched
    ]


def _persons(counts: Counts, counted: Counted) -> int | None:
    """The fewest persons that a count can be of, or None if they were not counted."""
    if counted.is_time:
        return math.ceil(counts.quality[counted] / _LONGEST_LIFE)
    return counts.persons.get(counted)
