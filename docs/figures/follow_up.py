"""Draws follow_up.png for definitions.md, from the rows that lexisflow makes of one person."""

from datetime import date
from itertools import groupby
from pathlib import Path

import polars as pl

from lexisflow.cohort.follow_up import FollowUp
from lexisflow.plots.shared.style import COLOURS, new_figure
from lexisflow.study import parse_study

ENTRY, MI, DEATH = date(2021, 1, 1), date(2021, 5, 1), date(2021, 11, 1)
BOUGHT = [date(2021, 2, 1), date(2021, 3, 15), date(2021, 9, 1)]
STUDY = {
    "sources": {
        "persons": {"path": "persons.csv", "id": "id"},
        "purchases": {"path": "purchases.csv", "id": "id", "date": "date", "amount": "amount"},
    },
    "cohort": {"source": "persons", "birth": "born", "entry": ENTRY, "state": "Well"},
    "events": {"MI": {"column": "mi"}, "Dead": {"column": "died", "absorbing": True}},
    "drugs": {"drug": {"source": "purchases", "method": "dose", "per_day": 1}},
    "tables": {"main": {"split": {"age": [59, 60, 61]}, "by": ["drug_use"]}},
}
FILLS = {"current": "#9ecae1", "former": "#e3eef7", "MI": "#f6cfb3", 60: "0.85"}


def pieces() -> list[dict]:
    """The person's follow-up, with each piece's `start` and `days` counted from entry."""
    study = parse_study(STUDY)
    person = {"id": 1, "date:born": date(1961, 7, 1), "date:mi": MI, "date:died": DEATH}
    purchases = pl.LazyFrame({"id": 1, "date": BOUGHT, "amount": 60.0}).cast({"id": pl.Int64})
    sources = {"persons": pl.LazyFrame([person]), "purchases": purchases}
    table = study.tables["main"]
    lexis = FollowUp.of_sources(study, sources).lexis(split=table.split, by=table.by)
    return lexis.frame.with_columns(
        lexis.time_band("age"),
        state="lex_from",
        start=pl.col("since_entry") * 365.25,
        days=(pl.col("lex_dur") * 365.25).round(3),
    ).to_dicts()


def draw(file: Path) -> None:
    figure = new_figure(9, 3.4)
    axes, rows = figure.subplots(), pieces()
    for height, column in enumerate(["start", "age", "drug_use", "state"]):
        for value, group in groupby(rows, key=lambda row, column=column: row[column]):
            run = list(group)
            start, days = run[0]["start"], sum(row["days"] for row in run)
            fill = FILLS.get(value, "white") if height else "white"
            axes.barh(height, days, 0.62, start, color=fill, edgecolor="0.35", linewidth=0.7)
            shown = days if column == "start" else value
            text = shown if isinstance(shown, str) else f"{shown:g}"
            if days > 5:
                axes.text(start + days / 2, height, text, ha="center", va="center", size=9)
            else:
                axes.text(start + days + 2, height, text, va="center", size=9)
    for day in BOUGHT:
        axes.plot((day - ENTRY).days, 4, "v", color=COLOURS[0], markersize=8)
        axes.text((day - ENTRY).days, 4.25, "purchase", ha="center", color=COLOURS[0])
    for day, name in ((MI, "infarction"), (DEATH, "death")):
        axes.plot((day - ENTRY).days + 0.5, 4, "o", color=COLOURS[1], markersize=7)
        axes.text((day - ENTRY).days, 4.25, name, ha="center", color=COLOURS[1])
    months = [date(2021, month, 1) for month in range(1, 13)]
    axes.set_xticks([(day - ENTRY).days for day in months], [f"1 {day:%b}" for day in months])
    axes.set_yticks(range(5), ["Days", "age", "drug_use", "state", "Records"])
    axes.set(xlim=(-3, 340), ylim=(-0.6, 4.7))
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)
    figure.savefig(file, dpi=130)


if __name__ == "__main__":
    draw(Path(__file__).with_suffix(".png"))
