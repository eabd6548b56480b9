"""Nothing follows from how a user's column or level is spelled."""

import numpy as np
import polars as pl

from lexisflow.cohort.baseline import baseline_sums, baseline_table
from lexisflow.disclosure.cohort import safe_baseline
from lexisflow.report.material import Sheet
from lexisflow.report.tables.cohort import cells_table
from lexisflow.study.names import DisplayNames
from lexisflow.study.sections.disclosure import Disclosure


def test_the_baseline_knows_the_year_and_the_missing_by_more_than_their_names():
    years = np.linspace(2000, 2010.9, 400)
    persons = pl.DataFrame({"lex_id": range(400), "period": years, "Year of entry": years})
    persons = persons.with_columns(
        job=pl.Series(["(missing)"] * 300 + [None] * 98 + ["(other)"] * 2)
    )
    table = baseline_table([baseline_sums(persons)])
    safe = safe_baseline(table, Disclosure(min_count=5))
    assert safe["level", "persons", "mean"].rows() == [
        (None, 400, 2005),
        (None, 400, 2000),
        ("(missing)", 300, None),
        ("(missing)", 100, None),
    ]


def test_a_users_column_is_not_taken_for_a_count():
    row = {"to_year": "2010", "count": "1250", "state": "1000", "person_years": "1234.56"}
    row["to_Dead"] = "1234"
    table = cells_table(DisplayNames({}), Sheet("", list(row), [row]), "", {})
    assert table.rows[0].cells == ["2010", "1250", "1000", "1,235", "1,234"]
