"""Analyses as a release shows them: the sheets that have a `Release`, their words and figures."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl
import polars.selectors as cs

from lexisflow.analyses.offer import EVENTS, IN_EFFECT, PERSONS, Offer, OfferedSheet, offered_rows
from lexisflow.analyses.shared.settings.rates import RateAnalysis
from lexisflow.core.storage.csv import as_written, write_csv
from lexisflow.core.storage.files import write_json
from lexisflow.core.workflow import ANALYSIS_SUMMARY, scenario_folder
from lexisflow.disclosure import estimates
from lexisflow.disclosure.estimates import DIGITS, ROW
from lexisflow.disclosure.listing import possible_states
from lexisflow.disclosure.population import OpenCells
from lexisflow.disclosure.rounding import MOST_DIGITS, safe_digits
from lexisflow.disclosure.sizes import (
    EXPECTED,
    are_cells,
    count_step,
    expected_counts,
    rounding_note,
    safe_sizes,
    with_earlier_counts,
)
from lexisflow.disclosure.tables import SafeTables
from lexisflow.disclosure.wording import (
    ShownSheet,
    main_estimate,
    one_minus,
    released_cautions,
    released_findings,
)
from lexisflow.plots.shared.saving import save
from lexisflow.report.hidden import HIDDEN, marked
from lexisflow.report.margins import Margin
from lexisflow.report.outputs import StudyOutputs
from lexisflow.study import Study
from lexisflow.study.analyses import Analysis
from lexisflow.study.analysis_types import analysis_type
from lexisflow.study.sections.disclosure import Disclosure

NOTHING = "Nothing of this analysis can be released. The full report has its result, or its error."
NOT_DRAWN = "Its figures could not be drawn from the released numbers."


def _margin(analysis: Analysis, keys: list[str] | None = None) -> Margin | None:
    """An analysis's table pooled by `keys`, or else into the cells that the analysis reads."""
    if not (isinstance(analysis, RateAnalysis) and analysis.table and analysis.to):
        return None
    columns = tuple(sorted(set(analysis.grouping() if keys is None else keys)))
    return Margin(analysis.table, columns, tuple(analysis.to), tuple(analysis.from_states or ()))


def _reads_only_sources(analysis: Analysis) -> bool:
    return analysis.table_read() is None and not analysis.reads_cohort()


def _pools_cases(analysis: Analysis) -> bool:
    """Whether it makes its own cells of a source's cases, which another may cut a little apart."""
    return isinstance(analysis, RateAnalysis) and analysis.population is not None


def _digits_in_effect(found: StudyOutputs, rules: Disclosure) -> pl.Expr:
    """The most digits that IN_EFFECT allows. A heavy person without an event moves a rate too."""
    persons = pl.col(IN_EFFECT).fill_nan(None).fill_null(math.inf)
    if found.study.is_weighted:
        arms = pl.read_parquet(
            found.work / found.description["balance"] / "arms.parquet", glob=False
        )
        persons = pl.min_horizontal(persons, arms["in_effect"].min())
    return safe_digits(persons.round(), rules)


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
    open_cells: OpenCells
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
        # Numbers at risk are large however few had the event.
        of_events = (rows for sheet, rows in offered.items() if not offer.sheets[sheet].is_count)
        if not any(self._is_worth_listing(rows, analysis) for rows in of_events):
            return {"type": full["type"], "failure": NOTHING}
        # No sum or difference of a source's rows is small if none of them is.
        is_open = (offer.smallest_count or 0) >= self.rules.min_count
        is_open |= name in self.open_cells.analyses
        is_open &= _reads_only_sources(analysis) and found.scenario is None
        shown = {}
        for sheet, about in offer.sheets.items():
            digits = self._digits(found, analysis, about, is_open)
            if IN_EFFECT in offered[sheet]:
                most = _digits_in_effect(found, self.rules)
                digits = pl.when(most < digits).then(most).when(most >= digits).then(digits)
            rows = offered[sheet].with_columns(digits.alias(DIGITS)).with_row_index(ROW)
            if about.is_count:
                rows = estimates.as_counts(rows, self.rules)
            earlier = self._earlier[name, sheet, *about.labels, *about.values]
            rows = self._together(rows, about, earlier, found.study)
            is_copy = bool(earlier) and not self.rules.is_plain
            if is_copy:
                rows = with_earlier_counts(rows, about, earlier, self.rules.min_count)
            earlier.append(rows)
            kept = rows.drop_nulls(DIGITS)
            is_exact = is_open and not _pools_cases(analysis)
            is_exact |= are_cells(kept, about, self._shown_sums(found, analysis, about))
            shown[sheet] = self._shown(kept, about, is_exact, is_copy)
            _write(shown[sheet], kept.height < rows.height, folder / f"{sheet}.csv")
        figures, least = _draw(analysis, shown, found.study, folder), self.rules.min_count
        return {
            **{key: full[key] for key in ("type", "failure", "title", "methods")},
            "findings": released_findings(offer.findings, shown, analysis.level, least),
            "main_estimate": main_estimate(offer.findings, shown),
            "cautions": released_cautions(offer.cautions) + [NOT_DRAWN] * (figures is None),
            "main_cautions": released_cautions([x for x in offer.cautions if x.is_main]),
            "tables": {s: None if x.along and figures else x.what for s, x in offer.sheets.items()},
            "notes": {sheet: x.note for sheet, x in shown.items() if x.note},
            "figures": figures or {},
            "text_columns": {
                sheet: x.rows.drop(x.about.values).select(cs.string() | cs.enum()).columns
                for sheet, x in shown.items()
            },
        }

    def _shown(
        self, kept: pl.DataFrame, about: OfferedSheet, is_exact: bool, is_copy: bool
    ) -> ShownSheet:
        """The rows that are released, with their values and counts rounded."""
        # Under the plain rule, an estimate tells more of a count than the rounded count does.
        secret = frozenset() if self.rules.is_plain else self.safe.secret_counts
        sizes = safe_sizes(kept, about, self.rules, is_exact, secret)
        texts, is_rounded = estimates.rounded(kept, about), count_step(self.rules, is_exact) > 1
        if about.is_over_expected:
            ratios = texts[about.values[0]]
            sizes.append(expected_counts(sizes[0], ratios, kept[DIGITS], is_rounded))
        note = rounding_note(about, self.rules, is_exact, is_copy) if kept.height else ""
        order = [ROW, *about.labels, *(x.name for x in sizes), *about.values]
        return ShownSheet(about, texts.with_columns(sizes).select(order), note, is_rounded)

    def _is_worth_listing(self, rows: pl.DataFrame, analysis: Analysis) -> bool:
        """An analysis of an event that a few persons had must look like one that failed on none."""
        if _reads_only_sources(analysis):
            return True
        return bool((rows[PERSONS].list.min() >= self.rules.min_count).any())

    def _digits(
        self, found: StudyOutputs, analysis: Analysis, about: OfferedSheet, is_open: bool
    ) -> pl.Expr:
        """The digits that are safe for each row of a sheet by itself, or null if none is.

        A sheet `is_open` if it reads only numbers that may be shown.
        """
        least, events = self.rules.min_count, pl.col(EVENTS).list.min()
        conditions = [events >= least, pl.col(PERSONS).list.min() >= least]
        conditions.append(pl.col(about.values[0]).cast(pl.Float64).is_not_nan())
        is_weighted = found.study.design is not None and found.study.design.is_weighted
        if self.rules.is_plain or about.is_count:
            is_open = True
        elif found.scenario is not None:
            # Set beside the main study's, an exact total could isolate a few events.
            conditions.append(pl.lit(is_weighted or not about.is_total))
        elif (cells := _margin(analysis)) and not is_weighted:
            totals = [_margin(analysis, keys) for keys in about.totals_by]
            is_open = (about.is_total and bool(totals)) or self._is_all_shown(cells)
            hidden = [n for total in totals if total for n in self.safe.hidden_counts[total]]
            conditions.append(~pl.col(EVENTS).list.eval(pl.element().is_in(hidden)).list.any())
        if _pools_cases(analysis) and not is_open:
            conditions.append(self.open_cells.is_apart(about, self.safe, least))
        return pl.when(conditions).then(MOST_DIGITS if is_open else safe_digits(events, self.rules))

    def _shown_sums(
        self, found: StudyOutputs, analysis: Analysis, about: OfferedSheet
    ) -> set[tuple[float, float]]:
        """The cells that may be shown of a sheet's totals. A scenario's tables have none."""
        totals = [_margin(analysis, keys) for keys in about.totals_by if found.scenario is None]
        return {cell for total in totals if total for cell in self.safe.shown_sums[total]}

    def _is_all_shown(self, cells: Margin) -> bool:
        return cells in self.safe.margins and not self.safe.margins[cells]["lex_events"].has_nulls()

    def _together(
        self, rows: pl.DataFrame, about: OfferedSheet, earlier: list[pl.DataFrame], study: Study
    ) -> pl.DataFrame:
        """Withhold more rows, until no difference between those left tells of a few events."""
        least, is_strict = self.rules.min_count, not self.rules.is_plain
        for other in earlier if is_strict else ():
            rows = estimates.without_near_copies(rows, about, other, least)
        # Even the plain rule takes a curve's step, and what shares leave of 1, for a group.
        rows = estimates.without_small_steps(rows, about, least)
        if is_strict:
            rows = estimates.without_small_remainders(rows, about, least)
        return estimates.without_first_share(rows, about, possible_states(study))


def _write(sheet: ShownSheet, has_hidden: bool, path: Path) -> None:
    about, shown = sheet.about, sheet.rows.drop(ROW)
    if about.values == ["ratio", "lower", "upper"]:
        for name, of in (("pf", "ratio"), ("pf_lower", "upper"), ("pf_upper", "lower")):
            shown = shown.with_columns(pl.Series(name, [*map(one_minus, shown[of])], pl.String))
    sizes = [*about.counts, *about.person_years, *about.quoted]
    rows = marked(as_written(shown), sizes + [EXPECTED] * about.is_over_expected)
    if has_hidden:
        rows = pl.concat([rows, pl.DataFrame(dict.fromkeys(rows.columns, HIDDEN))])
    write_csv(rows.with_columns(pl.all().replace("", None)), path)


def _draw(
    analysis: Analysis, shown: Mapping[str, ShownSheet], study: Study, folder: Path
) -> dict[str, str] | None:
    """Save the type's figures of the released rows. Returns their captions, or None if it fails."""
    kind = analysis_type(analysis.type)
    draw = getattr(kind.load(kind.run_module), "figures", None)
    sheets = {
        name: x.rows.drop(ROW).cast(dict.fromkeys(x.about.values, float), strict=False)
        for name, x in shown.items()
        if x.rows.height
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
