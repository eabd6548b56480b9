"""One shard's persons to partial tables, and to their parts of analyses and exports."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from lexisflow.cohort.baseline import baseline_sums
from lexisflow.cohort.counts import Counts, Severity
from lexisflow.cohort.dates import is_new
from lexisflow.cohort.follow_up import FollowUp
from lexisflow.cohort.register import Register
from lexisflow.core.storage.files import write_json
from lexisflow.pipeline.steps.carried import CarriedPart
from lexisflow.pipeline.task import Task


def run(task: Task) -> None:
    register = Register.of_settings(task.layout.work, task.settings)
    counts = Counts()
    parts, index = CarriedPart.of_task(task, register), 0
    for follow_up in register.follow(task.settings["shard"], task.settings["of"]):
        tables = task.private / "tables" / str(index)
        tables.mkdir(parents=True)
        for name, table in register.study.tables.items():
            follow_up.tally(table).write_parquet(tables / f"{name}.parquet")
            if table.outcome:
                _count_at_risk(counts, f"tables.{name}", follow_up, table.outcome)
        follow_up.totals().write_parquet(task.private / f"{index}.parquet")
        design = register.study.design
        person = follow_up.person_of if design and design.has_risk_sets else None
        baseline_sums(follow_up.baseline(), person).write_parquet(
            task.private / f"{index}.baseline"
        )
        if design:
            from lexisflow.cohort.design.table_one import members_sums

            members_sums(follow_up).write_parquet(task.private / f"{index}.balance")
            counts.most_endings = max(counts.most_endings, follow_up.most_endings())
        else:
            # A design has counted them in its baseline.
            counts.add(follow_up.counts)
        counts.most_entries |= Counter(follow_up.most_entries())
        for part in parts:
            part.add(follow_up, index)
        # The next group then reuses this one's memory. `enumerate` would hold on to it.
        del follow_up
        index += 1  # noqa: SIM113
    for part in parts:
        part.finish()
    write_json(task.private / "counts.json", counts.to_json())


def _count_at_risk(counts: Counts, key: str, follow_up: FollowUp, outcome: Sequence[str]) -> None:
    censored, person = follow_up.censored_at(outcome), follow_up.person_of
    is_followed, at_risk = (
        np.bincount(x.periods.stays.person, minlength=len(person)) > 0
        for x in (follow_up, censored)
    )

    def count(what: str, who: np.ndarray, severity: Severity = "note", remedy: str = "") -> None:
        counts.count(key, what, who.sum(), severity, remedy, persons=is_new(person[who]).sum())

    count("persons left out for an outcome before entry", is_followed & ~at_risk)
    remedy = "Everyone has had it before entry. For later ones, make it `recurrent`."
    count("persons at risk of the outcome", at_risk, "required", remedy)
    counts.most_endings = max(counts.most_endings, censored.most_endings())
