"""Reordering, renaming and merging the levels of a column."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import polars as pl

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.frames import Table, as_frame, as_series
from lexisflow.core.labels import label
from lexisflow.core.options import listed
from lexisflow.followup.columns import StateName, States, as_levels, levels_of, recoded, united
from lexisflow.followup.dates import Values

NamedGroups: TypeAlias = Mapping[str, States] | Mapping[int, States]
#: A mapping from new names to old levels, or a list of levels, lists of levels and such mappings.
Groups: TypeAlias = NamedGroups | StateName | Iterable[States | NamedGroups]


def relevel(
    values: Values,
    groups: Groups | None = None,
    *,
    first: bool = True,
    separator: str = "+",
    lookup: Table | None = None,
    keep_unused: bool = True,
    keep_others: bool = True,
) -> pl.Series:
    """Reorder, rename or merge the levels of a column.

    Parameters
    ----------
    values
        The column. Numbers and truth values stand for their text.
    groups
        A mapping from new names to old levels, or a list of levels, lists of levels and such
        mappings. Each group becomes one level.
    first
        Whether the groups come before the other levels, or after them.
    separator
        What joins the levels of a group that has no name.
    lookup
        Instead of `groups`, a table of old and new names.
    keep_unused
        Whether levels that no value has are kept.
    keep_others
        Whether levels in no group are kept. Otherwise they become null.

    Returns
    -------
    polars.Series
        An enum.

    See also
    --------
    Epi's `Relevel`.

    Examples
    --------
    >>> relevel(["MI", "Well", "Stroke"], {"CVD": ["MI", "Stroke"]}).to_list()
    ['CVD', 'Well', 'CVD']
    """
    column = as_levels(as_series(values))
    old = levels_of(column)
    if lookup is not None and groups is not None:
        raise LexisflowError("Give groups or lookup, not both.")
    names, new = _grouped(old, groups, separator) if lookup is None else _looked_up(lookup)
    others = [level for level in old if keep_others and level not in names]
    levels = united(new, others) if first else united(others, new)
    renamed = [names.get(level, level if keep_others else None) for level in old]
    column = recoded(column, renamed, levels)
    if keep_unused:
        return column
    used = set(column.unique())
    return column.cast(pl.String).cast(pl.Enum([level for level in levels if level in used]))


def _grouped(
    old: Sequence[str], groups: Groups | None, separator: str
) -> tuple[dict[str, str], list[str]]:
    pairs = []
    for item in [groups] if isinstance(groups, Mapping) else listed(groups):
        for name, members in item.items() if isinstance(item, Mapping) else [(None, item)]:
            levels = [label(member) for member in listed(members)]
            for level in levels:
                require_known(level, old, "level")
            new = separator.join(levels) if name is None else label(name)
            pairs += [(level, new) for level in levels]
    return _unambiguous(pairs), united(new for _, new in pairs)


def _looked_up(lookup: Table) -> tuple[dict[str, str], list[str]]:
    table = as_frame(lookup)
    if table.width < 2 or any(column.has_nulls() for column in table[:, :2]):
        raise LexisflowError("lookup needs two columns without missing values: old and new names.")
    old, new = (as_levels(column) for column in table[:, :2])
    return _unambiguous(list(zip(old, new, strict=True))), levels_of(new)


def _unambiguous(pairs: Sequence[tuple[str, str]]) -> dict[str, str]:
    names: dict[str, str] = {}
    for old, new in pairs:
        if names.setdefault(old, new) != new:
            raise LexisflowError(f"The level '{old}' is in two groups. Put it in one.")
    return names
