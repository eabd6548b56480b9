"""Analyses as a release may show them: the sheets that have a `Release`, rounded or hidden."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_UP, Decimal
from pathlib import Path
from typing import Any

import polars as pl

from lexisflow.analyses.result import EVENTS, PERSONS, RELEASABLE
from lexisflow.analyses.shared.settings.rates import RateAnalysis
from lexisflow.analyses.shared.words import group_name
from lexisflow.core.csv import as_written, write_csv
from lexisflow.core.files import read_json, write_json
from lexisflow.core.workflow import ANALYSIS_SUMMARY, scenario_folder
from lexisflow.disclosure.figures import released_estimates
from lexisflow.disclosure.rounding import MOST_DIGITS, digits_text, safe_digits
from lexisflow.disclosure.tables import SafeTables
from lexisflow.plots.saving import save
from lexisflow.report.hidden import HIDDEN
from lexisflow.report.margins import Margin
from lexisflow.report.outputs import StudyOutputs
from lexisflow.study.analyses import Analysis
from lexisflow.study.sections.disclosure import Disclosure

_MOST_FINDINGS = 4
_VALUES = ("estimate", "lower", "upper")


def _margin(analysis: Analysis, keys: list[str] | None = None) -> Margin | None:
    """An analysis's table pooled by `keys`, or else into the cells that the analysis reads."""
    if not (isinstance(analysis, RateAnalysis) and analysis.table and analysis.to):
        return None
    columns = tuple(sorted(set(analysis.grouping() if keys is None else keys)))
    return Margin(analysis.table, columns, tuple(analysis.to), tuple(analysis.from_states or ()))


def _offer(found: StudyOutputs, name: str) -> dict[str, Any]:
    """What an analysis left for the release. One that failed left nothing."""
    file = found.analysis_folder(name) / RELEASABLE
    return dict(read_json(file)) if file.exists() else {"sheets": {}}


def analysis_margins(
    found: StudyOutputs, tables: Mapping[str, pl.DataFrame], rules: Disclosure
) -> list[Margin]:
    """The sums that the analyses' estimates may give away, which must be safe like any table."""
    margins = []
    for name, analysis in found.study.analyses.items():
        sheets = _offer(found, name)["sheets"].values()
        if sheets and (cells := _margin(analysis)):
            margins += [_margin(analysis, keys) for sheet in sheets for keys in sheet["totals_by"]]
            events = cells.pool(tables[cells.table])["lex_events"]
            margins += [] if events.is_between(1, rules.min_count - 1).any() else [cells]
    return [margin for margin in margins if margin]


@dataclass(frozen=True)
class Releaser:
    """Writes the analyses of the main study, or of a scenario, into the release `folder`."""

    found: StudyOutputs
    rules: Disclosure
    safe: SafeTables
    folder: Path

    def write(self) -> dict[str, dict[str, Any]]:
        """Returns each analysis's summary."""
        root = scenario_folder(self.folder, self.found.scenario) / "analyses"
        summaries = {}
        for name, full in self.found.analyses().items():
            (root / name).mkdir(parents=True)
            summaries[name] = self._analysis(name, full, root / name)
            write_json(root / name / ANALYSIS_SUMMARY, summaries[name])
        return summaries

    def _analysis(self, name: str, full: Mapping[str, Any], folder: Path) -> dict[str, Any]:
        # Findings, cautions and failures hold exact counts, so none of their words is copied.
        if full["failure"]:
            return {"type": full["type"], "failure": "The full report says why."}
        offer, analysis = _offer(self.found, name), self.found.study.analyses[name]
        findings, figures = list[str](), {}
        for sheet, about in offer["sheets"].items():
            rows = pl.read_parquet(
                self.found.analysis_folder(name) / f"{sheet}.parquet", glob=False
            )
            digits = self._digits(about, analysis, offer["smallest_count"])
            shown = _rounded(rows, about["labels"], digits)
            _write(shown, about["labels"], shown.height < rows.height, folder / f"{sheet}.csv")
            points = _points(shown, about["labels"])
            if about["along"] is None and not findings:
                findings = _findings(points, about, analysis.level)
            numbers = points.with_columns(pl.col(_VALUES).cast(pl.Float64, strict=False))
            if figure := released_estimates(
                numbers, about["labels"], about["along"], about["what"]
            ):
                save(figure, folder / sheet)
                figures[sheet] = f"{about['what']}, drawn from the rounded numbers"
        if not findings:
            none = "No estimate can be released without giving a small count away."
            findings = ["The figures show its estimates." if figures else none]
        cautions = [f"The full report has {len(full['cautions'])} caution(s) on this analysis."]
        return {
            **{key: full[key] for key in ("type", "failure", "title", "methods")},
            "findings": findings,
            "cautions": cautions if full["cautions"] else [],
            "tables": {s: None if x["along"] else x["what"] for s, x in offer["sheets"].items()},
            "figures": figures,
        }

    def _digits(
        self, about: Mapping[str, Any], analysis: Analysis, smallest: float | None
    ) -> pl.Expr:
        """The digits that are safe for each row of a sheet, or null if none is."""
        least, events = self.rules.min_count, pl.col(EVENTS).list.min()
        support = events
        is_open = smallest is not None and smallest >= least
        if self.found.scenario is not None:
            # Set beside the main study's, an exact total could isolate a few events.
            is_open, events = False, pl.when(not about["is_total"]).then(events)
        elif cells := _margin(analysis):
            totals = [_margin(analysis, keys) for keys in about["totals_by"]]
            is_open = about["is_total"] or self._is_all_shown(cells)
            hidden = [n for total in totals if total for n in self.safe.hidden_counts[total]]
            gives_away = pl.col(EVENTS).list.eval(pl.element().is_in(hidden)).list.any()
            events = pl.when(~gives_away).then(events)
        return pl.when(events >= least, pl.col(PERSONS).list.min() >= least).then(
            MOST_DIGITS if is_open else safe_digits(support, least)
        )

    def _is_all_shown(self, cells: Margin) -> bool:
        return cells in self.safe.margins and not self.safe.margins[cells]["lex_events"].has_nulls()


def _rounded(rows: pl.DataFrame, labels: list[str], digits: pl.Expr) -> pl.DataFrame:
    """The rows that may be shown, with their three values as text. Limits only ever widen.

    The others go with their labels, one of which may be a value that a single person has.
    """
    values = rows.columns[len(labels) : len(labels) + len(_VALUES)]
    rows = rows.with_columns(lex_digits=digits).drop_nulls(["lex_digits", values[0]])
    texts = {
        name: [digits_text(x, n, rounding) for x, n in rows.select(name, "lex_digits").rows()]
        for name, rounding in zip(values, (ROUND_HALF_UP, ROUND_FLOOR, ROUND_CEILING), strict=True)
    }
    return pl.DataFrame(
        [*rows[:, : len(labels)], *(pl.Series(*x, pl.String) for x in texts.items())]
    )


def _points(shown: pl.DataFrame, labels: list[str]) -> pl.DataFrame:
    return shown.rename({shown.columns[len(labels)]: _VALUES[0]})


def _write(shown: pl.DataFrame, labels: list[str], has_hidden: bool, path: Path) -> None:
    if shown.columns[len(labels)] == "ratio":
        for name, of in (("pf", "ratio"), ("pf_lower", "upper"), ("pf_upper", "lower")):
            texts = [
                text and format(1 - Decimal(text), "f").replace("Infinity", "inf")
                for text in shown[of]
            ]
            shown = shown.with_columns(pl.Series(name, texts, pl.String))
    rows = as_written(shown)
    if has_hidden:
        rows = pl.concat([rows, pl.DataFrame(dict.fromkeys(rows.columns, HIDDEN))])
    write_csv(rows.with_columns(pl.all().replace("", None)), path)


def _findings(points: pl.DataFrame, about: Mapping[str, Any], level: float) -> list[str]:
    points = points.filter(pl.col("lower") != "", pl.col("upper") != "")
    if points.height > _MOST_FINDINGS:
        return ["The table below has its estimates."]
    sentences = []
    for row in as_written(points).iter_rows(named=True):
        labels = group_name({name: row[name] for name in about["labels"]}, " ({})")
        value = f"{row['estimate']} ({100 * level:g}% CI {row['lower']} to {row['upper']})"
        sentences.append(f"{about['what']}{labels}: {value}.")
    return sentences
