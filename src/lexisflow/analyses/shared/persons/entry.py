"""Whether entry can stand for the diagnosis, in analyses that count time from it."""

from lexisflow.analyses.result import Caution
from lexisflow.study import Study
from lexisflow.study.fields import fixed_time


def late_entry_cautions(study: Study, consequence: str) -> list[Caution]:
    """A caution if the study moves some entries from the person's own date to a later one."""
    assert study.cohort is not None
    entry, youngest = study.cohort.entry, study.cohort.age and study.cohort.age.start
    fixed = [time for time in entry if isinstance(time, str) and fixed_time(time) is not None]
    if len(fixed) == len(entry) or not (fixed or youngest):
        return []
    when = f"on {fixed[0]}" if fixed else f"at age {youngest:g}"
    text = f"Persons whose own date of entry is earlier enter {when}, so {consequence}"
    return [Caution(text, text, is_main=True)]
