"""Reference cases about follow-up, translated between R's names and ours."""

import polars as pl

from lexisflow import Lexis
from support.reference import Case

R_NAMES = {"lex_id": "lex.id", "lex_dur": "lex.dur", "lex_from": "lex.Cst", "lex_to": "lex.Xst"}
WELL_OR_DEAD = pl.col("dead").replace_strict(
    {0: "Well", 1: "Dead"}, return_dtype=pl.Enum(["Well", "Dead"])
)
AGE_AT_ENTRY = pl.col("doe") - pl.col("dob")


def followed(persons, **options):
    """The Lexis with which most cases begin."""
    usual = {
        "entry": {"per": "doe", "age": AGE_AT_ENTRY},
        "exit": {"per": "dox"},
        "exit_state": WELL_OR_DEAD,
        "id": "id",
    }
    return Lexis.from_frame(persons, **usual | options)


def begin(name, persons="coh", **options):
    """A case, and the usual Lexis of its input `persons`."""
    case = Case.named(name if "/" in name else f"followup/{name}")
    return case, followed(case.frame(persons), **options)


def table(case, name, scale="per"):
    """An input table about the persons of a Lexis, with our column names."""
    names = {"lex.id": "lex_id", "cut": scale, "new.state": "state", "amt": "amount"}
    return case.frame(name).rename(names, strict=False)


def trial(visits):
    """Follow-up around each person's visits in the data set st2clin."""
    persons = visits.group_by("id").agg(
        doe=pl.col("doV").min() - 0.1, dox=pl.col("doV").max() + 0.7
    )
    left = (pl.col("dox") < 2010).replace_strict({False: "In", True: "Out"})
    entry = {"per": "doe", "tfe": 0}
    return followed(persons, entry=entry, entry_state="In", exit_state=left)


def factor(values):
    return {"levels": values.dtype.categories, "values": values}


def by_id(frame, name):
    return {str(id): value for id, value in frame.select("lex_id", name).iter_rows()}


def matrix(frame, label):
    return frame.rename({label: "row"})


def in_r(frame):
    return frame.rename(R_NAMES, strict=False)


def check(case, **actual):
    """Check all that `case` expects. A Lexis is first described as the case describes it."""
    expected = case.content["expect"]
    case.check(
        {
            name: _described(value, expected[name]) if isinstance(value, Lexis) else value
            for name, value in actual.items()
        }
    )


def _described(lexis, expected):
    frame = in_r(lexis.sort().frame)
    # R keeps numbers and truth values as states, where ours are always text.
    example = (expected.get("rows") or expected["by_states"])["lex.Cst"][0]
    states = pl.col("lex.Cst", "lex.Xst").cast(pl.String)
    if isinstance(example, bool):
        states = states == "true"
    elif not isinstance(example, str):
        states = states.cast(pl.Int64)
    frame = frame.with_columns(states)
    since = [lexis.since.get(scale, "").replace("(visit)", "X") for scale in lexis.scales]
    described = {
        "scales": {"name": lexis.scales, "since": since},
        "levels": lexis.states,
        "states": sorted({*lexis.transient, *lexis.absorbing}),
        "breaks": lexis.breaks,
        "rows": frame,
    }
    if "rows" in expected:
        return described
    summed = expected["sums"]["column"]
    return described | {
        "records": frame.height,
        "persons": lexis.n_persons,
        "by_states": frame.group_by("lex.Cst", "lex.Xst")
        .agg(records=pl.len(), time=pl.col("lex.dur").sum())
        .sort("lex.Cst", "lex.Xst"),
        "sums": {
            "column": summed,
            "missing": [frame[name].null_count() for name in summed],
            "times_dur": [(frame[name] * frame["lex.dur"]).sum() for name in summed],
        },
        "some_persons": frame.filter(pl.col("lex.id").is_in(expected["some_persons"]["lex.id"])),
    }
