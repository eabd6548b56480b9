"""`events`: what moves persons between states."""

from typing import Literal, Self

from pydantic import model_validator

from lexisflow.study.fields import ColumnName, Duration, StateName
from lexisflow.study.sections.selections import Count, Selection, require_positive


class Event(Selection):
    """An event, dated by a column of the cohort or by the matching rows of sources."""

    column: ColumnName | None = None
    """The cohort's column with the date. `where` then tests the cohort's columns."""
    absorbing: bool = False
    """Whether the event ends follow-up, as a death must."""
    warn_if_death: bool = True
    """Whether to warn if it looks like a death but is not absorbing. Giving `absorbing`, as true
    or false, turns this off."""
    nth: Count = 1
    """Which matching record is the event: 2 is the second. Records on one day count as one."""
    within: Duration | None = None
    """With `nth`: the longest time from the first of the n records to the last."""
    recurrent: bool = False
    """Whether each later record is an event too."""
    washout: Duration | None = None
    """Records up to this long after one that counted are part of the same episode, and do not count
    again."""
    washout_from: Literal["event", "record"] = "event"
    """With `event`, the washout runs from the last record that counted. With `record`, every record
    starts it again."""
    to: StateName | None = None
    """The state that the event leads to, by default one with the event's name. It may be the
    starting state."""
    lasts: Duration | None = None
    """After this long with no other event, the person returns to the starting state."""
    changes_state: bool = True
    """If false, the event leaves the state as it is. It can still be an outcome, start a time
    scale, give the date of entry, or be used in a criterion."""

    @property
    def needs_last_history(self) -> bool:
        """Whether it lets a state be entered more than once."""
        return self.changes_state and bool(self.recurrent or self.to or self.lasts)

    @model_validator(mode="before")
    @classmethod
    def _remember_a_choice(cls, given: object) -> object:
        """Jobs get every key filled in, and could not tell `absorbing: false` from the default."""
        if isinstance(given, dict) and "absorbing" in given:
            return {"warn_if_death": False, **given}
        return given

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.column is None) == (not self.source):
            raise ValueError("Give either `column` or `source`.")
        if self.column and (self.nth > 1 or self.recurrent):
            raise ValueError("A `column` has one date. `nth` and `recurrent` need a `source`.")
        if self.within is not None and self.nth == 1:
            raise ValueError("`within` limits the time to the `nth` record. Set `nth`.")
        if self.washout is not None and not (self.recurrent or self.nth > 1):
            raise ValueError("`washout` needs `recurrent: true`, or `nth`.")
        if self.washout is None and self.washout_from != "event":
            raise ValueError("`washout_from` needs a `washout`. Add it.")
        if self.absorbing and (self.needs_last_history or not self.changes_state):
            raise ValueError(
                "An absorbing event ends follow-up. Remove `recurrent`, `to`, `lasts` and "
                "`changes_state`."
            )
        if not self.changes_state and (self.to or self.lasts):
            raise ValueError("`to` and `lasts` describe a state. Remove `changes_state: false`.")
        require_positive(self, "within", "washout", "lasts")
        return self
