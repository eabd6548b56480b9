"""A sheet of an analysis as a table for readers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from lexisflow.report.blocks import Column, Row, Table
from lexisflow.report.hidden import HIDDEN
from lexisflow.report.material import Record, Sheet, Summary
from lexisflow.report.tables.keys import Key, Keys, plain_heading
from lexisflow.report.tables.layout import under_headings
from lexisflow.report.tables.measures import COMMON, Measure, measure_of
from lexisflow.report.tables.numbers import Style, is_number, value_of
from lexisflow.study import Study
from lexisflow.study.analyses import Analysis
from lexisflow.study.analysis_types import TYPES
from lexisflow.study.names import heading

_REFERENCE, _UNUSED = "reference_", "strata_left_out"
#: The sheets that lack the columns of `by`, and so may have their own of such a name.
_OF_ALL_GROUPS = {("sir", "tests"), ("sir", "overall"), ("standardised_rates", "standard")}
#: Columns that tell a reader nothing while all their values are these.
_USUALLY = {"gap": ("false",), "used": ("true",), "within": ("inf",)}
_EXTRAS = ("pf", "weighted_cases", "weighted_person_years")
_WITHHELD = "Rows that cannot be released are left out."


@dataclass(frozen=True)
class Numbers:
    """A column of numbers, or an estimate and its two limits."""

    cells: Sequence[str]
    measure: Measure
    style: Style
    group: str = ""


@dataclass(frozen=True)
class AnalysisSheet:
    """A sheet, with what is needed to tell the meaning of its columns."""

    study: Study
    settings: Analysis
    summary: Summary
    name: str
    sheet: Sheet
    is_release: bool = False

    @cached_property
    def words(self) -> Keys:
        return Keys(self.study, self.settings)

    @cached_property
    def rows(self) -> list[Record]:
        """Without the row that stands for all that a release withholds."""
        return [x for x in self.sheet.rows if not self.is_release or set(x.values()) != {HIDDEN}]

    @cached_property
    def keys(self) -> dict[str, Key]:
        """By column, all that names the rows."""
        keys, texts = {}, self.summary.get("text_columns", {}).get(self.name, ())
        for column in self.sheet.columns:
            if column in self._users:
                is_banded = self.is_own and not self._is_grid
                key = self.words.of_variable(column, self._users[column], is_banded=is_banded)
                keys[column] = key
            elif self.is_own and (own := self.words.of_own(column, self.sheet.columns)):
                keys[column] = own
            elif column in texts or not all(is_number(row[column]) for row in self.rows):
                keys[column] = _as_it_stands(column)
        return keys

    @cached_property
    def numbers(self) -> list[Numbers]:
        """Counts first, then estimates, then tests."""
        columns = [x for x in self.sheet.columns if x not in self.keys]
        main = "ratio" if "ratio" in columns and "estimate" not in columns else "estimate"
        limits = {}
        for name in columns:
            ends = ["lower", "upper"] if name == main else [f"{name}_lower", f"{name}_upper"]
            limits[name] = ends if set(ends) <= set(columns) else []
        merged = {end for ends in limits.values() for end in ends}
        merged |= {"std_error", "z"} if limits.get(main) and self.is_own else set()
        found = [self._numbers([x, *limits[x]]) for x in columns if x not in merged]
        found = [x for x in found if self._is_told(x.cells[0])]
        return sorted(found, key=_place) if self.is_own else found

    @property
    def estimate(self) -> Numbers | None:
        return next((x for x in self.numbers if x.cells[0] in ("estimate", "ratio")), None)

    def level(self, rows: Sequence[Record]) -> str:
        """Such as "95% CI", or just "CI" if the rows differ."""
        has_own = self.is_own and "level" in self.keys and "level" not in self._users
        levels = {float(x["level"]) for x in rows if x["level"]} if has_own else set()
        if len(levels) > 1:
            return "CI"
        return f"{100 * next(iter(levels), self.settings.level):.4g}% CI"

    def title(self, numbers: Numbers, rows: Sequence[Record]) -> str:
        """The heading of a column."""
        unit = ", %" * (numbers.measure.form in ("share", "change"))
        limits = f" ({self.level(rows)})" * (len(numbers.cells) > 1)
        return numbers.measure.heading + unit + limits

    def text(self, numbers: Numbers, row: Record) -> str:
        """A cell."""
        estimate, *limits = (row[name] for name in numbers.cells)
        has_reference = self.name == "levels" or self.settings.type == "sccs" or self._is_grid
        null = 1 if numbers.measure.form == "ratio" else 0
        is_null = value_of(estimate) == null and all(value_of(x) == null for x in limits if x)
        if limits and is_null and has_reference and not self.name.startswith("predicted_"):
            return f"{null} (reference)"
        return numbers.style.text(estimate, *limits)

    def table(
        self, caption: str, rows: Sequence[Record] | None = None, *, is_brief: bool = False
    ) -> Table:
        """All rows or some. If it `is_brief`, it has fewer columns and no heading rows."""
        rows = self.rows if rows is None else rows
        keys = {x: key for x, key in self.keys.items() if self._is_told(x)}
        notes = list(self._shared(keys))
        titles = [""] * len(rows)
        if self.is_own and {"variable", "value"} <= keys.keys() - self._users.keys():
            variable, value = keys.pop("variable").words, keys["value"].words
            if is_brief:
                keys["value"] = Key("", lambda row: f"{variable(row)}: {value(row)}")
            else:
                keys["value"], titles = Key("", value), list(map(variable, rows))
        elif not is_brief and (first := self._runs(keys, rows)):
            key = keys.pop(first)
            titles = [f"{key.heading}: {key.words(row)}" for row in rows]
        numbers = [
            x for x in self.numbers if not (is_brief and self.is_own and x.cells[0] in _EXTRAS)
        ]
        columns = [Column(key.heading, is_number=False) for key in keys.values()]
        columns += [Column(self.title(x, rows), group=x.group) for x in numbers]
        cells = [
            [*(key.words(row) for key in keys.values()), *(self.text(x, row) for x in numbers)]
            for row in rows
        ]
        if self.name == "subgroups" and any(value_of(x.get(_UNUSED, "")) > 0 for x in rows):
            notes.append("Some strata could not be used. The file counts them for each subgroup.")
        notes += [_WITHHELD] * (len(self.rows) < len(self.sheet.rows))
        notes += filter(None, [self.summary.get("notes", {}).get(self.name), *self.sheet.notes])
        arranged: list[Row] = under_headings(zip(titles, cells, strict=True))
        return Table(caption, self.sheet.path, columns, arranged, notes)

    def subject(self, row: Record) -> list[str]:
        """What a row is of, whatever the method: "Sex: Men against Women."."""
        keys = {x: key for x, key in self.keys.items() if self._is_told(x)}
        ours = keys.keys() - self._users.keys() if self.is_own else set()
        told = []
        if {"exposed", "reference"} <= ours:
            told.append(self._comparison(*(keys[x].words(row) for x in ("exposed", "reference"))))
        if {"variable", "value"} <= ours:
            told.append(f"{keys['variable'].words(row)}: {keys['value'].words(row)}.")
        said = ours & {"exposed", "reference", "variable", "value", "method", "level"}
        return told + [f"{y.heading}: {y.words(row)}." for x, y in keys.items() if x not in said]

    @property
    def is_own(self) -> bool:
        return self.settings.type in TYPES

    @property
    def _is_grid(self) -> bool:
        return self.is_own and self.name.startswith(("predicted_", "contrast_"))

    @cached_property
    def _users(self) -> dict[str, str]:
        """The user's variable in each column that has one. The settings tell, and no spelling."""
        columns, settings = list(self.sheet.columns), self.settings
        if not self.is_own:
            named = set(_texts(settings.model_dump(exclude={"type"}, exclude_defaults=True)))
            return {x: x for x in columns if x in named and x not in ("estimate", "lower", "upper")}
        if self._is_grid:
            return {x: x for x in columns[: columns.index("estimate")]}
        if self.name == "strata":
            return dict(zip(columns, getattr(settings, "strata", ()), strict=False))
        by = () if (settings.type, self.name) in _OF_ALL_GROUPS else getattr(settings, "by", ())
        return {x: x for x in columns if x in by}

    def _numbers(self, cells: list[str]) -> Numbers:
        name, group = cells[0], ""
        if self.is_own:
            if name.startswith(_REFERENCE):
                name, group = name.removeprefix(_REFERENCE), self._group("reference")
            elif _REFERENCE + name in set(self.sheet.columns) - self.keys.keys():
                group = self._group("exposed")
        known = measure_of(self.settings, self.name, name) if self.is_own else COMMON.get(name)
        measure = known or Measure(plain_heading(name), "number" if cells[1:] else "unknown")
        texts = (row[cells[0]] for row in self.rows)
        style = Style.of(measure.form, texts, keeps_digits=self.is_release)
        return Numbers(cells, measure, style, group)

    def _group(self, column: str) -> str:
        """The heading over the numbers of the exposed, or of the reference."""
        if column in self.keys and len({row[column] for row in self.rows}) == 1:
            return heading(self.keys[column].words(self.rows[0]))
        return "This group" if column == "exposed" else "Reference"

    def _is_told(self, column: str) -> bool:
        """Whether a column says anything that the others and the headings do not."""
        if column in self._users or not self.is_own:
            return True
        values = [row[column] for row in self.rows]
        match column:
            case "adjusted" | "entered" | "strata_left_out":
                return False
            case "all_cases" | "observed_cases" | "deaths_with" | "deaths_without":
                return False  # A release has them for its findings to quote.
            case "all_at_risk":
                return "at_risk" not in self.sheet.columns
            case "level":
                return len(set(values) - {""}) > 1
            case "exposed" | "reference" if "group" in self.keys:
                return column == "exposed" and len(set(values)) > 1
            case "pf":
                asks = getattr(self.settings, "states_prevented_fraction", None)
                # A harm prevents nothing.
                protects = any(value_of(value) > 0 for value in values)
                return self.name != "strata" and protects and bool(asks and asks(self.study))
            case "crude":
                return values != [row.get("estimate") for row in self.rows]
            case "statistic" | "p_value" if f"robust_{column}" in self.sheet.columns:
                return False
        return not set(values) <= set(_USUALLY.get(column, ()))

    def _shared(self, keys: dict[str, Key]) -> Iterator[str]:
        """Take out of `keys` what is the same in all rows, and say it once."""
        same = [x for x in keys if len({row[x] for row in self.rows}) == 1]
        compared = [x for x in ("exposed", "reference") if x in same and x not in self._users]
        if "reference" in compared and self.words.exposure:
            *exposed, reference = (keys.pop(x).words(self.rows[0]) for x in compared)
            yield self._comparison(next(iter(exposed), "each group"), reference)
        if len(self.rows) > 1:
            kept = {"variable", "value"} - self._users.keys()
            for key in [keys.pop(x) for x in same if x in keys and x not in kept]:
                words = key.words(self.rows[0])
                yield f"{words}." if ": " in words else f"{key.heading}: {words}."

    def _comparison(self, exposed: str, reference: str) -> str:
        variable = heading(self.words.names.variable(self.words.exposure))
        return f"{variable}: {exposed} against {reference}."

    @staticmethod
    def _runs(keys: dict[str, Key], rows: Sequence[Record]) -> str | None:
        """The first column, if it has long runs of one value that a heading could stand for."""
        if len(keys) < 2:
            return None
        first = next(iter(keys))
        values = [row[first] for row in rows]
        runs = 1 + sum(a != b for a, b in pairwise(values))
        return first if runs == len(set(values)) and 3 * runs <= len(rows) else None


def _place(numbers: Numbers) -> int:
    if numbers.group:
        return numbers.cells[0].startswith(_REFERENCE) - 2
    return {"count": 0, "amount": 0, "df": 2, "p": 3}.get(numbers.measure.form, 1)


def _as_it_stands(column: str) -> Key:
    return Key(plain_heading(column), lambda row: row[column])


def _texts(settings: object) -> Iterator[str]:
    """All names in another package's settings, any of which may be a user's column."""
    if isinstance(settings, dict):
        for value in settings.values():
            yield from _texts([*value, *value.values()] if isinstance(value, dict) else value)
    elif isinstance(settings, list | tuple):
        for item in settings:
            yield from _texts(item)
    elif isinstance(settings, str):
        yield settings
