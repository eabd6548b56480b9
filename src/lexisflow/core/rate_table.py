"""The columns of a rate table: those that name its cells, its person-time, and its counts."""

from collections.abc import Sequence
from dataclasses import dataclass

PERSON_YEARS = "person_years"
_COUNT_PREFIX = "to_"


def count_column(state: str) -> str:
    """The column that counts the entries to `state`."""
    return _COUNT_PREFIX + state


@dataclass(frozen=True)
class RateColumns:
    """A rate table has its `keys`, then PERSON_YEARS, then a count for each of `states`."""

    keys: list[str]
    states: list[str]

    @classmethod
    def of(cls, columns: Sequence[str]) -> "RateColumns":
        """Columns go by their place, since a key of the user's may begin with `to_` too."""
        time = columns.index(PERSON_YEARS)
        counts = columns[time + 1 :]
        return cls(list(columns[:time]), [name.removeprefix(_COUNT_PREFIX) for name in counts])

    @property
    def counts(self) -> list[str]:
        """The columns that count events."""
        return list(map(count_column, self.states))

    @property
    def values(self) -> list[str]:
        """The columns that add up."""
        return [PERSON_YEARS, *self.counts]
