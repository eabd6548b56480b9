"""Net survival by the methods of Pohar Perme and Ederer II."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.core.frames import Column, Table, as_frame, beside, numbers
from lexisflow.core.groups import numbered_groups
from lexisflow.core.labels import group_label, label, some_of
from lexisflow.core.notes import announce
from lexisflow.core.options import listed, require_per
from lexisflow.core.results import ResultTable, check_level, normal_quantile
from lexisflow.followup.bands import Breaks, read_breaks
from lexisflow.followup.columns import States
from lexisflow.followup.lexis import Lexis
from lexisflow.surveillance.mortality import Mortality, Unmatched
from lexisflow.surveillance.survival_sums import (
    BAND,
    INTERVAL,
    SUMS,
    UNIT,
    Method,
    SurvivalDesign,
    SurvivalSums,
    survival_sums,
)

METHODS = {"pohar_perme": "Pohar Perme", "ederer2": "Ederer II"}


@dataclass(frozen=True, repr=False, eq=False)
class NetSurvival(ResultTable):
    """Net survival by group and time.

    Attributes
    ----------
    start
        The first of the times, at which survival is 1.
    by_age
        With a standard, the same table for each of its bands, whose lowest age is `entry_age`.
    at_start
        Each group's number `at_risk` just after the first `time`.
    """

    start: float = 0.0
    by_age: pl.DataFrame | None = None
    at_start: pl.DataFrame | None = None


def net_survival(
    lexis: Lexis,
    reference: Table,
    *,
    death: States,
    times: Iterable[float],
    on: str | Sequence[str],
    rate: Column = "rate",
    reference_per: float = 1.0,
    reference_breaks: Mapping[str, Sequence[float]] | None = None,
    unmatched: Unmatched = "error",
    method: Method = "pohar_perme",
    step: float = 1 / 12,
    standard: str | Mapping[float, float] | None = None,
    split: Mapping[str, Breaks] | None = None,
    by: str | Sequence[str] = (),
    age: str = "age",
    scale: str | None = None,
    level: float = 0.95,
) -> NetSurvival:
    """Estimate the survival that patients would have if only their excess mortality acted.

    Parameters
    ----------
    lexis
        The follow-up, in years. It need not be split.
    reference
        The population's life table, with one row for each combination of `on`.
    death
        The absorbing states that are deaths. Any other end of follow-up censors.
    times
        Years since entry. Survival is 1 at the first, and is reported at the others: [1, 6] gives
        that of the next five years for those who have survived one.
    on
        The time scales and columns that pick a rate, such as ["age", "per", "sex"]. For a scale,
        `reference` has the left edges of bands, or labels such as "70-79" and "90+".
    rate
        The death rates in `reference`. They are not probabilities.
    reference_per
        The person-years that those rates are per, such as 100000.
    reference_breaks
        All breaks of the life table on a scale, or on a number such as the year of birth. By
        default a scale's last band is as wide as the one before, and that of `age` is open.
    unmatched : {"error", "drop", "nearest"}
        What happens to follow-up without a rate. "drop" leaves it out, and "nearest" takes the
        nearest band of a scale. Both are counted in a warning.
    method : {"pohar_perme", "ederer2"}
        Pohar Perme's weights each person by the inverse of their expected survival from entry.
    step
        The longest interval, in years, over which the excess rate is taken as constant.
    standard
        "icss1", "icss2", "icss3", or a mapping from the lowest ages at entry to weights. Persons
        without a positive weight are left out.
    split
        Breaks of a scale at entry, as in `{"entry_per": [2000, 2005]}` (the cohort approach), or of
        a scale itself, as in `{"per": [2008, 2013]}` (the period approach). Follow-up outside them
        is left out.
    by
        The keys of `split`, and the columns as they are at entry, that form the groups.
    age
        The time scale that is age.
    scale
        The time scale since diagnosis, if follow-up may begin later. By default, time counts from
        each person's first record.
    level
        The confidence level of the limits, such as 0.95.

    Returns
    -------
    NetSurvival
        A row per group and `time`: `at_risk` just before it, the `deaths` and those `expected`
        since the first time, the `observed` survival, `estimate`, `std_error`, `lower` and `upper`.
        From the first interval with nobody at risk, estimates are null.

    See also
    --------
    popEpi::survtab : The same in R, with `surv.type = "surv.rel"`.

    Examples
    --------
    Two of ten patients die in a year, where the population's rate would give 0.9 deaths.

    >>> import polars as pl
    >>> import lexisflow as lf
    >>> patients = {"age": 70, "years": [0.5] * 2 + [1.0] * 8, "dead": [True] * 2 + [False] * 8}
    >>> lx = lf.Lexis.from_frame(
    ...     patients, entry={"age": "age"}, duration="years", exit_state=pl.col("dead")
    ... )
    >>> life = {"age": [60, 70, 80], "rate": [0.04, 0.1, 0.2]}
    >>> found = lf.surveillance.net_survival(lx, life, death=True, times=[0, 1], on="age", step=1)
    >>> [round(x, 2) for x in found.to_frame().select("expected", "observed", "estimate").row(0)]
    [0.9, 0.8, 0.88]
    """
    check_level(level)
    require_per(reference_per)
    table, given = as_frame(reference), reference_breaks or {}
    mortality = Mortality.of(
        table,
        numbers(table, rate, "The reference rate") / reference_per,
        list(dict.fromkeys(listed(on))),
        banded=[*lexis.scales, *given],
        breaks=given,
        age=age,
        unmatched=unmatched,
    )
    breaks = {}
    for name, at in (split or {}).items():
        own = name if name in lexis.scales else name.removeprefix("entry_")
        breaks[name] = read_breaks(lexis, own, at).tolist() if own in lexis.scales else listed(at)
    design = SurvivalDesign(
        listed(death), listed(times), method, step, standard, breaks, listed(by), age, scale
    )
    sums = survival_sums(lexis, mortality, design)
    found, notes = survival_estimates(sums, design, level, is_dropping=unmatched == "drop")
    return replace(found, notes=announce(notes.values()))


def survival_estimates(
    sums: SurvivalSums, design: SurvivalDesign, level: float, *, is_dropping: bool
) -> tuple[NetSurvival, dict[str, str]]:
    """The estimates from everyone's sums, which have each key once, and notes by their kind."""
    cells = sums.cells.with_columns(pl.col(SUMS).cast(pl.Float64) / UNIT)
    notes = _notes_on_persons(sums.persons, cells, is_dropping)
    groups, group = numbered_groups(cells.select(design.by), cells.height)
    ages, shares = design.weights
    shape = (max(groups.height, 1), len(ages), len(design.edges) - 1)
    total = {name.removeprefix("lex_"): np.zeros(shape) for name in SUMS}
    for name, values in total.items():
        values[group, cells[BAND], cells[INTERVAL]] = cells[f"lex_{name}"]
    is_weighed = shares > 0
    bands = {name: x[:, is_weighed] for name, x in _curves(total, design).items()}
    share = shares[is_weighed, None]
    combined = {name: bands[name].sum(axis=1) for name in ("at_risk", "deaths", "expected")}
    combined |= {name: (share * bands[name]).sum(axis=1) for name in ("observed", "estimate")}
    combined["std_error"] = np.sqrt(((share * bands["std_error"]) ** 2).sum(axis=1))
    times = pl.Series("time", design.times[1:], pl.Float64)
    frame, by_age = _table(groups, [times], combined, level), None
    what = f"Net survival ({METHODS[design.method]})"
    if design.standard is not None:
        by_age = _table(groups, [pl.Series("entry_age", ages[is_weighed]), times], bands, level)
        what += ", age-standardised"
    if missing := [key.name for key in groups if key.has_nulls()]:
        notes["missing"] = f"Persons with no value of {some_of(missing)} form a group of their own."
    if total["overweight"].any():
        notes["overweight"] = (
            "Some persons are followed for longer than anyone could live by the life table, and "
            "from then on their groups have no estimate. Look for deaths that were not recorded."
        )
    if (empty := frame.filter(pl.col("observed").is_null())).height:
        first = group_label(empty.select(*design.by, "time").row(0, named=True))
        band = " in some band of age" * (design.standard is not None)
        notes["empty"] = (
            f"There is no estimate from an interval in which nobody is at risk{band}, as at "
            f"{first}. Merge groups{' or bands' * bool(band)}, lengthen the step, or end earlier."
        )
    first_counts = total["at_start"][:, is_weighed, 0].sum(axis=1).astype(np.int64)
    start = np.full(len(first_counts), design.times[0], float)
    at_start = beside(groups, time=start, at_risk=first_counts)
    return NetSurvival(what, frame, level, (), design.times[0], by_age, at_start), notes


def _curves(total: Mapping[str, np.ndarray], design: SurvivalDesign) -> dict[str, np.ndarray]:
    """Each group's and band's columns at the times after the first, from sums by interval."""
    widths, last = np.diff(design.edges), np.searchsorted(design.edges, design.times[1:]) - 1

    def so_far(values: np.ndarray) -> np.ndarray:
        return values.cumsum(axis=-1)[..., last]

    time = np.where(total["time"] > 0, total["time"], np.nan)
    is_sound = (total["weighted_time"] > 0) & (total["overweight"] == 0)
    share = widths / np.where(is_sound, total["weighted_time"], np.nan)
    estimate = np.exp(-so_far(share * (total["weighted_deaths"] - total["weighted_expected"])))
    return {
        "at_risk": total["at_risk"][..., last],
        "deaths": so_far(total["deaths"]),
        "expected": so_far(total["expected"]),
        "observed": np.exp(-so_far(widths * total["deaths"] / time)),
        "estimate": estimate,
        "std_error": estimate * np.sqrt(so_far(share**2 * total["squared_deaths"])),
    }


def _table(
    groups: pl.DataFrame, axes: Sequence[pl.Series], columns: Mapping[str, np.ndarray], level: float
) -> pl.DataFrame:
    labels, *more = (frame for frame in (groups, *map(pl.DataFrame, axes)) if frame.width)
    for frame in more:
        labels = labels.join(frame, how="cross", maintain_order="left_right")
    values = {name: column.ravel() for name, column in columns.items()}
    estimate = values["estimate"]
    with np.errstate(all="ignore"):
        reach = np.exp(normal_quantile(level) * values["std_error"] / estimate)
        table = beside(labels, **values, lower=estimate / reach, upper=estimate * reach)
    return table.cast({"at_risk": pl.Int64, "deaths": pl.Int64})


def _notes_on_persons(
    persons: pl.DataFrame, cells: pl.DataFrame, is_dropping: bool
) -> dict[str, str]:
    """Who and what was left out. Raises if a needed rate is lacking, or nobody is left."""
    counted = persons.filter(pl.col("persons") > 0).sort(-pl.col("persons"), "name")

    def of_kind(kind: str) -> tuple[int, list[str]]:
        rows = counted.filter(kind=kind)
        return int(rows["persons"].sum()), rows["name"].to_list()

    notes, (lacking, where) = {}, of_kind("lacking")
    if lacking:
        problem = f"The life table has no rate for {where[0]}"
        problem += f", among {len(where):,} such gaps" * (len(where) > 1)
        if not (is_dropping and cells["lex_time"].sum()):
            raise LexisflowError(
                f"{problem}. The follow-up of {lacking:,} person(s) needs one. Extend the life "
                "table and check that it spells the values as the cohort does, or set unmatched to "
                "drop or, for a time scale, to nearest."
            )
        notes["lacking"] = (
            f"{problem}. {cells['lex_dropped_time'].sum():,.6g} person-years and "
            f"{label(cells['lex_dropped_deaths'].sum())} deaths without a rate were left out, and "
            "no weight grows in such time."
        )
    everyone, weightless, used = (of_kind(kind)[0] for kind in ("all", "weightless", "used"))
    if not used:
        raise EstimationError(
            "Nobody is at risk between the first and last time, inside the split and the "
            "standard's ages. Check those settings."
        )
    if weightless:
        notes["weightless"] = (
            f"Left out: {weightless:,} of {everyone:,} persons, whose age at entry has no weight "
            "in the standard."
        )
    if unused := everyone - weightless - used:
        notes["unused"] = (
            f"Left out: {unused:,} of {everyone:,} persons, who have no follow-up between the "
            "first and last time and inside the split."
        )
    if scales := sorted(of_kind("borrowed")[1]):
        notes["borrowed"] = (
            f"For follow-up beyond the life table's bands of {some_of(scales)}, the nearest was "
            "used."
        )
    return notes
