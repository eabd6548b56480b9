"""The library's follow-up beside R's: `python benchmarks/follow_up.py [TASK [PERSONS]]...`."""

from pathlib import Path

import polars as pl
from harness import asked_tasks, best_of, show
from polars.testing import assert_frame_equal
from registers import peer, pyears_cells, register

import lexisflow as lf

GRID = {"age": range(121), "per": range(2000, 2021)}


def year(column: str) -> pl.Expr:
    return 1970 + pl.col(column).cast(pl.String).str.to_date().cast(pl.Int32) / 365.25


def cohort(folder: Path) -> lf.Lexis:
    """The Lexis that peers.R builds."""
    persons = pl.read_csv(folder / "persons.csv")
    diagnoses = pl.read_csv(folder / "diagnoses.csv")
    for name, codes in (("MI", "^I2[12]"), ("Stroke", "^I63")):
        rows = diagnoses.filter(pl.col("icd10").str.contains(codes))
        first = rows.group_by("pnr").agg(year("admitted").min().alias(name))
        persons = persons.join(first, on="pnr", how="left", maintain_order="left")
    entry = pl.max_horizontal(year("diagnosed"), 2000)
    exit_time = pl.min_horizontal(year("died"), year("emigrated"), 2020)
    lexis = lf.Lexis.from_frame(
        persons.filter(exit_time > entry).rechunk(),
        id="pnr",
        entry={"per": entry, "age": entry - year("born")},
        exit={"per": exit_time},
        entry_state="DM",
        exit_state=pl.when(year("died") == exit_time).then(pl.lit("Dead")).otherwise(pl.lit("DM")),
    )
    return lexis.drop("pnr", "born", "diagnosed", "emigrated", "died").with_columns(
        pl.col("Stroke") + 1e-6
    )


def fresh(lexis: lf.Lexis) -> lf.Lexis:
    """A copy that has not yet worked out its order, so that every timed call has to."""
    return lf.Lexis(lexis.frame, lexis.scales)


def assert_agrees(ours: pl.DataFrame, theirs: pl.DataFrame) -> None:
    assert_frame_equal(
        ours.select(theirs.columns), theirs, check_row_order=False, check_dtypes=False, abs_tol=1e-4
    )


def by_states(lexis: lf.Lexis) -> pl.DataFrame:
    states = pl.col("lex_from", "lex_to").cast(pl.String)
    return lexis.frame.group_by(states).agg(rows=pl.len(), person_years=pl.col("lex_dur").sum())


def split(persons: int = 200_000) -> None:
    folder = register(persons)
    lexis = cohort(folder)
    seconds, rows = best_of(lambda: fresh(lexis).split(**GRID), 5)
    peer_seconds, answer = peer(folder, "splitMulti")
    assert_agrees(by_states(rows), answer)
    work = f"Split by 1-year age and period, {persons:,} persons"
    show(work, "`popEpi::splitMulti`", peer_seconds, seconds, 30)


def tabulate(persons: int = 1_000_000) -> None:
    folder = register(persons)
    lexis = cohort(folder)
    seconds, table = best_of(lambda: fresh(lexis).tabulate(split=GRID, by=["sex"]), 5)
    peer_seconds, answer = peer(folder, "pyears", 5)
    assert_agrees(table.rename({"per": "period"}), pyears_cells(answer, "sex"))
    work = f"Tabulate by 1-year age, period and sex, {persons:,} persons"
    show(work, "`survival::pyears`", peer_seconds, seconds, 20)


def mcut(persons: int = 200_000) -> None:
    folder = register(persons)
    lexis = cohort(folder)
    seconds, cut = best_of(
        lambda: fresh(lexis).mcut({"MI": "MI", "Stroke": "Stroke"}, scale="per"), 5
    )
    peer_seconds, answer = peer(folder, "mcutLexis")
    assert_agrees(by_states(cut), answer)
    show(f"Cut at two events, {persons:,} persons", "`Epi::mcutLexis`", peer_seconds, seconds, 150)


def add_drug(persons: int = 2_000) -> None:
    folder = register(persons)
    lexis = cohort(folder)
    bought = pl.read_csv(folder / "purchases.csv").filter(
        pl.col("pnr").is_in(lexis.frame["lex_id"].implode())
    )
    drugs = {
        name: bought.filter(pl.col("atc").str.starts_with(code)).select(
            lex_id="pnr", per=year("dispensed"), amount="ddd"
        )
        for name, code in (("metformin", "A10BA02"), ("statin", "C10AA"))
    }
    seconds, exposed = best_of(
        lambda: fresh(lexis).add_drug(
            drugs, scale="per", method="dose", dose_rate=365.25, grace=30 / 365.25
        ),
        5,
    )
    peer_seconds, answer = peer(folder, "addDrug")
    # Epi moves the cuts and adds records, so only the total can be held against it.
    assert_agrees(*(frame.select("person_years").sum() for frame in (by_states(exposed), answer)))
    show(f"Add two drugs, {persons:,} persons", "`Epi::addDrug`", peer_seconds, seconds, 5000)


if __name__ == "__main__":
    for task, sizes in asked_tasks([split, tabulate, mcut, add_drug]):
        task(*sizes)
