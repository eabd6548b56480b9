import subprocess
import sys
from itertools import combinations, permutations

import polars as pl
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.patches import FancyBboxPatch

import lexisflow as lf
from lexisflow.plots.shared.style import new_figure

TABLE = pl.DataFrame(
    {
        "state": ["Well", "Well", "Ill"],
        "person_years": [1500.0, 500.0, 250.0],
        "to_Ill": [30, 10, 0],
        "to_Dead": [5, 5, 20],
    }
)


def drawn(data, **options):
    return lf.plots.state_diagram(data, new_figure(), **options)


def texts(data, **options):
    return [
        text.get_text() for text in drawn(data, legend=False, **options).texts if text.get_text()
    ]


def table_of(arrows):
    states = list(dict.fromkeys(a for a, _ in arrows))
    counts = {f"to_{b}": [1234 * ((a, b) in arrows) for a in states] for _, b in arrows}
    return pl.DataFrame({"state": states, "person_years": 54321.0, **counts})


def test_rows_are_summed_by_state():
    boxes = ["Well", "2,000.0", "Ill", "250.0", "Dead"]
    assert texts(TABLE) == [*boxes, "40 (20.0)", "10 (5.00)", "20 (80.0)"]
    assert texts(TABLE, per=None)[5:] == ["40", "10", "20"]
    assert texts(TABLE, per=100, counts=False, states=["Ill", "Dead"])[3:] == ["8.00"]


def test_a_null_hides_its_sum_and_its_rate():
    table = TABLE.with_columns(
        to_Ill=pl.Series([30, None, 0]), person_years=pl.Series([1500.0, 500.0, None])
    )
    assert texts(table)[3:] == ["hidden", "Dead", "hidden", "10 (5.00)", "20 (hidden)"]


def test_a_recurrence_is_shown_in_its_box():
    assert "again: 5 (20.0)" in texts(TABLE.with_columns(to_Ill=pl.Series([30, 10, 5])))


def test_a_lexis_shows_who_begins_and_ends_in_each_state():
    persons = {"end": [2.0, 4.0, 4.0], "how": ["$Dead$", "Well", "$Dead$"]}
    lexis = lf.Lexis.from_frame(
        persons, entry={"t": 0}, exit={"t": "end"}, entry_state="Well", exit_state=pl.col("how")
    )
    assert texts(lexis, persons=True) == ["Well", "10.0", "3 → 1", r"\$Dead\$", "0 → 2", "2 (200)"]


HISTORIES = ["-".join(("DM", *p)) for k in range(3) for p in permutations("ABC", k)]
DOZEN = [(state[:-2], state) for state in HISTORIES[1:]]
DOZEN += [(state, end) for state in HISTORIES for end in ("Dead", "Gone")]
CIRCLE = [*permutations("ABC", 2), ("A", "Dead"), ("C", "Dead")]
IN_A_ROW = {"A": (0, 0), "B": (1, 0), "C": (2, 0), "Dead": (1, -1)}


@pytest.mark.parametrize(
    ("arrows", "positions"), [(DOZEN, None), (CIRCLE, None), (CIRCLE, IN_A_ROW)]
)
def test_nothing_overlaps_and_each_arrow_joins_its_boxes(arrows, positions):
    table = table_of(arrows)
    axes = drawn(table, positions=positions, legend=False)
    FigureCanvasAgg(axes.figure).draw()
    boxes = [p.get_window_extent() for p in axes.patches if isinstance(p, FancyBboxPatch)]
    labels = [text.get_window_extent() for text in axes.texts if "(" in text.get_text()]
    assert len(labels) == len(arrows)
    assert not any(a.overlaps(b) for a, b in combinations(boxes + labels, 2))
    names = [text.get_text() for text in axes.texts if text.get_weight() == "bold"]
    joined = set()
    for line in axes.lines:
        points = axes.transData.transform(line.get_xydata())
        assert not any(box.padded(-1).count_contains(points) for box in boxes)
        touched = [
            name
            for end in points[[0, -1]]
            for name, box in zip(names, boxes, strict=True)
            if box.padded(9).contains(*end)
        ]
        joined.add(tuple(touched))
    assert joined == set(arrows)


def test_bad_options_are_named():
    with pytest.raises(lf.LexisflowError, match="state 'Dead'"):
        drawn(TABLE, positions={"Well": (0, 0), "Ill": (1, 0)})
    with pytest.raises(lf.LexisflowError, match="Did you mean 'Ill'"):
        drawn(TABLE, colours={("Well", "ill"): "red"})


def test_a_table_is_drawn_without_numba():
    code = (
        "import sys; from lexisflow.plots import diagram; from lexisflow.plots.shared import style;"
        "diagram.state_diagram({'state': ['A'], 'person_years': [1.0]}, style.new_figure());"
        "assert not {'numba', 'scipy', 'lexisflow.followup'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
