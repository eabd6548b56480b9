"""Whatever kind of argument a public function is given, it works or raises a LexisflowError.

Every required parameter gets every wrong value, and each option one of them in turn. With
LEXISFLOW_SWEEP=all, the options get them all too, and there are more values.
"""

import inspect
import os
import pickle
import traceback
import warnings
from itertools import cycle

import polars as pl
import pytest
from matplotlib import pyplot
from support import public_calls
from support.public_calls import CELLS, PERSONS, fits, lexis

import lexisflow as lf
from lexisflow import plots, rates
from lexisflow.core.arguments.calls import checked
from lexisflow.plots.shared.style import new_figure

IS_FULL = os.getenv("LEXISFLOW_SWEEP") == "all"


def wrong_values():
    more = {"a number": 7, "names": ["agge", "job"], "an empty list": [], "a dict": {"agge": 1}}
    return {
        **(more if IS_FULL else {}),
        "None": None,
        "a misspelt name": "agge",
        "a frame": PERSONS.head(3).select("job", "x"),
        "a fit": fits()["PoissonFit"],
        "a Lexis": lexis(),
        "an expression of no column": pl.col("agge"),
    }


def raw_error(function, args, kwargs):
    try:
        function(*args, **kwargs)
    except lf.LexisflowError:
        pass
    except (Exception, pl.exceptions.PanicException) as error:
        place = [x for x in traceback.extract_tb(error.__traceback__) if "lexisflow" in x.filename]
        return f"{error!r:.90} in {place[-1].name}, line {place[-1].lineno}"
    finally:
        pyplot.close("all")


def wrong_calls(function, valid, turns):
    """Pairs of words and arguments, in each of which one thing is wrong."""
    wrong = wrong_values()
    yield "an unknown option", (), {**valid, "levle": 1}
    for parameter in inspect.signature(function).parameters.values():
        is_swept = parameter.default is parameter.empty or IS_FULL
        for words in wrong if is_swept else [next(turns)]:
            value = wrong[words]
            if parameter.kind == parameter.VAR_POSITIONAL:
                yield f"{words} for *{parameter.name}", (value,), valid
            elif parameter.kind != parameter.VAR_KEYWORD:
                yield f"{words} for {parameter.name}", (), {**valid, parameter.name: value}


def test_no_wrong_argument_gives_a_raw_error(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    warnings.simplefilter("ignore")
    by_name, by_function = public_calls.arguments(tmp_path)
    pairs = (pair for owner in public_calls.owners() for pair in public_calls.methods(owner))
    # An inherited method is tried once.
    methods = {method.__func__: (name, method) for name, method in pairs}.values()
    calls = dict([*public_calls.functions(), *methods, ("Lexis.count", public_calls.counted())])
    found, turns, invalid = [], cycle(wrong_values()), []
    for name, function in calls.items():
        parameters = inspect.signature(function).parameters
        valid = {
            x.name: by_name.get(x.name)
            for x in parameters.values()
            if x.default is x.empty and x.kind not in (x.VAR_POSITIONAL, x.VAR_KEYWORD)
        }
        if "axes" in parameters and "Sequence" not in str(parameters["axes"].annotation):
            valid["axes"] = new_figure().subplots()
        valid |= by_function.get(name, by_function.get(name.partition(".")[2], {}))
        try:
            function(**valid)
        except lf.LexisflowError as error:
            invalid.append(f"{name}: {error}")
        for words, args, kwargs in wrong_calls(function, valid, turns):
            if error := raw_error(function, args, kwargs):
                found.append(f"{name} with {words}: {error}")
    assert not (report := "\n".join(found)), report
    # A call that is wrong to begin with tests little. Those that need a study are such.
    assert len(invalid) < len(calls) / 25, "\n".join(["Add to support/public_calls.py:", *invalid])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plots.apc_effects(CELLS), "`fits` must be an ApcFit or a dict .* but is a table"),
        (lambda: plots.lee_carter_effects(fits()["ApcFit"]), "a LeeCarterFit, but is an ApcFit"),
        (lambda: lf.multistate.aalen_johansen(fits()["CoxFit"]), "a Lexis, but is a CoxFit"),
        (lambda: rates.fit_poisson(CELLS, "age", level="95%"), "`level` must be a number"),
        (lambda: rates.fit_poisson(CELLS, "age", wieghts=1), "Did you mean 'weights'"),
        (lambda: rates.fit_poisson(CELLS, "age", "cases"), "Give options by name"),
        (lambda: fits()["PoissonFit"].predict(), "missing a required argument: 'data'"),
        (lambda: lexis().filter(pl.col("agge") > 60), "no column 'agge'. Did you mean 'age'"),
        (lambda: lexis().plot(scale="age"), "Did you mean 'scales'"),
        (
            lambda: plots.state_curves(
                lf.multistate.aalen_johansen(lexis()),
                new_figure().subplots(),
                state="Dead",
                colours=[],
            ),
            "`colours` is empty",
        ),
        (lambda: rates.knots_by_cases([1, 2, 3], [1, 1], 2), "`x` has 3 values, and `cases` has 2"),
        (lambda: lf.Lexis({"age": [1]}), "from_frame"),
    ],
)
def test_the_error_names_the_argument_and_what_it_should_be(call, message):
    with pytest.raises(lf.LexisflowError, match=message):
        call()


def test_the_error_shows_no_value_from_the_data():
    with pytest.raises(lf.LexisflowError) as caught:
        lexis().with_columns(pl.lit("010170-1234").cast(pl.Int64))
    assert "1234" not in str(caught.value)


def test_a_failure_that_the_arguments_do_not_explain_is_left_as_it_is():
    def faulty(count: int) -> None:
        raise KeyError(count)

    with pytest.raises(KeyError):
        checked(faulty)(1)


def test_a_public_function_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(rates.fit_poisson)) is rates.fit_poisson
