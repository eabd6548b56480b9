"""Reference cases: dates, bands, levels, populations and tables of statistics."""

from datetime import date

import polars as pl
import pytest
from support.lexis_cases import AGE_AT_ENTRY, check, factor, followed
from support.reference import Case, dataset

from lexisflow import followup
from lexisflow.followup import statistic

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LINE_NAMES = {"duration": "risk.time"} | {
    f"{end}_{what}": f"{end}.{what}"
    for end in ("entry", "exit", "birth")
    for what in ("date", "age")
}


def named(name):
    return Case.named(f"followup/{name}")


def sideways(table):
    return {"row": table.columns[1:]} | {name: values for name, *values in table.rows()}


def by_cell(table, first, second):
    """A row per statistic and cell, in the order of R's arrays."""
    cells = table.with_columns(pl.exclude(first, second).cast(pl.Float64))
    long = cells.unpivot(index=[first, second], variable_name="contents")
    return long.sort(second, first, maintain_order=True)


def test_calyr_vectors():
    case = named("calyr_vectors")
    dates = case.frame("dts")
    years = followup.decimal_years(dates["iso"])
    check(
        case,
        a=years,
        b=followup.decimal_years(dates["dmy"], format="%d/%m/%Y", strict=False),
        f=followup.decimal_years(dates["iso"].cast(pl.Categorical)),
        d=followup.decimal_years([x and date.fromisoformat(x) for x in dates["iso"]]),
        back=followup.to_dates(years).cast(pl.String),
        later=followup.to_dates(years + 0.3).cast(pl.String),
        frame=followup.decimal_years(dates, format="%d/%m/%Y", strict=False, columns="dmy"),
    )


def test_ncut():
    case, breaks = named("ncut"), [5, -2, 0, 1.5]
    labels = {"left": "left", "right": "right", "mid": "middle"}
    values = case.frame("d")["x"]
    check(case, **{x: followup.band_values(values, breaks, label=y) for x, y in labels.items()})


def test_relevel_factor():
    case = named("relevel_factor")
    values, lookup = case.frame("x")["v"], case.frame("groups")
    check(
        case,
        a=factor(followup.relevel(values, ["d", "b"])),
        b=factor(followup.relevel(values, [{"AB": ["a", "b"]}, ["e", "c"]], separator="+")),
        d=factor(followup.relevel(values, [["e", "a"], {"Z": "c"}], first=False)),
        e=factor(followup.relevel(values, lookup=lookup)),
        g=factor(followup.relevel(values, lookup=lookup, keep_unused=False, keep_others=False)),
    )


def test_life_lines():
    case = named("life_lines")
    persons, length = case.frame("coh"), pl.col("dox") - pl.col("doe")
    given = {
        "a": {"entry_date": "doe", "exit_date": "dox", "birth_date": "dob"},
        "b": {"entry_age": AGE_AT_ENTRY, "duration": length, "birth_date": "dob"},
        "d": {"entry_date": "doe", "exit_age": pl.col("dox") - pl.col("dob"), "duration": length},
    }
    lines = {name: followup.life_lines(persons, **three) for name, three in given.items()}
    check(case, **{name: x.rename(LINE_NAMES, strict=False) for name, x in lines.items()})


def test_life_lines_dates():
    case = named("life_lines_dates")
    dob, doe, dox = (case.frame("d")[name].str.to_date() for name in ("dob", "doe", "dox"))
    lines = followup.life_lines(entry_date=doe, exit_date=dox, birth_date=dob).with_columns(
        pl.col(pl.Date).cast(pl.String), pl.selectors.duration().dt.total_days()
    )
    check(case, res=lines.rename(LINE_NAMES, strict=False))


def triangles(counts):
    table = followup.triangle_person_years(counts, age="A", period="P", population="N")
    return table.with_columns(A="age", P="period", Y="person_years")


def test_n2y_small():
    case = named("n2y_small")
    res = triangles(case.frame("pop"))
    half = pl.col("triangle").str.head(2)
    tab = res.select(A="age_left", P="period_left", wh=half, value="Y")
    check(case, res=res, tab=tab.with_columns(pl.col("A", "P").cast(int).cast(str)))


def test_n2y_two_dates():
    case = named("n2y_two_dates")
    check(case, res=triangles(case.frame("pop").filter(pl.col("P") < pl.col("P").max())))


def test_n2y_denmark():
    res = triangles(dataset("N.dk").filter(pl.col("P") < 1990, sex=1))

    def summed(group):
        return dict(res.group_by(group.cast(int).cast(str)).agg(pl.sum("Y")).rows())

    by_age, by_year = summed(pl.col("A") // 10 * 10), summed(pl.col("P").floor())
    check(named("n2y_denmark"), n=res.height, total=res["Y"].sum(), by_age=by_age, by_year=by_year)


def test_stattable_small():
    case = named("stattable_small")
    data = case.frame("d")
    data = data.with_columns(data["x"].scatter([1, 8], None))
    contents = {
        "n": statistic.count(),
        "ids": statistic.count("id"),
        "mean": pl.mean("x"),
        "sd": pl.std("x"),
        "sum": pl.sum("x"),
        "min": pl.min("x"),
        "max": pl.max("x"),
        "median": pl.median("x"),
        "iqr": statistic.iqr("x"),
        "q": statistic.quantile("x", 0.2),
        "ratio": statistic.ratio("x", "w", per=10),
        "pct": statistic.percent("g"),
    }
    one = followup.stat_table(data, "g", contents, margins=True)
    shares = {"row": statistic.percent("h"), "all": statistic.percent("g", "h")}
    contents = {"n": statistic.count(), **shares, "mean": pl.mean("x")}
    two = followup.stat_table(data, ["g", "h"], contents, margins="g")
    check(case, one=sideways(one), two=by_cell(two, "g", "h"))


def test_stattable_weighted_mean():
    case, contents = named("stattable_weighted_mean"), {"wm": statistic.weighted_mean("x", "w")}
    check(case, res=sideways(followup.stat_table(case.frame("d"), "g", contents, margins=True)))


def test_stattable_pctab_diet():
    diet = dataset("diet").with_columns(energy="energy.grp")
    contents = {
        "D": pl.sum("chd"),
        "rate": statistic.ratio("chd", "y", per=1000),
        "m": pl.mean("height"),
        "pct": statistic.percent("job"),
    }
    tab = followup.stat_table(diet, ["job", "energy.grp"], contents, margins=True)
    rows = followup.percent_table(diet, ["job", "chd"])
    cols = followup.percent_table(diet, ["job", "chd"], over="job")
    three = followup.percent_table(diet, ["job", "energy", "chd"], over="energy")

    def with_margins(part):
        return [*part["percent"], part["percent"].sum(), part["total"][0]]

    jobs, levels = diet["job"].dtype.categories, [*diet["energy"].dtype.categories, "All", "N"]
    by_job = [with_margins(part) for part in rows.partition_by("job")]
    cells = [
        (job, energy, chd, with_margins(three.filter(job=job, chd=chd))[index])
        for chd in (0, 1)
        for index, energy in enumerate(levels)
        for job in jobs
    ]
    three = pl.DataFrame(cells, ["job", "energy", "chd", "value"], orient="row")
    check(
        named("stattable_pctab_diet"),
        tab=by_cell(tab, "job", "energy.grp"),
        rows={"row": jobs}
        | dict(zip(["0", "1", "All", "N"], zip(*by_job, strict=True), strict=True)),
        cols={"row": [*jobs, "All", "N"]}
        | {str(x): with_margins(cols.filter(chd=x)) for x in (0, 1)},
        three=three.cast({"chd": pl.String}),
    )


def test_split_nickel():
    lexis = followed(
        dataset("nickel"),
        entry={
            "age": "agein",
            "per": pl.col("agein") + pl.col("dob"),
            "tfh": pl.col("agein") - pl.col("age1st"),
        },
        exit={"age": "ageout"},
        exit_state=pl.col("icd").is_in([162, 163]).cast(pl.Int8),
        # Four men share the id 0.
        allow_overlap=True,
    )
    split = lexis.split(age=range(0, 111, 10), tfh=[0, 20, 30, 40, 100])
    died = (pl.col("lex_to") == "1").cast(pl.Float64)
    contents = {
        "D": died.sum(),
        "Y": pl.sum("lex_dur"),
        "rate": statistic.ratio(died, "lex_dur", per=1000),
        "n": statistic.count("lex_id"),
    }
    banded = split.with_columns(A=split.time_band("age"), H=split.time_band("tfh", label="middle"))
    tab = followup.stat_table(banded, ["A", "H"], contents, margins=True)
    check(named("split_nickel"), S=split, tab=by_cell(tab, "A", "H"))
