"""What the rows that were never selected still add to the counts: their ids and excluded codes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from lexisflow.cohort.counts import IDS_PER_SAMPLED, SAMPLED_IDS, SAMPLED_IDS_MET, Counts
from lexisflow.ingest.shards import sampled_ids
from lexisflow.ingest.types.ids import packed
from lexisflow.study import Study
from lexisflow.study.codes import matching_codes


class Unselected:
    """What selecting has noted of each source, from the summaries of its shards' folders."""

    def __init__(self, study: Study, summaries: Mapping[str, Mapping[Path, Any]]) -> None:
        self._study = study
        self._samples = {
            f"sources.{name}": sample
            for name, files in summaries.items()
            if (sample := sampled_ids(files)) is not None
        }
        self._excluded = {
            name: sorted({code for summary in files.values() for code in summary["excluded_codes"]})
            for name, files in summaries.items()
        }

    def count_ids_met(self, counts: Counts, cohort_ids: pl.Series) -> None:
        """Count the sampled ids that are among these persons'."""
        for key, (ids, _) in self._samples.items():
            alike = packed(ids) if cohort_ids.dtype.is_integer() else ids
            met = cohort_ids.is_in(alike.drop_nulls().implode()).sum()
            counts.count(key, SAMPLED_IDS_MET, met, "hint")

    def count_once(self, counts: Counts) -> None:
        """Count what is about no one part of the persons."""
        for key, (ids, weight) in self._samples.items():
            counts.count(key, SAMPLED_IDS, len(ids), "hint")
            counts.count(key, IDS_PER_SAMPLED, weight, "hint")
        for key, selection in self._study.selections.items():
            for pick in (pick for pick in selection.picks if pick.name in self._excluded):
                if getattr(pick.codes, "exclude", None) and pick.codes:
                    spell = self._study.sources[pick.name].normal_code
                    _, items = matching_codes(pick.codes, self._excluded[pick.name], spell)
                    for item in (item for item, is_found in items if is_found):
                        counts.note_code(key, item, is_found=True)
