"""A study's shards, followed in parts that fit in memory."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lexisflow.cohort.records.unselected import Unselected
from lexisflow.ingest.extracts import power_of_two
from lexisflow.ingest.shards import read_summaries, scan_sources
from lexisflow.study import Study, parse_study

if TYPE_CHECKING:
    from lexisflow.cohort.follow_up import FollowUp

_ROWS_PER_PART = 4_000_000
_MOST_PARTS = 1 << 16


@dataclass(frozen=True)
class Register:
    """A study, and the folders of each source's shards."""

    study: Study
    shards: Mapping[str, Sequence[Path]]

    @classmethod
    def of_settings(cls, work: Path, settings: Mapping[str, Any]) -> "Register":
        """The register that a job's settings describe."""
        shards = {name: [work / job for job in jobs] for name, jobs in settings["shards"].items()}
        return cls(parse_study(settings["study"]), shards)

    def follow(self, shard: int = 0, of: int = 1) -> Iterator["FollowUp"]:
        """The follow-up of one shard, or of everyone. Each person is wholly in one part."""
        from lexisflow.cohort.follow_up import FollowUp

        summaries = {name: read_summaries(folders) for name, folders in self.shards.items()}
        rows = sum(summary["rows"] for files in summaries.values() for summary in files.values())
        parts = max(of, power_of_two(rows, _ROWS_PER_PART, _MOST_PARTS))
        unselected = Unselected(self.study, summaries)
        for part in range(shard, parts, of):
            follow_up = FollowUp.of_sources(self.study, scan_sources(self.shards, part, parts))
            unselected.count_ids_met(follow_up.counts, follow_up.persons["id"])
            if part == 0:
                assert self.study.cohort is not None
                files = summaries[self.study.cohort.source].values()
                follow_up.counts.unread = sum(file["rows_read"] - file["rows"] for file in files)
                unselected.count_once(follow_up.counts)
            yield follow_up
