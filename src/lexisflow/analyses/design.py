"""What a study says of its design: sheets, figures, and cautions for every analysis of `arm`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from textwrap import fill

import polars as pl

from lexisflow.analyses.result import Caution, ResultFigure
from lexisflow.cohort.design.table_one import ADJUSTED
from lexisflow.comparisons.arms import COMPARATOR, EXPOSED
from lexisflow.comparisons.balance import balance_table, published
from lexisflow.core.labels import some_of
from lexisflow.core.storage.csv import write_csv
from lexisflow.core.storage.files import write_json
from lexisflow.plots.balance import balance_plot, score_overlap
from lexisflow.plots.shared.saving import save
from lexisflow.plots.shared.style import SMALL, legend_above, new_figure, shortened
from lexisflow.study.names import DisplayNames, heading
from lexisflow.study.phrases import in_words
from lexisflow.study.sections.design import ARM, Design

#: The largest standardised difference at which the arms count as alike.
BALANCED = 0.1
_MOST_NAMED = 5
#: A weight is extreme if it is so many times its arm's mean, and this share of the arm's sum.
_TIMES_THE_MEAN, _SHARE_OF_SUM = 10, 0.01
#: Overlap is poor if less than half of an arm is in equipoise, or this share is not matched.
_MANY_UNMATCHED = 0.2
#: The terms that are drawn, and the characters in a line of their names.
_MOST_TERMS, _TERM_WIDTH = 40, 38


@dataclass(frozen=True)
class DesignResult:
    """The frames, with the counts of distinct persons that disclosure control needs.

    Attributes
    ----------
    frames
        `arms`: its sheet, the `distinct` persons who are kept, how many they are `in_effect` by
        their weights in all sets, and the share of the `heaviest`. `flow`: each `arm`'s `step`,
        `lost` and `kept`. `balance`: its sheet, with `variable`, `level`, `is_missing`, and each
        arm's `_distinct` persons before adjustment and `_kept` after it. With scores there are also
        `propensity`, `equipoise`, and `scores`: each bar's `persons` before adjustment, and the
        `kept` and their `weight` after it.
    """

    design: Design
    frames: Mapping[str, pl.DataFrame]

    @classmethod
    def of_sums(
        cls, design: Design, summary: Mapping[str, pl.DataFrame], sums: Sequence[pl.DataFrame]
    ) -> "DesignResult":
        """From an `Assignment`'s summary, and all parts of Table 1."""
        rows = pl.concat(sums)
        before, after = (rows.filter(pl.col(ADJUSTED) == side) for side in (False, True))
        return cls(design, {**summary, "balance": balance_table([before], [after])})

    def write(self, folder: Path, names: DisplayNames) -> None:
        """Write the sheets and figures, and design.json, which describes them."""
        folder.mkdir()
        sheets = {name: self.frames[name] for name in ("flow", "propensity") if name in self.frames}
        sheets["arms"] = self.frames["arms"].drop("distinct", "in_effect", "heaviest")
        sheets["balance"] = published(self.frames["balance"])
        for name, sheet in sheets.items():
            write_csv(sheet, folder / f"{name}.csv")
        figures = design_figures(self.design, self.frames, names)
        for name, picture in figures.items():
            save(picture.figure, folder / name)
        cautions = [caution.text for caution in self.cautions(names)]
        write_json(folder / "design.json", described(figures, cautions, self.frames["balance"]))

    def cautions(self, names: DisplayNames) -> list[Caution]:
        """On imbalance, extreme weights and poor overlap."""
        found = (*self._imbalance(names), *self._extreme_weights(), *self._poor_overlap())
        return [
            Caution(f"{full} {advice}", f"{safe} {advice}", True) for full, safe, advice in found
        ]

    def _imbalance(self, names: DisplayNames) -> Iterator[tuple[str, str, str]]:
        smd = pl.col("smd_adjusted").abs()
        is_apart = (smd > BALANCED).fill_null(_differ("adjusted"))
        rows = self.frames["balance"].filter(is_apart).sort(smd, "term", descending=[True, False])
        if rows.height:
            named = [*map(names.variable, rows["variable"].unique(maintain_order=True))]
            apart = some_of(named, _MOST_NAMED) if named[_MOST_NAMED:] else in_words(named)
            differ = "The arms differ"
            remedy = "Nothing adjusts for this: give the design `weights` or `match`."
            if self.design.is_weighted:
                differ = (
                    f"After {'matching' if self.design.match else 'weighting'}, the arms differ"
                )
                where = "`match.exact`" if self.design.has_risk_sets else "`propensity`"
                remedy = f"Add what is out of balance to {where}, or model it more flexibly."
            largest = rows.select(smd.max()).item()
            size = f" (up to {largest:.2f})" if largest else ""
            yield (
                f"{differ} in {apart} by a standardised difference above {BALANCED}{size}.",
                f"{differ} in some covariates by a standardised difference above {BALANCED}.",
                f"The comparison may be confounded. {remedy}",
            )

    def _extreme_weights(self) -> Iterator[tuple[str, str, str]]:
        for arm in self.frames["arms"].iter_rows(named=True):
            share = arm["largest_weight"] / arm["weight_sum"]
            is_extreme = share > max(_TIMES_THE_MEAN / arm["kept"], _SHARE_OF_SUM)
            is_thin = arm["effective_size"] < arm["kept"] / 2
            if self.design.weights in ("ate", "att") and (is_extreme or is_thin):
                start = f"The {arm['arm']} arm has extreme weights"
                yield (
                    f"{start}: the largest is {arm['largest_weight']:,.1f}, and its "
                    f"{arm['kept']:,} persons tell as much as {arm['effective_size']:,.0f} of "
                    "equal weight.",
                    f"{start}.",
                    "A few persons may decide the result. Try `trim`, or `weights: overlap`.",
                )

    def _poor_overlap(self) -> Iterator[tuple[str, str, str]]:
        if "equipoise" in self.frames:
            arm, share = self.frames["equipoise"].sort("share", "arm").row(0)
            if share < 0.5:
                yield (
                    f"The arms overlap poorly: only {share:.0%} of the {arm} arm have a score at "
                    "which either treatment is common.",
                    "The arms' propensity scores overlap poorly.",
                    "The treatments go to different kinds of persons, who may also differ in what "
                    "is not recorded. Consider a closer comparator, or a narrower cohort.",
                )
        exposed = self.frames["arms"].filter(arm="exposed").row(0, named=True)
        if (share := exposed["unmatched"] / exposed["persons"]) > _MANY_UNMATCHED:
            yield (
                f"Of the exposed, {share:.0%} found no comparator.",
                "Many of the exposed found no comparator.",
                "The result holds for the matched, and may not for all who are exposed.",
            )


def design_figures(
    design: Design, frames: Mapping[str, pl.DataFrame], names: DisplayNames
) -> dict[str, ResultFigure]:
    """From `balance`, with its terms and their two differences, and from any `scores`."""
    is_adjusted, figures = design.is_weighted or design.trim is not None, {}
    how = "matching" if design.match else "weighting" if design.weights else "trimming"
    stages = f", before and after {how}" * is_adjusted
    if "scores" in frames:
        panels = {"persons": f"Before {how}", "weight": f"After {how}"}
        panels = panels if is_adjusted else {"persons": ""}
        figure = new_figure(height=2.9)
        row = figure.subplots(1, len(panels), sharex=True, sharey=True, squeeze=False)[0]
        for axes, (size, title) in zip(row, panels.items(), strict=True):
            score_overlap(frames["scores"], axes, size=size).set_title(title, fontsize="medium")
            axes.label_outer()
        arms = [heading(names.level(ARM, arm)) for arm in (EXPOSED, COMPARATOR)]
        legend_above(figure, row[0].containers, arms)
        figures["overlap"] = ResultFigure(figure, f"The propensity scores of each arm{stages}.")
    rows = frames["balance"].select("variable", "level", "is_missing").rows()
    labels = pl.Series("term", [_term(names, *row) for row in rows], pl.String)
    terms = frames["balance"].select(labels, "smd", *["smd_adjusted"] * is_adjusted)
    if design.has_risk_sets:
        # Persons are comparators only once they are matched, so there is no "before".
        terms, stages = terms.select("term", smd="smd_adjusted"), ", after matching"
    rank = pl.max_horizontal(pl.exclude("term").abs()).rank("ordinal", descending=True)
    shown = terms.filter(rank <= _MOST_TERMS)
    lines = [fill(shortened(term, 2 * _TERM_WIDTH - 8), _TERM_WIDTH) for term in shown["term"]]
    shown = shown.with_columns(term=pl.Series(lines, dtype=pl.String))
    each = 0.07 + 0.15 * max((text.count("\n") + 1 for text in lines), default=1)
    figure = new_figure(height=1.2 + each * shown.height)
    axes = balance_plot(shown, figure.subplots(), limit=BALANCED)
    axes.tick_params(labelsize=SMALL)
    axes.set_xlabel(axes.get_xlabel(), fontsize=SMALL, loc="right")
    which = f"The {_MOST_TERMS} largest" if terms.height > _MOST_TERMS else "The"
    caption = f"{which} standardised differences between the arms{stages}."
    return figures | {"balance": ResultFigure(figure, f"{caption} The band is ±{BALANCED}.")}


def described(
    figures: Mapping[str, ResultFigure], cautions: Sequence[str], balance: pl.DataFrame
) -> dict[str, object]:
    """The content of design.json: captions, cautions, and what each term of Table 1 is of."""
    terms = balance.select("term", "variable", "level", "is_missing").rows()
    return {
        "figures": {name: picture.caption for name, picture in figures.items()},
        "cautions": list(cautions),
        "terms": {term: parts for term, *parts in terms},
    }


def _term(names: DisplayNames, variable: str, level: str | None, is_missing: bool) -> str:
    of_level = f": {names.level(variable, level)}" if level is not None or is_missing else ""
    return heading(names.variable(variable)) + of_level


def _differ(measure: str) -> pl.Expr:
    """Without any spread in either arm there is no standardised difference, but may be a gap."""
    return (pl.col(f"exposed_{measure}") != pl.col(f"comparator_{measure}")).fill_null(False)
