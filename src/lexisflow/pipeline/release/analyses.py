"""Analyses as a release may show them: the sheets that have a `Release`, rounded or hidden."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from lexisflow.core.csv import write_csv
from lexisflow.core.files import read_json, write_json
from lexisflow.core.results import normal_quantile
from lexisflow.pipeline.analyses._outcome import EVENTS, RELEASABLE, with_limits
from lexisflow.pipeline.findings import Findings
from lexisflow.pipeline.layout import ANALYSIS_SUMMARY
from lexisflow.pipeline.release.tables import SafeTables
from lexisflow.plots.released import released_estimates
from lexisflow.plots.saving import save
from lexisflow.report.disclosure.rounding import (
    FEWEST_EVENTS,
    MOST_DIGITS,
    marked,
    safe_digits,
    significant,
)
from lexisflow.report.margins import Margin
from lexisflow.study.analyses._base import Analysis, RateAnalysis
from lexisflow.study.disclosure import Disclosure

_MOST_FINDINGS = 4
_SHOWN = "lex_shown"


def _margin(analysis: Analysis, keys: list[str] | None = None) -> Margin | None:
    """An analysis's table pooled by `keys`, or else into the cells that the analysis reads."""
    if not (isinstance(analysis, RateAnalysis) and analysis.table and analysis.to):
        return None
    columns = tuple(sorted(set(analysis.grouping() if keys is None else keys)))
    return Margin(analysis.table, columns, tuple(analysis.to), tuple(analysis.from_states or ()))


def _offer(found: Findings, name: str) -> dict[str, Any]:
    """What an analysis left for the release. One that failed left nothing."""
    file = found.analysis_folder(name) / RELEASABLE
    return dict(read_json(file)) if file.exists() else {"sheets": {}}


def analysis_margins(
    found: Findings, tables: Mapping[str, pl.DataFrame], rules: Disclosure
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

    found: Findings
    rules: Disclosure
    safe: SafeTables
    folder: Path

    def write(self) -> dict[str, dict[str, Any]]:
        """Returns each analysis's summary."""
        layout = self.found.layout
        root = self.folder / layout.root.relative_to(layout.top) / "analyses"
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
            rows = self._rounded(rows, about, analysis, offer["smallest_count"])
            _write_marked(rows, about["labels"], folder / f"{sheet}.csv")
            shown = (
                rows.filter(_SHOWN)
                .rename({"ratio": "estimate"}, strict=False)
                .drop_nulls("estimate")
            )
            if about["along"] is None and not findings:
                findings = _findings(shown, about, analysis.level)
            if figure := released_estimates(shown, about["labels"], about["along"], about["what"]):
                save(figure, folder / sheet)
                figures[sheet] = f"{about['what']}, drawn from the rounded numbers"
        if not findings:
            too_few = f"No estimate can be released: they need {FEWEST_EVENTS} events or more."
            findings = ["The figures show its estimates." if figures else too_few]
        cautions = [f"The full report has {len(full['cautions'])} caution(s) on this analysis."]
        return {
            **{key: full[key] for key in ("type", "failure", "title", "methods")},
            "findings": findings,
            "cautions": cautions if full["cautions"] else [],
            "tables": {s: None if x["along"] else x["what"] for s, x in offer["sheets"].items()},
            "figures": figures,
        }

    def _rounded(
        self,
        rows: pl.DataFrame,
        about: Mapping[str, Any],
        analysis: Analysis,
        smallest: float | None,
    ) -> pl.DataFrame:
        """The labels, the estimates with as many digits as are safe, and whether any are."""
        least, events = self.rules.min_count, pl.col(EVENTS).list.min()
        support = events
        if about["is_log"]:
            # The log of a rate or ratio on n events has a variance of 1 / n or more.
            width = (pl.col("upper") / pl.col("lower")).log()
            implied = (2 * normal_quantile(analysis.level) / width) ** 2
            support = pl.min_horizontal(events, implied.fill_nan(0))
        digits = safe_digits(support, least)
        is_open = smallest is not None and smallest >= least
        if cells := _margin(analysis):
            totals = [_margin(analysis, keys) for keys in about["totals_by"]]
            if self.found.layout.scenario is None:
                is_open = about["is_total"] or self._is_all_shown(cells)
                hidden = [n for total in totals if total for n in self.safe.hidden_counts[total]]
                gives_away = pl.col(EVENTS).list.eval(pl.element().is_in(hidden)).list.any()
                events = pl.when(~gives_away).then(events)
            elif about["is_total"]:
                # Set beside the main study's, such a total could isolate a few events.
                events = pl.lit(None)
        digits = pl.when(events >= least).then(MOST_DIGITS if is_open else digits)
        estimates = [name for name in rows.columns if name not in (*about["labels"], EVENTS)]
        rounded = (significant(name, digits) for name in estimates)
        return rows.select(*about["labels"], *rounded, digits.is_not_null().alias(_SHOWN))

    def _is_all_shown(self, cells: Margin) -> bool:
        return cells in self.safe.margins and not self.safe.margins[cells]["lex_events"].has_nulls()


def _write_marked(rows: pl.DataFrame, labels: list[str], path: Path) -> None:
    if "ratio" in rows.columns:
        pairs = {"pf": "ratio", "pf_lower": "upper", "pf_upper": "lower"}
        rows = rows.with_columns(**{pf: (1 - pl.col(of)).round(12) for pf, of in pairs.items()})
    estimates = [name for name in rows.columns if name not in (*labels, _SHOWN)]
    # An estimate that the data do not define stays empty, and is not called hidden.
    empty = (pl.when(_SHOWN).then(pl.col(name).cast(pl.String).fill_null("")) for name in estimates)
    write_csv(marked(rows.select(*labels, *empty), estimates), path)


def _findings(rows: pl.DataFrame, about: Mapping[str, Any], level: float) -> list[str]:
    rows = rows.drop_nulls(["lower", "upper"])
    if rows.height > _MOST_FINDINGS:
        return ["The table below has its estimates."]
    sentences = []
    for row in rows.iter_rows(named=True):
        labels = ", ".join(f"{name} {row[name]}" for name in about["labels"])
        value = with_limits(row["estimate"], row["lower"], row["upper"], level)
        sentences.append(f"{about['what']}{f' ({labels})' if labels else ''}: {value}.")
    return sentences
