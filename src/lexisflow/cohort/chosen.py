"""The records that an analysis chooses, which are selected apart from the cohort's."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lexisflow.cohort.register import Register

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp


@dataclass(frozen=True)
class ChosenRecords:
    """The register that is `followed`, and one with its persons and the analysis's `own` rows."""

    followed: Register
    own: Register

    @classmethod
    def of_settings(cls, work: Path, settings: Mapping[str, Any]) -> "ChosenRecords | None":
        """Those of a part's job, if it has any."""
        if "records" not in settings:
            return None
        return cls(*(Register.of_settings(work, each) for each in (settings, settings["records"])))

    def added_to(self, persons: "FollowUp", group: int, groups: int) -> "FollowUp":
        """The follow-up of one of all shards' `groups`, with its persons' records and counts."""
        from lexisflow.cohort.records.life_course import settle_partial_dates

        ((_, records),) = self.own.groups(group, groups, groups)
        records.number_as(persons.persons["id"])
        if any(map(records.has_partial_dates, records.study.analysis_records.values())):
            # A completed date is kept within its person's life, which the cohort's records tell.
            ((_, cohort),) = self.followed.groups(group, groups, groups)
            settle_partial_dates(cohort, always=True)
            records.life = cohort.life
        return persons.with_records(records)
