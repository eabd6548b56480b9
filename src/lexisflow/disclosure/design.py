"""A design as a release shows it: the flow by arm, Table 1 and the scores, but never a weight.

A count of nobody reads `hidden`, as one of a few persons does.
"""

from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from lexisflow.analyses.design import described, design_figures
from lexisflow.analyses.result import Caution
from lexisflow.comparisons.arms import COMPARATOR, EXPOSED
from lexisflow.comparisons.balance import published
from lexisflow.core.storage.csv import write_csv
from lexisflow.core.storage.files import read_json, write_json
from lexisflow.disclosure.cohort import safe_flow
from lexisflow.disclosure.rounding import (
    coarse_counts,
    digits_text,
    person_step,
    safe_digits,
    to_multiple,
)
from lexisflow.disclosure.wording import released_cautions
from lexisflow.plots.shared.saving import save
from lexisflow.report.hidden import marked
from lexisflow.study import Study
from lexisflow.study.sections.design import Design
from lexisflow.study.sections.disclosure import Disclosure

_ARMS = (EXPOSED, COMPARATOR)
_SHARE_DIGITS = 3
_ROUND_STEPS = [digit * 10**power for power in range(7) for digit in (1, 2, 5)]
#: The decimals of a standardised difference, by the steps in which it would move by 1.
_STEPS_FOR_DECIMALS = {2: 100, 1: 10}
_IS_NUMBER = pl.col("level").is_null() & ~pl.col("is_missing")


def release_design(private: Path, study: Study, rules: Disclosure, folder: Path) -> dict[str, Any]:
    """Write `folder` from the `private` folder of the balance job. Returns its summary."""
    assert study.design is not None
    full = {file.stem: pl.read_parquet(file, glob=False) for file in private.glob("*.parquet")}
    arms, table = full["arms"], safe_balance(full["balance"], full["arms"], rules)
    sheets = {
        "flow": marked(safe_arm_flow(full["flow"], arms, rules), ["lost", "kept"]),
        "arms": _marked(safe_arms(arms, study.design, rules)),
        "balance": _marked(published(table)),
    }
    drawn = {"balance": table.cast(dict.fromkeys(("smd", "smd_adjusted"), pl.Float64))}
    if "scores" in full:
        scores = safe_scores(full["scores"], arms, rules)
        sheets["scores"] = marked(scores, ["persons", "adjusted"])
        drawn["scores"] = scores.rename({"adjusted": "weight"})
    figures = design_figures(study.design, drawn, study.names)
    if not table["smd"].count():
        del figures["balance"]
    if "scores" in drawn and not drawn["scores"]["persons"].count():
        del figures["overlap"]
    folder.mkdir()
    for name, sheet in sheets.items():
        write_csv(sheet, folder / f"{name}.csv")
    for name, picture in figures.items():
        save(picture.figure, folder / name)
    cautions = [Caution(**each) for each in read_json(private / "cautions.json")]
    summary = described(figures, released_cautions(cautions), table)
    write_json(folder / "design.json", summary)
    return summary


def safe_arm_flow(flow: pl.DataFrame, arms: pl.DataFrame, rules: Disclosure) -> pl.DataFrame:
    """Each arm's flow, rounded as the cohort's is."""
    parts = []
    for arm, members, persons in arms.select("arm", "kept", "distinct").rows():
        rows = safe_flow(flow.filter(arm=arm), rules)
        is_shown = persons == members or persons >= rules.min_count
        parts.append(rows.with_columns(pl.when(is_shown).then("kept")))
    return pl.concat(parts).sort(pl.col("arm") != EXPOSED, maintain_order=True)


def safe_arms(arms: pl.DataFrame, design: Design, rules: Disclosure) -> pl.DataFrame:
    """The rounded sizes of the arms. Only a step that the design does not have loses 0."""
    applies = {"persons": True, "trimmed": design.trim, "unmatched": design.match, "kept": True}
    # Under risk sets, a few persons may be the comparators of many sets.
    most = pl.when(pl.col("distinct") < pl.col("kept")).then("distinct")
    persons = {x: arms.select(pl.min_horizontal(x, most)).to_series() for x in applies}
    return arms.select(
        "arm", *(_rounded(arms[x], persons[x], rules) if applies[x] else x for x in applies)
    )


def safe_scores(bars: pl.DataFrame, arms: pl.DataFrame, rules: Disclosure) -> pl.DataFrame:
    """Each bar's rounded `persons`, and its `adjusted` share of the arm."""
    steps = {arm["arm"]: _share_steps(arm, rules) for arm in arms.to_dicts()}
    rows = bars.with_columns(steps=pl.col("arm").replace_strict(steps, return_dtype=pl.Int64))
    shares = rows.select(pl.col("weight") / pl.sum("weight").over("arm")).to_series()
    return bars.select(
        "arm",
        "left",
        "right",
        _rounded(bars["persons"], bars["persons"], rules),
        adjusted=_share(shares, bars["kept"], rows["steps"], rules),
    )


def safe_balance(balance: pl.DataFrame, arms: pl.DataFrame, rules: Disclosure) -> pl.DataFrame:
    """The rows of Table 1 that enough persons of an arm are in, with its numbers as text."""
    sizes = {row["arm"]: row for row in arms.to_dicts()}
    columns = [x for arm in _ARMS for x in _arm_columns(balance, arm, sizes[arm], rules)]
    table = balance.select(
        "term", "place", "variable", "level", "is_missing", *columns
    ).with_columns(_differences(balance, sizes, rules))
    rows = table.filter(pl.any_horizontal(pl.col(f"{x}_persons").is_not_null() for x in _ARMS))
    # A variable that a few persons have a value of must look like one that nobody has.
    return rows.filter(~pl.col("is_missing").all().over("place"))


def _arm_columns(
    balance: pl.DataFrame, arm: str, size: Mapping[str, Any], rules: Disclosure
) -> list[pl.Series]:
    """`persons`, `mean`, `sd` and `adjusted`. A level's share tells no more than rounded counts."""
    counts, is_number = balance[f"{arm}_persons"], balance.select(_IS_NUMBER).to_series()
    persons = _rounded(counts, balance[f"{arm}_distinct"], rules)
    everyone = coarse_counts(balance.select(pl.sum(counts.name).over("place")).to_series(), rules)
    share, steps = persons / everyone, _share_steps(size, rules)
    shares = {
        "mean": share,
        "sd": (share * (1 - share)).sqrt(),
        "adjusted": _share(balance[f"{arm}_adjusted"], balance[f"{arm}_kept"], steps, rules),
    }
    columns = [persons]
    for name, of_level in shares.items():
        stage = "adjusted_" * (name == "adjusted")
        # A mean year gets two more digits, since all years begin with 19 or 20.
        more = 2 * ((pl.col("variable") == "entry_period") & (name != "sd")).cast(int)
        own = safe_digits(pl.col(f"{arm}_{stage}support"), rules) + more
        digits = balance.select(pl.when(_IS_NUMBER).then(own).otherwise(_SHARE_DIGITS))
        values = balance[f"{arm}_{name}"].zip_with(is_number, of_level)
        texts = [n and digits_text(x, n) for x, n in zip(values, digits.to_series(), strict=True)]
        columns.append(pl.Series(f"{arm}_{name}", [text or None for text in texts], pl.String))
    return columns


def _differences(
    balance: pl.DataFrame, sizes: Mapping[str, Mapping[str, Any]], rules: Disclosure
) -> list[pl.Series]:
    """`smd` and `smd_adjusted`, rounded until a few persons move them by less than a last digit."""
    least = rules.min_count
    spread = (sum(pl.col(f"{arm}_sd") ** 2 for arm in _ARMS) / pl.lit(2)).sqrt()

    def steps(arm: str, persons: str, support: str, size: pl.Expr | float) -> pl.Expr:
        """Null unless a number's spread, or a level and another one, have enough persons."""
        is_common, of_number = pl.col(f"{arm}_{persons}") >= least, pl.col(f"{arm}_{support}")
        of_level = pl.when(is_common & (is_common.sum().over("place") > 1)).then(spread * size)
        of_number = pl.when(of_number >= least).then(of_number)
        return pl.when(_IS_NUMBER).then(of_number).otherwise(of_level / least).fill_null(-1)

    before = [steps(x, "distinct", "support", pl.sum(f"{x}_distinct").over("place")) for x in _ARMS]
    after = []
    for arm, size in sizes.items():
        # One heavy person may move a difference as far as a few others do.
        persons = min(size["in_effect"], least / size["heaviest"])
        own = steps(arm, "kept", "adjusted_support", persons)
        after.append(own if round(size["in_effect"]) >= least else pl.lit(-1))
    needed = {max(_STEPS_FOR_DECIMALS): 0} if rules.is_plain else _STEPS_FOR_DECIMALS
    columns = []
    for name, stages in (("smd", before), ("smd_adjusted", before + after)):
        fewest = pl.min_horizontal(stages)
        decimals = pl.coalesce(pl.when(fewest >= n).then(d) for d, n in needed.items())
        rows = balance.select(name, decimals=decimals).rows()
        texts = [None if None in row else f"{round(Decimal(row[0]), row[1]) + 0:f}" for row in rows]
        columns.append(pl.Series(name, texts, pl.String))
    return columns


def _rounded(counts: pl.Series, persons: pl.Series, rules: Disclosure) -> pl.Series:
    """`counts` rounded, or null where they are of too few distinct `persons`."""
    return coarse_counts(counts, rules).set(persons < rules.min_count, None)


def _share_steps(arm: Mapping[str, Any], rules: Disclosure) -> int:
    """In how many steps an arm's weighted shares go from 0 to 1, or 0 if they may not be shown.

    A step is that of a rounded count, or else a round one of twice the heaviest person. With finer
    ones, the shares would add up to less than 1 by the weight of the few who are not listed.
    """
    step, fitting = person_step(rules), 1 / (2 * arm["heaviest"])
    counted = int(to_multiple(np.array(arm["distinct"]), step)) // step
    if fitting >= counted:
        return counted
    return max((x for x in _ROUND_STEPS if rules.min_count <= x <= fitting), default=0)


def _share(
    shares: pl.Series, persons: pl.Series, steps: pl.Series | int, rules: Disclosure
) -> pl.Series:
    """Weighted shares in so many `steps`, or null where they are of too few `persons`."""
    rounded = ((shares * steps + 0.5).floor() / steps).fill_nan(None).round_sig_figs(_SHARE_DIGITS)
    return rounded.set(((persons < rules.min_count) | (rounded == 0)).fill_null(True), None)


def _marked(sheet: pl.DataFrame) -> pl.DataFrame:
    """`sheet` with a mark for each null after its first column."""
    return marked(sheet, sheet.columns[1:])
