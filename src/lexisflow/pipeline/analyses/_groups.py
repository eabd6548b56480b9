"""The groups of an exposure: which are compared, what is left out, and how they are shown."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from lexisflow.core.errors import EstimationError, LexisflowError, suggest
from lexisflow.pipeline.analyses._outcome import Picture
from lexisflow.study.analyses._groups import GroupAnalysis

#: The label of an empty value. A study may compare it like any other group.
MISSING = "(missing)"
#: The columns of counts, named so that no column of the user's can clash with them.
CASES, SIZE = "lex_cases", "lex_size"

_MOST_NAMED = 8
_LONGEST_LABEL = 44


def labels(column: pl.Series) -> pl.Series:
    """Values as the text by which a study names them."""
    if column.dtype.is_float():
        values = column.drop_nans().drop_nulls().unique()
        text = column.replace_strict(
            values, [f"{value:.12g}" for value in values], default=None, return_dtype=pl.String
        )
    else:
        text = column.cast(pl.String)
    text = text.set(text.str.strip_chars() == "", None)
    is_logical = text.str.to_lowercase().is_in(["true", "false"]).all()
    return (text.str.to_lowercase() if is_logical else text).fill_null(MISSING)


def _number(label: str) -> float:
    try:
        value = float(label)
    except ValueError:
        return math.inf
    return math.inf if math.isnan(value) else value


def in_order(levels: Iterable[str]) -> list[str]:
    """Numbers by their size, then text, then the missing value."""
    return sorted(set(levels), key=lambda label: (label == MISSING, _number(label), label))


def labelled(rows: pl.DataFrame, variables: Sequence[str]) -> pl.DataFrame:
    """`rows` with `variables` as labels that sort `in_order`."""
    columns = [labels(rows[name]) for name in variables]
    return rows.with_columns(text.cast(pl.Enum(in_order(text.unique()))) for text in columns)


def some_of(names: Sequence[str]) -> str:
    """The first few of `names`."""
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


@dataclass(frozen=True)
class Groups:
    """The exposed groups, the reference, and cautions about the other values of the exposure."""

    exposed: Sequence[str]
    reference: str
    cautions: Sequence[str]

    @classmethod
    def of_rows(
        cls, rows: pl.DataFrame, settings: GroupAnalysis, unit: str, breaks: Sequence[float] = ()
    ) -> "Groups":
        """From `labelled` rows with CASES, and SIZE in `unit`. A banded exposure has `breaks`."""
        name = settings.exposure
        sums = rows.group_by(name).agg(pl.col(CASES, SIZE).sort().sum()).sort(name)
        held = {level: (cases, size) for level, cases, size in sums.iter_rows() if size}
        if not held:
            raise EstimationError(f"There are no {unit} to compare. Check the data and any breaks.")
        *exposed, reference = _chosen(settings, list(held), is_banded=bool(breaks))
        bands = labels(pl.Series(breaks[:-1], dtype=pl.Float64))
        empty = in_order(level for level in (*sums[name], *bands) if level not in held)
        cautions = []
        others = [level for level in held if level not in (*exposed, reference)]
        for levels, why in (
            ([level for level in others if level == MISSING], "has no value"),
            ([level for level in others if level != MISSING], "is {}, which is not compared"),
        ):
            if levels:
                cases, size = (sum(held[level][index] for level in levels) for index in (0, 1))
                cautions.append(
                    f"{cases:,.0f} case(s) and {round(size, 1):,.12g} {unit} were left out "
                    f"because {name} {why.format(some_of(levels))}."
                )
        if empty:
            cautions.append(f"There are no {unit} where {name} is {some_of(empty)}.")
        return cls(exposed, reference, cautions)


def _chosen(settings: GroupAnalysis, levels: Sequence[str], is_banded: bool) -> list[str]:
    """The exposed groups, and last the reference."""
    is_logical = set(levels) <= {"true", "false", MISSING}

    def level(given: str) -> str:
        label = given.lower() if is_logical else given
        if is_banded and math.isfinite(_number(label)):
            label = f"{float(label):.12g}"
        if label not in levels:
            raise LexisflowError(
                f"Nobody has '{given}' in '{settings.exposure}'. {suggest(label, levels)}"
            )
        return label

    if settings.reference is not None:
        reference = level(settings.reference)
        chosen = [*(label for label in levels if label not in (reference, MISSING)), reference]
    elif settings.compare or is_logical:
        chosen = [level(given) for given in settings.compare or ("true", "false")]
    else:
        raise LexisflowError(
            f"Say which groups of '{settings.exposure}' to compare, with `compare: [exposed, "
            f"reference]` or `reference`. {suggest('', levels)}"
        )
    if len(set(chosen)) < max(len(chosen), 2):
        raise LexisflowError(f"'{settings.exposure}' gives no two different groups to compare.")
    return chosen


def missing_cautions(rows: pl.DataFrame, variables: Iterable[str]) -> list[str]:
    """Say which of `variables`, in `labelled` rows, have an empty value that counts as a level."""
    return [
        f"{name} is sometimes missing. Those were kept, as the level {MISSING}."
        for name in variables
        if (rows[name].cast(pl.String) == MISSING).any()
    ]


def forest(sections: Mapping[str, pl.DataFrame], axis: str, caption: str) -> Picture:
    """A forest plot of frames with `label`, `ratio`, `lower` and `upper`, each under a heading."""
    from lexisflow.plots.forest import forest_plot
    from lexisflow.plots.style import literal, new_figure

    rows: list[tuple[object, ...]] = []
    headings = []
    for heading, frame in sections.items():
        headings.append(len(rows))
        rows += [
            (heading, None, None, None),
            *frame.select("label", "ratio", "lower", "upper").rows(),
        ]
    schema = {"label": pl.String} | dict.fromkeys(("ratio", "lower", "upper"), pl.Float64)
    frame, label = pl.DataFrame(rows, schema, orient="row"), pl.col("label")
    is_long = label.str.len_chars() > _LONGEST_LABEL
    short = pl.when(is_long).then(label.str.head(_LONGEST_LABEL - 1) + "…").otherwise(label)
    figure = new_figure(9, 0.9 + 0.25 * frame.height)
    axes = forest_plot(frame, figure.subplots(), label=short, log=True, reference=1, values=True)
    axes.set_xlabel(literal(axis))
    for row in headings:
        axes.get_yticklabels()[row].set_fontweight("bold")
    return Picture(figure, caption)
