"""A beginner's mistakes: what is said of each, and the corrected line, which must then load."""

import re
from pathlib import Path

import pytest
from support.studies import write_study

from lexisflow import LexisflowError
from lexisflow.pipeline.checking import check_study
from lexisflow.study.variants import load_variants

STUDY = Path(__file__).with_name("every_section.yaml").read_text("utf-8")
FILES = {
    "persons": "pnr,sex,region,born,diagnosed,emigrated,died\n1,F,N,1950-01-01,2001-01-01,,\n",
    "diagnoses": "pnr,admitted,icd10\n1,2005-01-01,I21\n",
    "purchases": "pnr,dispensed,atc,ddd\n1,2001-01-01,A10BA02,30\n",
    "life": "age,period,sex,rate,n\n0,2020,F,0.01,100\n",
}
AGES = "{from: 20, to: 100, by: 5}"
#: The correction that is offered gives the right text back.
BACK = "back"

# The right text, what was typed in its place, what the message says, and the corrected text.
# fmt: off
IN_THE_STUDY = [
    # Dates
    ("2019-12-31", "31-12-2019", "write the year first", BACK),
    ("2019-12-31", "31DEC2019", "If you mean 31 December 2019", BACK),
    ("2019-12-31", "2019-31-12", "is not in the calendar", BACK),
    ("2019-12-31", "01/02/2019", "If you mean 2 January 2019", "[emigrated, 2019-02-01]"),
    ("2019-12-31", "2019", "If you mean the end of 2019", BACK),
    # Formulas
    ("age + sex", "ns(age, df=4) + sex", "commas needs quotes", '"ns(age, df=4) + sex", per'),
    ("age + sex", "ns(age, knots=[50, 70])", "commas needs quotes", '"ns(age, knots=[50, 70])",'),
    ("age + sex", "Dead ~ age + sex", "Leave out the left side", BACK),
    ("age + sex", "age + region", "has no column 'region'", "covariates: [sex, region]"),
    # Names
    ("by: [sex,", "by: [region,", "not listed under `covariates`", "covariates: [sex, region]"),
    ("by: [sex,", "by: [Sex,", "Did you mean 'sex'", BACK),
    ("metformin_exposed]", "metformin]", "not a grouping, but a drug", BACK),
    ("analyses:", "analysis:", "Did you mean 'analyses'", BACK),
    ("type: poisson", "typ: poisson", "Did you mean 'type'", BACK),
    ("  Stroke:", "  MI:", "given twice, first on line 19", None),
    ("  main:", "  main table:", "with no spaces", None),
    # Indentation
    ("  birth:", "birth:", "belongs under `cohort`, start it with 2 spaces", BACK),
    ("  birth:", " birth:", "indented too little", BACK),
    ("  covariates:", "covariates:", "indented too little", BACK),
    ("    split:", "  split:", "belongs under `main`", BACK),
    ("      period:", "    period:", "belongs under `split`", BACK),
    ("  Dead:", "Dead:", "belongs under `events`", BACK),
    ("    death:", "  death:", "belongs under `net`", BACK),
    ("      include:", "    include:", "belongs with `name`", BACK),
    ("  main:", "main:", "belongs under `tables`", BACK),
    ("  MI:", "    MI:", "indented too far", BACK),
    ("  exit:", "    exit:", "indented too far", BACK),
    ("  birth:", "\tbirth:", "Use spaces, not tabs", BACK),
    # Punctuation
    ("birth: born", "birth:born", "A colon needs a space", BACK),
    ("birth: born", "birth = born", "not `=`", BACK),
    ("birth: born", "birth born", "needs a colon", BACK),
    ("id: pnr}", "id: pnr", "never closed with }", BACK),
    ("[I21, I22]", "[I21, I22", "never closed with ]", BACK),
    ("dose, per_day", "dose per_day", "a comma must stand between", BACK),
    ("with every section", "of MI: a look", "colon in it needs quotes", '"A study of MI: a look"'),
    ("persons.csv", r'"C:\Users\a.csv"', "Write / in paths", '"C:/Users/a.csv"'),
    ("covariates: [sex]", "covariates: sex, region", "square brackets", "[sex, region]"),
    # Codes that would match nothing
    ("[I21, I22]", "I21, I22", "square brackets", BACK),
    ("[I21, I22]", "[I21; I22]", "would be read as one code", BACK),
    ("[I63]", "I63, I64", "square brackets", "codes: [I63, I64]"),
    ("[I63]", 'c("I63", "I64")', "square brackets", 'codes: ["I63", "I64"]'),
    ("[I63]", "[“I63”]", "curly quotes", BACK),
    # Values
    ("30 days", "30", "a number and a unit", BACK),
    ("per_day: 1", "per_day: 0,5", "a point, not a comma", "per_day: 0.5,"),
    ("per: 1000", "per: 1,000", "no commas", BACK),
    ("absorbing: true", "absorbing: ja", "true or false", None),
    (" method: dose,", "", "`method` is missing. Add it, with one of: dose, supply", None),
    ("[emigrated, 2019-12-31]", "", "has no value", None),
    ("[I63]", "[I63]\n    recurrent: true", "Set `history: last`", "\nhistory: last"),
    (AGES, "seq(20, 100, 5)", "as a list, such as", BACK),
    (AGES, "[from: 20, to: 100, by: 5]", "not in [ ]", BACK),
    (AGES, "{from: 20, to: 100}", "`by` is missing. Add it: the width of a band", None),
    (AGES, "[20-49, 50+]", "where each band starts", "age: [20, 50, .inf]"),
    ("[2000, 2010, 2020]", "[2020, 2010, 2000]", "Breaks must increase", BACK),
    ("{age: {from: 18}}", "age >= 18", "takes keys, not a single value", None),
    ("{min_count: 5}", "5", "If that is its `min_count`", BACK),
    # Design, exports and analyses
    ("intention_to_treat", "ITT", "Did you mean 'intention_to_treat'", BACK),
    ("exposed: {drug: metformin}", "exposed: metformin", "If that is its `drug`", BACK),
    ("format: csv", "format: xlsx", "Choose from: parquet, csv", None),
    ("outcome: MI, format", "outcome: mi, format", "no event 'mi'", BACK),
    ("sccs, outcome: MI", "sccs, outcome: Dead", "needs the time after the outcome", None),
    ("[0, 30]", "30 days", "must be a list", None),
    ("net_survival", "relative_survival", "Did you mean 'net_survival'", BACK),
    ("death: Dead", "death: died", "no event 'died'", BACK),
    ("times: [0, 5]", "times: [0, 5 years]", "These are years already", BACK),
    ("times: [0, 5]", "times: [0, 60 months]", "Give them in years", BACK),
    ("times: 2015", "times: 2015-01-01", "a whole year is its 1 January", BACK),
    ("0.95", "95", "If you mean 95%", BACK),
    ("type: trend", "type: joinpoint", "Did you mean 'trend'", BACK),
    ("{source: life, count", "{source: life.csv, count", "no source 'life.csv'", BACK),
    # Scenarios
    ("drugs.metformin.lag", "drugs.metformn.lag", "scenario 'lagged'", BACK),
    ("drugs.metformin.lag", "lag", "by its sections, with dots", BACK),
    ("6 months", "6", "If you mean months", "lag: 6 days"),
]
AGAINST_THE_FILES = [
    ("persons.csv", "person.csv", "No file matches", BACK),
    ("persons.csv", "data/persons.csv", "No file matches", BACK),
    ("date: admitted", "date: admited", "no column 'admited'", BACK),
    ("column: died", "column: dead", "no column 'dead'", BACK),
    ("birth: born", "birth: birthdate", "Choose from: pnr, sex, region, born", None),
    ("rate: rate}", "rate: sex}", "The number is unreadable", None),
]
# What follows --set, what the message says, and the corrected form.
IN_OVERRIDES = [
    ("drugs.metformin.grace=60", "a unit", '"drugs.metformin.grace=60 days"'),
    ("drugs.metformn.lag=1 day", "no 'metformn'", '"drugs.metformin.lag=1 day"'),
    ("grace=60 days", "by its sections", '"drugs.metformin.grace=60 days"'),
    ("cohort.exit=31-12-2019", "the year first", "cohort.exit=2019-12-31"),
    ("events.MI.codes=I21,I22", "square brackets", '"events.MI.codes=[I21, I22]"'),
    ("events.MI.codes=[I21", "never closed", '"events.MI.codes=[I21]"'),
    ("cohort.birth=bron", "no column 'bron'", "cohort.birth=born"),
    ("events.Dead=null", "Nobody can enter the state 'Dead'", None),
    ("history", "Write KEY=VALUE", None),
]
# A row of diagnoses.csv, and what the message says.
IN_THE_DATA = [
    ("1,01/02/2005,I21", "code: icd10, columns: {admitted: {dates: DD/MM/YYYY}}}"),
    ("1,37987,I21", "add `columns: {admitted: {dates: ...}}` to the keys of `diagnoses`"),
    ("1,2005-01-01,I21\n1,2005-01-01,I21,acute", "add `bad_rows: ...` to the keys of `diagnoses`"),
]
# fmt: on


def message_of(load, file, overrides=()):
    with pytest.raises(LexisflowError) as raised:
        load(file, overrides)
    return str(raised.value)


def as_corrected(text, message):
    """`text` as a reader leaves it who copies in the first correction of each mistake."""
    lines = text.split("\n")
    for mistake in re.split(r"\S+study.yaml, line \d+", message)[1:]:
        excerpts = [part for part in mistake.split("\n\n") if re.match(r" *\d+ \| ", part)]
        for number, line in re.findall(r"(\d+) \| (.*)", "".join(excerpts[1:2])):
            is_kept = line.endswith("# a new line")
            lines[int(number) - 1 : int(number) - is_kept] = [line]
    return "\n".join(lines)


def assert_explained(folder, load, right, typed, said, corrected):
    text = STUDY.replace(right, typed, 1)
    message = message_of(load, write_study(folder, text, **FILES))
    assert said in message
    start = STUDY.index(right) + len(typed)
    number = text.count("\n", 0, start) + 1
    assert f"study.yaml, line {number}" in message
    assert f"{number} | {text.splitlines()[number - 1]}".replace("\t", "→") in message
    mended = as_corrected(text, message)
    if corrected is None:
        assert mended == text
    else:
        assert mended == STUDY if corrected == BACK else corrected in mended
        load(write_study(folder, mended))


@pytest.mark.parametrize("row", IN_THE_STUDY, ids=lambda row: row[1])
def test_a_mistake_in_the_study_file(tmp_path, row):
    assert_explained(tmp_path, load_variants, *row)


@pytest.mark.parametrize("row", AGAINST_THE_FILES, ids=lambda row: row[1])
def test_a_mistake_that_only_the_files_show(tmp_path, row):
    assert_explained(tmp_path, check_study, *row)


@pytest.mark.parametrize(("typed", "said", "corrected"), IN_OVERRIDES)
def test_a_mistake_in_an_override(tmp_path, typed, said, corrected):
    message = message_of(check_study, write_study(tmp_path, STUDY, **FILES), [typed])
    assert said in message
    assert typed in message
    assert "study.yaml" not in message
    assert corrected is None or message.endswith(f":\n\n    --set {corrected}")


@pytest.mark.parametrize(("row", "said"), IN_THE_DATA)
def test_a_mistake_in_a_file_of_data(tmp_path, row, said):
    files = {**FILES, "diagnoses": f"pnr,admitted,icd10\n{row}\n"}
    message = message_of(check_study, write_study(tmp_path, STUDY, **files))
    assert "4 |   diagnoses: {path: diagnoses.csv" in message
    assert said in message


def test_a_whole_message(tmp_path, monkeypatch):
    monkeypatch.chdir(write_study(tmp_path, STUDY.replace("  birth:", "birth:")).parent)
    assert message_of(load_variants, Path("study.yaml")).splitlines() == [
        "study.yaml, line 10: `birth` seems to be indented too little. The spaces at the start of "
        "a line say which key above it the line belongs to.",
        "",
        "     9 |   source: persons",
        "    10 | birth: born",
        "",
        "If it belongs under `cohort`, start it with 2 spaces:",
        "",
        "     9 |   source: persons",
        "    10 |   birth: born",
    ]


def test_several_mistakes_are_shown_at_once(tmp_path):
    text = STUDY.replace("  Dead:", "Dead:").replace("30 days", "30").replace("by: [", "bye: [")
    file = write_study(tmp_path, text)
    assert as_corrected(text, message_of(load_variants, file, ["history=last"])) == STUDY


def test_a_correction_that_would_not_load_is_not_offered(tmp_path):
    """'not_yet_exposed' is the nearest choice, but it needs `match`."""
    text = STUDY.replace("{where: {sex: F}}", "unexposed")
    assert as_corrected(text, message_of(load_variants, write_study(tmp_path, text))) == text


@pytest.mark.parametrize("data", ["id,note\n0101501234,a: b: c\n", "id,born\n0101501234,1950\n"])
def test_data_given_as_the_study_are_not_shown(tmp_path, data):
    assert "0101501234" not in message_of(load_variants, write_study(tmp_path, data))


@pytest.mark.parametrize(
    ("name", "said"),
    [("", "This is a folder"), ("study", "Did you mean"), ("x/y.yaml", "lexisflow init")],
)
def test_a_study_file_that_is_not_there(tmp_path, name, said):
    write_study(tmp_path, STUDY)
    assert said in message_of(load_variants, tmp_path / name)
