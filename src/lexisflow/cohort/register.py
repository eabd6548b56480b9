"""A study's shards, followed in parts that fit in memory."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lexisflow.core.files import read_json
from lexisflow.ingest.extracts import power_of_two
from lexisflow.ingest.shards import SUMMARY, scan_sources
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

        folders = [folder for source in self.shards.values() for folder in source]
        rows = sum(read_json(folder / SUMMARY)["rows"] for folder in folders)
        parts = max(of, power_of_two(rows, _ROWS_PER_PART, _MOST_PARTS))
        for part in range(shard, parts, of):
            follow_up = FollowUp.of_sources(self.study, scan_sources(self.shards, part, parts))
            if part == 0:
                follow_up.counts.unread = self._unread()
            yield follow_up

    def _unread(self) -> int:
        assert self.study.cohort is not None
        summaries = [
            read_json(folder / SUMMARY) for folder in self.shards[self.study.cohort.source]
        ]
        return sum(summary["rows_read"] - summary["rows"] for summary in summaries)
