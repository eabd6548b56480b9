"""What rate and risk ratios share: each exposed group by method, stratum and subgroup."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from lexisflow.analyses.offer import IN_EFFECT
from lexisflow.analyses.result import Caution
from lexisflow.analyses.shared.exposure import AT_RISK, CASES, NON_CASES, SIZE
from lexisflow.analyses.shared.groups import MISSING
from lexisflow.analyses.shared.persons.weighted import DISTINCT
from lexisflow.analyses.shared.ratios.variance import FEW_CLUSTERS, at_least_independent
from lexisflow.analyses.shared.settings.ratios import RatioAnalysis
from lexisflow.analyses.shared.words import counted, left_out, names_of, p_words
from lexisflow.core.errors import EstimationError, LexisflowError
from lexisflow.core.groups import pooled
from lexisflow.core.labels import some_of
from lexisflow.core.results import ChiSquaredTest
from lexisflow.ratios import RatioEstimate
from lexisflow.ratios.estimate import wald_homogeneity
from lexisflow.study import Study
from lexisflow.study.names import method_name

#: Within one comparison, whether a row is of the exposed group or of the reference.
EXPOSED = "lex_exposed"
LIMITS = ("ratio", "lower", "upper", "pf", "pf_lower", "pf_upper", "level")

#: Each group's cases and non-cases that an estimate rests on. They are in no sheet.
SUPPORT = ("lex_cases", "lex_non_cases", "lex_reference_cases", "lex_reference_non_cases")
#: Each group's cases that are different events, where one may be a case in many risk sets.
DISTINCT_SUPPORT = ("lex_distinct_cases", "lex_reference_distinct_cases")

Row = dict[str, object]
#: For each reason that there is no estimate, the methods or subgroups that it applies to.
Faults = dict[str, list[str]]


class RatioMeasure(ABC):
    """A kind of ratio, estimated from rows with EXPOSED, CASES, SIZE and a study's variables."""

    settings: RatioAnalysis
    #: Such as "rate ratio".
    what: str
    #: The name of SIZE in sheets, and what sentences count it in.
    size: str
    unit: str
    methods: Sequence[str]
    #: The method for a single stratum, and one that fits the design and has Wald's limits.
    stratum_method: str
    wald_method: str
    #: The most cases that one person has.
    most_each: int = 1

    @abstractmethod
    def estimate(self, rows: pl.DataFrame, method: str) -> RatioEstimate:
        """The ratio in `rows`, which hold both groups."""

    def homogeneity(
        self, parts: Sequence[pl.DataFrame], estimates: Sequence[RatioEstimate]
    ) -> ChiSquaredTest | None:
        """The test that subgroups, with these rows and these Wald limits, share one ratio."""
        return wald_homogeneity(estimates)

    def in_effect(self, rows: pl.DataFrame) -> float | None:
        """If cases differ in weight, how many equal ones the group with fewer is worth."""
        return None

    def is_adjusted(self, method: str) -> bool:
        """Whether `method` allows for strata, clusters or pairs."""
        return self.settings.is_adjusted(method)

    @property
    def main_method(self) -> str:
        """The method of the finding."""
        return next(filter(self.is_adjusted, self.methods), self.methods[0])

    def confidence(self, method: str) -> dict[str, float]:
        """The keyword that sets the width of `method`'s interval."""
        if method == "support" and self.settings.likelihood_ratio:
            return {"likelihood_ratio": self.settings.likelihood_ratio}
        return {"level": self.settings.level}


def group_sums(rows: pl.DataFrame) -> list[float]:
    """The cases and size of the exposed, and then of the reference."""
    exposed = rows[EXPOSED].to_numpy()
    columns = [rows[name].to_numpy() for name in (CASES, SIZE)]
    return [float(values[group].sum()) for group in (exposed, ~exposed) for values in columns]


def by_cluster(rows: pl.DataFrame, cluster: str) -> pl.DataFrame:
    """A row for each group's part of each cluster."""
    return pooled(rows, [EXPOSED, cluster], [CASES, SIZE])


def _distinct(rows: pl.DataFrame) -> Row:
    if DISTINCT not in rows:
        return {}
    sums = group_sums(rows.with_columns(rows[DISTINCT].alias(CASES)))
    return dict(zip(DISTINCT_SUPPORT, sums[::2], strict=True))


@dataclass
class Comparison:
    """One exposed group against the reference: the rows of each sheet, and the cautions."""

    measure: RatioMeasure
    exposed: str
    reference: str
    #: Such as "sex M against F".
    name: str
    study: Study | None
    main: RatioEstimate | None = None
    estimates: list[Row] = field(default_factory=list)
    #: The values of the strata's columns, in the order of `strata`.
    stratum_keys: list[tuple[str, ...]] = field(default_factory=list)
    strata: list[Row] = field(default_factory=list)
    subgroups: list[Row] = field(default_factory=list)
    homogeneity: list[Row] = field(default_factory=list)
    risks: list[Row] = field(default_factory=list)
    cautions: list[Caution] = field(default_factory=list)

    def analyse(self, rows: pl.DataFrame) -> None:
        """Fill the sheets from `labelled` rows of all groups."""
        measure, settings = self.measure, self.measure.settings
        group = pl.col(settings.exposure).cast(pl.String)
        rows = rows.filter(group.is_in([self.exposed, self.reference]), pl.col(SIZE) > 0)
        rows = self._with_units(rows.with_columns((group == self.exposed).alias(EXPOSED)))
        faults: Faults = {}
        for method in measure.methods:
            found = self._estimate(rows, method, faults)
            adjusted = {"adjusted": measure.is_adjusted(method)}
            self.estimates.append(self._row(rows, method, found) | adjusted)
            if method == measure.main_method:
                self.main = found
            if found is not None:
                self._note(found)
        self._report(faults, "by")
        if settings.strata:
            self._by_stratum(rows)
        for variable in settings.subgroups:
            self._by_subgroup(rows, variable)

    def _with_units(self, rows: pl.DataFrame, where: str = "") -> pl.DataFrame:
        """`rows` without the pairs that lack a group. Every row must name its cluster or pair."""
        settings = self.measure.settings
        if not (unit := settings.cluster or settings.pair):
            return rows
        if (rows[unit].cast(pl.String) == MISSING).any():
            raise LexisflowError(f"'{unit}' is sometimes missing. Fill it in, or remove the rows.")
        has_both = pl.col(EXPOSED).n_unique().over(unit) == 2
        if settings.cluster:
            if not where and (mixed := rows.filter(has_both)[unit].n_unique()):
                self._caution(
                    "both groups are in {}, and were taken as independent. To compare within "
                    "them, make the clusters `strata`.",
                    (counted(mixed, "cluster"), "some clusters"),
                )
            return rows
        broken = rows.filter(~has_both)[unit].n_unique()
        self.cautions += left_out(
            f"with only one group, for {self.name}{where}", {"pair": broken}, "with only one group"
        )
        return rows.filter(has_both)

    def _caution(self, pattern: str, *parts: tuple[str, str], is_main: bool = False) -> None:
        """Fill `pattern` with `parts`, each as the report and as a release word it.

        A release does not name the comparison, whose group may be one person's.
        """
        text, released = (pattern.format(*(part[which] for part in parts)) for which in (0, 1))
        self.cautions.append(
            Caution(f"For {self.name}, {text}", released[0].upper() + released[1:], is_main)
        )

    def _estimate(
        self, rows: pl.DataFrame, method: str, faults: Faults | None = None, of: str = ""
    ) -> RatioEstimate | None:
        """The estimate if there is one. If not, `faults` notes why, for `of` or the method."""
        try:
            if rows[EXPOSED].n_unique() < 2:
                raise EstimationError("A group is empty.")
            found = self.measure.estimate(rows, method)
        except EstimationError as error:
            if faults is not None:
                faults.setdefault(str(error), []).append(of or method_name(method))
            return None
        if not (cluster := self.measure.settings.cluster):
            return found
        if by_cluster(rows, cluster)[EXPOSED].unique_counts().to_numpy().min() >= FEW_CLUSTERS:
            return found
        widened = at_least_independent(found, group_sums(rows), self.measure.size == "total")
        if widened.upper > found.upper:
            self._caution(
                "there are few clusters, and they vary less than chance would make them. Limits "
                "that this would have narrowed are those of independent observations.",
                is_main=not of and method == self.measure.main_method,
            )
        return widened

    def _report(self, faults: Faults, where: str) -> None:
        for reason, names in faults.items():
            listed = some_of(list(dict.fromkeys(names)))
            text = f"There is no estimate for {self.name} {where} {listed}. {reason}"
            self.cautions.append(Caution(text, "Some methods or subgroups give no estimate."))

    def _row(self, rows: pl.DataFrame, method: str, found: RatioEstimate | None) -> Row:
        size = self.measure.size
        counts = ("cases", size, "reference_cases", f"reference_{size}")
        if found is not None and found.lower == found.upper:
            # Wald limits that close to a point would be read as certainty.
            found = replace(found, lower=math.nan, upper=math.nan)
        row: Row = {"method": method}
        return (
            row
            | {name: float(getattr(found, name, math.nan)) for name in LIMITS}
            | {"exposed": self.exposed, "reference": self.reference}
            | dict(zip(counts, group_sums(rows), strict=True))
            | dict(zip(SUPPORT, self._support(rows, method), strict=True))
            | _distinct(rows)
            | {IN_EFFECT: self.measure.in_effect(rows)}
        )

    def _support(self, rows: pl.DataFrame, method: str) -> list[float]:
        """The counts of SUPPORT. An adjusted estimate ignores the strata that lack a group."""
        if (strata := self.measure.settings.strata) and self.measure.is_adjusted(method):
            rows = rows.filter(pl.col(EXPOSED).n_unique().over(strata) == 2)
        others = rows[NON_CASES] if NON_CASES in rows else rows[SIZE] - rows[CASES]
        sums = group_sums(rows.with_columns(others.alias(SIZE)))
        if method == "aalen_johansen":
            # With two at risk, one case would move the risk by half.
            at_risk = group_sums(rows.with_columns(rows[AT_RISK].alias(SIZE)))
            return list(map(min, sums, at_risk))
        return sums

    def _note(self, found: RatioEstimate) -> None:
        """Keep an estimate's risks, and warn of limits that mislead."""
        if found.risks is not None:
            groups = pl.Series([self.exposed, self.reference])
            shared = {"method": found.method, "exposed": self.exposed, "reference": self.reference}
            self.risks += [
                shared | row for row in found.risks.with_columns(group=groups).to_dicts()
            ]
        if not found.lower < found.upper:
            self._caution(
                f"the method {method_name(found.method)} gives no usable limits: it needs cases "
                "in both groups, and outcomes that vary."
            )

    def _test(self, across: str, test: ChiSquaredTest | None) -> None:
        values = (test.statistic, test.df, test.p_value) if test else (math.nan,) * 3
        self.homogeneity.append(
            {"across": across, "exposed": self.exposed, "reference": self.reference}
            | dict(zip(("statistic", "df", "p_value"), map(float, values), strict=True))
        )
        across = names_of(self.study).variable(across)
        if test and test.p_value < 1 - self.measure.settings.level:
            self._caution(
                "the ratio differs across {}, so one figure may hide that.",
                (f"{across} ({p_words(test.p_value)})", across),
                is_main=True,
            )

    def _by_stratum(self, rows: pl.DataFrame) -> None:
        measure, strata = self.measure, self.measure.settings.strata
        silent, full, names = list[str](), 0, names_of(self.study)
        for key, part in (
            rows.sort(strata, maintain_order=True).partition_by(strata, as_dict=True).items()
        ):
            found = self._estimate(part, measure.stratum_method)
            y1, n1, y2, n2 = group_sums(part)
            # Standardised risks, unlike pooled ratios, draw on strata without a case.
            is_used = found is not None and (y1 + y2 > 0 or found.risks is not None)
            self.stratum_keys.append(key)
            self.strata.append(self._row(part, measure.stratum_method, found) | {"used": is_used})
            silent += [] if is_used else ["/".join(map(names.level, strata, key))]
            full += is_used and (y1, y2) == (n1, n2)
        if silent:
            lacks = "a case" if measure.stratum_method == "score" else "follow-up to the horizon"
            self._caution(
                f"{{}} strata lack a group or {lacks}, and were left out of adjusted "
                "estimates{}.",
                (f"{len(silent):,} of {len(self.strata):,}", "some"),
                (f" ({'/'.join(map(names.variable, strata))}: {some_of(silent, 3)})", ""),
            )
        if full and any(method.startswith("gart_nam") for method in measure.methods):
            self._caution(
                "{} the Gart-Nam limits to 1. Prefer `mantel_haenszel`.",
                (
                    f"everyone is a case in {counted(full, 'stratum')}, which stretches",
                    "some strata stretch",
                ),
            )
        pooled = self._estimate(rows, measure.wald_method)
        self._test("strata", pooled.homogeneity if pooled else None)

    def _by_subgroup(self, rows: pl.DataFrame, variable: str) -> None:
        tested = []
        faults: Faults = {}
        names = names_of(self.study)
        told = names.variable(variable)
        ordered = rows.sort(variable, maintain_order=True)
        for (value,), whole in ordered.partition_by(variable, as_dict=True).items():
            level = names.level(variable, value)
            part = self._with_units(whole, f" where {told} is {level}")
            for method in self.measure.methods:
                found = self._estimate(part, method, faults, level)
                place = {"variable": variable, "value": value}
                unused = {"strata_left_out": found.strata_left_out if found else None}
                self.subgroups.append(place | self._row(part, method, found) | unused)
            tested.append((part, self._estimate(part, self.measure.wald_method)))
        self._report(faults, f"where {told} is")
        usable = [(part, found) for part, found in tested if found and found.lower < found.upper]
        if untested := len(tested) - len(usable):
            self._caution(
                "the test across {} leaves out {} without Wald limits.",
                (told, told),
                (counted(untested, "subgroup"), "subgroups"),
            )
        parts, estimates = [x for x, _ in usable], [x for _, x in usable]
        self._test(variable, self.measure.homogeneity(parts, estimates))
