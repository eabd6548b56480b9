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
    from lexisflow.cohort.records.source_rows import SourceRows

_ROWS_PER_PART = 4_000_000
_MOST_PARTS = 1 << 16


@dataclass(frozen=True)
class Register:
    """A study, and the folders of each source's shards."""

    study: Study
    shards: Mapping[str, Sequence[Path]]
    #: The folder of the job that made the design's scores and sets, if there is one.
    assigned: Path | None = None

    @classmethod
    def of_settings(cls, work: Path, settings: Mapping[str, Any]) -> "Register":
        """The register that a job's settings describe."""
        shards = {name: [work / job for job in jobs] for name, jobs in settings["shards"].items()}
        assigned = next((work / job for job in settings.get("assigned", ())), None)
        return cls(parse_study(settings["study"]), shards, assigned)

    def follow(self, shard: int = 0, of: int = 1, count: int | None = None) -> Iterator["FollowUp"]:
        """The follow-up of one shard, or of everyone. Each person is wholly in one part."""
        from lexisflow.cohort.follow_up import FollowUp

        for group, records in self.groups(shard, of, count):
            if self.assigned is None:
                yield FollowUp.of_records(records)
            else:
                from lexisflow.cohort.design.following import follow_members
                from lexisflow.cohort.design.stored import Members

                yield from follow_members(records, Members.load(self.assigned, group))
            del records

    def group_count(self, of: int = 1) -> int:
        """In how many parts all `of` shards together are followed."""
        summaries = map(read_summaries, self.shards.values())
        rows = sum(summary["rows"] for files in summaries for summary in files.values())
        return max(of, power_of_two(rows, _ROWS_PER_PART, _MOST_PARTS))

    def groups(
        self, shard: int = 0, of: int = 1, count: int | None = None
    ) -> Iterator[tuple[str, "SourceRows"]]:
        """The records of each part of a shard, with a name that stands for its persons.

        With another register's `group_count` for `count`, the parts have the same persons as its.
        """
        from lexisflow.cohort.counts import Counts
        from lexisflow.cohort.records.source_rows import SourceRows

        summaries = {name: read_summaries(folders) for name, folders in self.shards.items()}
        parts = count or self.group_count(of)
        unselected = Unselected(self.study, summaries)

        def records_of(part: int) -> SourceRows:
            records = SourceRows(self.study, scan_sources(self.shards, part, parts), Counts())
            unselected.count_ids_met(records.counts, records.persons["id"])
            if part == 0:
                assert self.study.cohort is not None
                files = summaries[self.study.cohort.source].values()
                records.counts.unread = sum(file["rows_read"] - file["rows"] for file in files)
                unselected.count_once(records.counts)
            return records

        return ((f"{part}-of-{parts}", records_of(part)) for part in range(shard, parts, of))
