"""Analyses as a release shows them: the sheets that have a `Release`, their words and figures."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any

import polars as pl

from lexisflow.analyses.offer import EVENTS, PERSONS, Offer, OfferedSheet, offered_rows
from lexisflow.analyses.result import Caution, Finding
from lexisflow.analyses.shared.e_value import e_value_sentence
from lexisflow.analyses.shared.settings.rates import RateAnalysis
from lexisflow.core.csv import as_written, write_csv
from lexisflow.core.files import write_json
from lexisflow.core.workflow import ANALYSIS_SUMMARY, scenario_folder
from lexisflow.disclosure import estimates
from lexisflow.disclosure.estimates import DIGITS, ROW
from lexisflow.disclosure.listing import possible_states
from lexisflow.disclosure.rounding import MOST_DIGITS, safe_digits
from lexisflow.disclosure.tables import SafeTables
from lexisflow.plots.saving import save
from lexisflow.report.hidden import HIDDEN
from lexisflow.report.margins import Margin
from lexisflow.report.outputs import StudyOutputs
from lexisflow.study import Study
from lexisflow.study.analyses import Analysis
from lexisflow.study.analysis_types import analysis_type
from lexisflow.study.sections.disclosure import Disclosure

NOTHING = "Nothing of this analysis can be released. The full report has its result, or its error."
NO_ESTIMATE = "No estimate can be released without giving a small count away."
MAIN_WITHHELD = "Its main estimate cannot be released."
SEE_TABLES = "Its tables have the estimates that can be released."
FURTHER_CAUTIONS = "The full report has further cautions on this analysis."
FURTHER_MAIN_CAUTION = "The full report has a caution that changes how this should be read."
NOT_DRAWN = "Its figures could not be drawn from the released numbers."


def _margin(analysis: Analysis, keys: list[str] | None = None) -> Margin | None:
    """An analysis's table pooled by `keys`, or else into the cells that the analysis reads."""
    if not (isinstance(analysis, RateAnalysis) and analysis.table and analysis.to):
        return None
    columns = tuple(sorted(set(analysis.grouping() if keys is None else keys)))
    return Margin(analysis.table, columns, tuple(analysis.to), tuple(analysis.from_states or ()))


def analysis_margins(
    found: StudyOutputs, tables: Mapping[str, pl.DataFrame], rules: Disclosure
) -> list[Margin]:
    """The sums that the analyses' estimates may give away, which must be safe like any table."""
    margins = []
    for name, analysis in found.study.analyses.items():
        sheets = Offer.load(found.analysis_folder(name)).sheets.values()
        if sheets and (cells := _margin(analysis)):
            margins += [_margin(analysis, keys) for sheet in sheets for keys in sheet.totals_by]
            events = cells.pool(tables[cells.table])["lex_events"]
            margins += [] if events.is_between(1, rules.min_count - 1).any() else [cells]
    return [margin for margin in margins if margin]


@dataclass(frozen=True)
class Releaser:
    """Writes analyses into the release `folder`: the main study's first, then each scenario's."""

    rules: Disclosure
    safe: SafeTables
    folder: Path
    #: By analysis, sheet and columns, the rows of the variants that have been written.
    _earlier: dict[tuple[str, ...], list[pl.DataFrame]] = field(
        default_factory=lambda: defaultdict(list), init=False
    )

    def write(self, found: StudyOutputs) -> dict[str, dict[str, Any]]:
        """Returns each analysis's summary."""
        root = scenario_folder(self.folder, found.scenario) / "analyses"
        summaries = {}
        for name, full in found.analyses().items():
            (root / name).mkdir(parents=True)
            summaries[name] = self._analysis(found, name, full, root / name)
            write_json(root / name / ANALYSIS_SUMMARY, summaries[name])
        return summaries

    def _analysis(
        self, found: StudyOutputs, name: str, full: Mapping[str, Any], folder: Path
    ) -> dict[str, Any]:
        private, analysis = found.analysis_folder(name), found.study.analyses[name]
        offer = Offer() if full["failure"] else Offer.load(private)
        offered = {sheet: offered_rows(private, sheet) for sheet in offer.sheets}
        if not any(self._is_worth_listing(rows, analysis) for rows in offered.values()):
            return {"type": full["type"], "failure": NOTHING}
        shown = {}
        for sheet, about in offer.sheets.items():
            digits = self._digits(found, analysis, about, offer.smallest_count)
            rows = offered[sheet].with_columns(digits.alias(DIGITS)).with_row_index(ROW)
            if about.is_count:
                rows = estimates.as_counts(rows, self.rules)
            earlier = self._earlier[name, sheet, *about.labels, *about.values]
            rows = self._together(rows, about, earlier, found.study)
            earlier.append(rows)
            shown[sheet] = estimates.rounded(rows, about)
            has_hidden = shown[sheet].height < rows.height
            _write(shown[sheet].drop(ROW), about, has_hidden, folder / f"{sheet}.csv")
        figures = _draw(analysis, offer, shown, found.study, folder)
        return {
            **{key: full[key] for key in ("type", "failure", "title", "methods")},
            "findings": _findings(offer, shown, analysis.level),
            "cautions": _cautions(offer.cautions) + [NOT_DRAWN] * (figures is None),
            "main_cautions": _cautions([x for x in offer.cautions if x.is_main]),
            "tables": {s: None if x.along and figures else x.what for s, x in offer.sheets.items()},
            "figures": figures or {},
            "text_columns": {
                sheet: rows.select(pl.selectors.string() | pl.selectors.enum())
                .drop(offer.sheets[sheet].values)
                .columns
                for sheet, rows in shown.items()
            },
        }

    def _is_worth_listing(self, rows: pl.DataFrame, analysis: Analysis) -> bool:
        """An analysis of an event that a few persons had must look like one that failed on none."""
        if analysis.table_read() is None and not analysis.reads_cohort():
            return True
        return bool((rows[PERSONS].list.min() >= self.rules.min_count).any())

    def _digits(
        self, found: StudyOutputs, analysis: Analysis, about: OfferedSheet, smallest: float | None
    ) -> pl.Expr:
        """The digits that are safe for each row of a sheet by itself, or null if none is."""
        least, events = self.rules.min_count, pl.col(EVENTS).list.min()
        conditions = [events >= least, pl.col(PERSONS).list.min() >= least]
        conditions.append(pl.col(about.values[0]).cast(pl.Float64).is_not_nan())
        is_open = smallest is not None and smallest >= least and not analysis.reads_cohort()
        if found.scenario is not None:
            # Set beside the main study's, an exact total could isolate a few events.
            is_open = False
            conditions.append(pl.lit(not about.is_total))
        elif cells := _margin(analysis):
            totals = [_margin(analysis, keys) for keys in about.totals_by]
            is_open = (about.is_total and bool(totals)) or self._is_all_shown(cells)
            hidden = [n for total in totals if total for n in self.safe.hidden_counts[total]]
            conditions.append(~pl.col(EVENTS).list.eval(pl.element().is_in(hidden)).list.any())
        return pl.when(conditions).then(MOST_DIGITS if is_open else safe_digits(events, least))

    def _is_all_shown(self, cells: Margin) -> bool:
        return cells in self.safe.margins and not self.safe.margins[cells]["lex_events"].has_nulls()

    def _together(
        self, rows: pl.DataFrame, about: OfferedSheet, earlier: list[pl.DataFrame], study: Study
    ) -> pl.DataFrame:
        """Withhold more rows, until no difference between those left tells of a few events."""
        least = self.rules.min_count
        for other in earlier:
            rows = estimates.without_near_copies(rows, about, other, least)
        rows = estimates.without_small_steps(rows, about, least)
        rows = estimates.without_small_remainders(rows, about, least)
        return estimates.without_first_share(rows, about, possible_states(study))


def _write(shown: pl.DataFrame, about: OfferedSheet, has_hidden: bool, path: Path) -> None:
    if about.values == ["ratio", "lower", "upper"]:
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


def _findings(offer: Offer, shown: Mapping[str, pl.DataFrame], level: float) -> list[str]:
    """The full report's findings whose rows are released, or none if the first is withheld."""
    if not any(rows.height for rows in shown.values()):
        return [NO_ESTIMATE]

    def sentence(finding: Finding) -> str | None:
        if finding.sheet not in shown or finding.row is None:
            return None
        rows = shown[finding.sheet].filter(pl.col(ROW) == finding.row)
        if rows.is_empty():
            return None
        estimate, *limits = rows[offer.sheets[finding.sheet].values].row(0)
        if not (limits and all(limits)):
            return f"{finding.subject} is {estimate}, without limits."
        percent = 100 * (finding.level or level)
        values, kind = [float(x) for x in (estimate, *limits)], finding.e_value
        more = e_value_sentence(values, kind == "common_hazard") if kind else ""
        lower, upper = (x + "inity" * math.isinf(float(x)) for x in limits)
        return f"{finding.subject} is {estimate} ({percent:g}% CI {lower} to {upper}).{more}"

    sentences = list(map(sentence, offer.findings))
    if sentences and sentences[0]:
        return list(dict.fromkeys(filter(None, sentences)))
    return [MAIN_WITHHELD, SEE_TABLES] if sentences else [SEE_TABLES]


def _cautions(cautions: list[Caution]) -> list[str]:
    """Each wording once, since how often a caution comes may count the levels that are withheld."""
    further = {True: FURTHER_MAIN_CAUTION, False: FURTHER_CAUTIONS}
    worded = [caution.released for caution in cautions if caution.released]
    others = [further[caution.is_main] for caution in cautions if not caution.released]
    return list(dict.fromkeys([*worded, *sorted(others)]))


def _draw(
    analysis: Analysis, offer: Offer, shown: Mapping[str, pl.DataFrame], study: Study, folder: Path
) -> dict[str, str] | None:
    """Save the type's figures of the released rows. Returns their captions, or None if it fails."""
    kind = analysis_type(analysis.type)
    draw = getattr(kind.load(kind.run_module), "figures", None)
    sheets = {
        name: rows.drop(ROW).cast(dict.fromkeys(offer.sheets[name].values, float), strict=False)
        for name, rows in shown.items()
        if rows.height
    }
    if draw is None or not sheets:
        return {}
    try:
        figures = draw(analysis, sheets, study)
    except (MemoryError, OSError):
        raise
    except Exception:
        # As with a failed analysis, one type's fault must not cost the user the whole release.
        return None
    for name, picture in figures.items():
        save(picture.figure, folder / Path(name).name)
    return {Path(name).name: picture.caption for name, picture in figures.items()}
