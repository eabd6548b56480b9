"""What journals ask of every figure: numbers at risk, embedded fonts, and axes that can be read."""

import warnings
from xml.etree import ElementTree

import polars as pl
import pytest

import lexisflow as lf
from lexisflow.analyses.risk_ratio import run as risk_ratio
from lexisflow.analyses.risk_ratio.horizons import _grid
from lexisflow.analyses.shared.persons.first_events import SECONDS_PER_YEAR
from lexisflow.plots.shared.saving import save
from lexisflow.plots.shared.style import new_figure
from lexisflow.study import parse_study


def rows_beneath(axes):
    lines = {}
    for text in axes.texts:
        lines.setdefault(text.xyann[1], []).append(text.get_text())
    return list(lines.values())[1:]


def test_curves_have_those_at_risk_in_any_state_beneath_them():
    persons = pl.DataFrame({"sex": [*"FFFMM"], "exit": [1.5, 2.5, 4, 0.5, 4], "ill": 1.2})
    dead = pl.when(pl.col("exit") < 4).then(pl.lit("Dead")).otherwise(pl.lit("Well"))
    lexis = lf.Lexis.from_frame(
        persons, entry={"t": pl.lit(0.0)}, exit={"t": "exit"}, entry_state="Well", exit_state=dead
    ).mcut({"Ill": "ill"}, scale="t")
    fit = lf.multistate.aalen_johansen(lexis, by="sex")
    axes = lf.plots.state_curves(fit, new_figure().subplots(), state="Dead")
    assert list(axes.get_xticks()) == [0, 1, 2, 3, 4]
    assert rows_beneath(axes) == [["F", *"33211"], ["M", *"21111"]]
    stack = lf.plots.stacked_states(fit, new_figure().subplots(), group={"sex": "M"})
    assert rows_beneath(stack) == [[*"21111"]]


def test_numbers_that_would_touch_are_thinned_and_a_hidden_one_is_a_dash():
    axes = new_figure(3, 3).subplots()
    axes.set_xlim(0, 10)
    counts = {"time": range(11), "at_risk": [1_200_000] * 10 + [None]}
    lf.plots.numbers_at_risk(counts, axes)
    assert rows_beneath(axes) == [["1,200,000", "1,200,000", "–"]]


def test_a_pdf_embeds_truetype_fonts_and_a_label_stays_text(tmp_path):
    import pypdfium2

    name, figure = "_a <b> $1 & $2", new_figure()
    rows = {"time": [0, 1], "state": "Dead", "estimate": [0, 0.5], "_g": f"{name}\a"}
    lf.plots.state_curves(rows, figure.subplots(), state="Dead", by="_g")
    save(figure, tmp_path / "figure")
    content = (tmp_path / "figure.pdf").read_bytes()
    assert b"/FontFile2" in content and b"/Type3" not in content
    assert name in pypdfium2.PdfDocument(content)[0].get_textpage().get_text_range()
    assert not ElementTree.parse(tmp_path / "figure.svg").findall(".//{*}b")


@pytest.mark.parametrize("plot", ["shaded_curves", "level_points", "forest_plot"])
def test_a_limit_without_bound_neither_overflows_nor_flattens_the_estimates(plot):
    rows = {"x": [1, 2], "estimate": [2, 3], "lower": [1e-300, 1], "upper": [1e307, 4]}
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        axes = getattr(lf.plots, plot)(rows, new_figure().subplots(), log=True)
        axes.figure.draw_without_rendering()
    low, high = axes.get_xlim() if plot == "forest_plot" else axes.get_ylim()
    assert 1e-4 < low < 1 and 4 < high < 1e4


@pytest.mark.parametrize(
    ("low", "high", "ticks"),
    [
        (0.24, 1.1, ["0.3", "0.5", "0.7", "1"]),
        (0.66, 1.02, ["0.7", "0.8", "0.9", "1"]),
        (0.9, 1100, ["1", "3", "10", "30", "100", "300", "1,000"]),
        (1e-11, 1e11, ["10⁻⁹", "10⁻⁶", "0.001", "1", "1,000", "1,000,000", "10⁹"]),
    ],
)
def test_a_log_axis_has_round_numbers_along_its_whole_length(low, high, ticks):
    row = {"estimate": [1], "lower": [1], "upper": [1]}
    axes = lf.plots.forest_plot(row, new_figure().subplots(), log=True, x_range=(low, high))
    assert [text.get_text() for text in axes.get_xticklabels()] == ticks


def test_a_lexis_diagram_is_stretched_only_if_it_would_be_a_sliver():
    def aspect(oldest):
        persons = {"per": 2000, "age": [50, oldest], "years": 10}
        entry = {"per": "per", "age": "age"}
        lexis = lf.Lexis.from_frame(persons, entry=entry, duration="years")
        return lexis.plot(new_figure().subplots()).get_aspect()

    assert (aspect(60), aspect(90)) == (1, "auto")


def test_curves_differ_in_grey_and_their_axes_have_titles():
    cells = {"entry_age": [50, 60] * 2, "sex": [*"FFMM"], "cases": 9, "person_years": 100}
    rates = lf.rates.crude_rates(cells, by=["entry_age", "sex"], per=1000)
    axes = lf.plots.shaded_curves(rates, new_figure().subplots(), by="sex")
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Entry age", "Rates per 1,000 person-years")
    risks = {"time": [0, 1] * 2, "sex": [*"FFMM"], "state": "Dead", "estimate": 0.5}
    others = lf.plots.state_curves(risks, new_figure().subplots(), state="Dead", by="sex")
    for drawn in (axes, others):
        assert [line.get_linestyle() for line in drawn.lines] == ["-", "--"]


def figures_of(analysis, **sheets):
    study = parse_study(
        {
            "sources": {"p": {"path": "p.csv"}},
            "cohort": {"source": "p", "entry": "in", "exit": "out", "covariates": ["dose", "sex"]},
            "events": {"Dead": {"column": "died", "absorbing": True}},
            "analyses": {"a": {"type": "risk_ratio", "outcome": "Dead", **analysis}},
        }
    )
    settings = study.analyses["a"]
    return settings, risk_ratio.figures(
        settings, {x: pl.DataFrame(y) for x, y in sheets.items()}, study
    )


def test_a_forest_of_several_doses_has_their_estimates_together_and_no_strata():
    rows = {
        "exposed": ["low", "high"],
        "reference": "none",
        "ratio": [1.5, 2.5],
        "lower": 1.25,
        "upper": 3.5,
    }
    analysis = {"horizon": "2 years", "exposure": "dose", "reference": "none", "strata": "sex"}
    _, found = figures_of(
        analysis,
        estimates=rows | {"method": "mantel_haenszel"},
        strata={"sex": "F", **rows, "used": True},
    )
    (axes,) = found["forest"].figure.axes
    assert [text.get_text() for text in axes.texts] == [
        "Dose, against none: Mantel-Haenszel",
        *("low", "1.50 (1.25 to 3.50)", "high", "2.50 (1.25 to 3.50)"),
    ]
    assert axes.get_xlabel() == "Risk ratio of death (95% CI)"


@pytest.mark.parametrize(
    ("horizon", "unit", "marks"),
    [
        ("90 days", "Days", [0, 30, 60, 90]),
        ("28 days", "Days", [0, 7, 14, 21, 28]),
        ("6 months", "Days", [0, 50, 100, 150]),
        ("1 year", "Years", [0, 0.2, 0.4, 0.6, 0.8, 1]),
    ],
)
def test_risks_within_a_year_are_drawn_by_the_day(horizon, unit, marks):
    analysis = {"horizon": horizon, "exposure": "sex", "compare": ["M", "F"]}
    times = _grid(figures_of(analysis)[0])[::5][: len(marks)] / SECONDS_PER_YEAR
    rows = {"group": "M", "time": times.round(6), "estimate": 0.5, "lower": 0.4, "upper": 0.6}
    (axes,) = figures_of(analysis, curves=rows, at_risk=rows | {"estimate": 9})[1][
        "risks"
    ].figure.axes
    assert (axes.get_xlabel(), list(axes.get_xticks())) == (f"{unit} since entry", marks)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"times": [0, 1, 2]}, [*"432"]),
        ({"times": [1, 2]}, [*"32"]),
        # Only the last person is diagnosed within the window.
        ({"times": [0, 1, 2], "split": {"per": [2001, 2010]}}, [*"112"]),
    ],
)
def test_net_survival_has_those_at_risk_at_its_start(options, expected):
    persons = {"per": [2000, 2000, 2000, 2001], "age": 70, "years": [0.5, 1.5, 3, 3]}
    entry, dies = {"per": "per", "age": "age"}, pl.col("years") < 3
    lexis = lf.Lexis.from_frame(persons, entry=entry, duration="years", exit_state=dies)
    life = {"age": [60, 80], "rate": 0.01}
    with warnings.catch_warnings(action="ignore"):
        found = lf.surveillance.net_survival(lexis, life, death=True, on="age", **options)
    assert rows_beneath(lf.plots.net_survival_curves(found, new_figure().subplots())) == [expected]
