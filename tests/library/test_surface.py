"""What the public names of all packages have in common."""

import inspect
import subprocess
import sys
from importlib import import_module

import pytest

import lexisflow as lf

PACKAGES = [
    "followup",
    "rates",
    "apc",
    "ratios",
    "casecontrol",
    "comparisons",
    "multistate",
    "surveillance",
    "plots",
]
PUBLIC = {
    name: getattr(package, name)
    for package in (lf, *(getattr(lf, name) for name in PACKAGES))
    for name in package.__all__
}
#: What a call is about may be given by position, though it has a default.
SUBJECTS = {
    "Lexis.head": ["n"],
    "Lexis.relevel": ["groups"],
    "Lexis.sort": ["by"],
    "Lexis.split": ["breaks"],
    "Lexis.time_band": ["scale"],
    "fit_interval_censored": ["formula"],
    "lexis_diagram": ["lexis"],
    "life_lines": ["data"],
    "relevel": ["groups"],
    "stat_table": ["contents"],
    "NaturalSpline.detrended": ["weights"],
    "NaturalSpline.less_line": ["slope"],
}


def functions():
    for name, value in PUBLIC.items():
        if inspect.isfunction(value):
            yield name, value
        elif inspect.isclass(value) and not issubclass(value, BaseException):
            for own, member in inspect.getmembers(value, inspect.isroutine):
                if callable(member) and not own.startswith("_"):
                    yield f"{name}.{own}", member


@pytest.mark.parametrize("name", ["lexisflow", *(f"lexisflow.{name}" for name in PACKAGES)])
def test_a_package_shows_its_public_names_and_no_others(name):
    package = import_module(name)
    assert dir(package) == sorted(package.__all__)
    assert not hasattr(package, "save")


def test_options_are_keywords():
    found = {}
    for name, function in functions():
        for parameter in inspect.signature(function).parameters.values():
            is_optional = parameter.default is not parameter.empty and parameter.name != "axes"
            if is_optional and parameter.kind != parameter.KEYWORD_ONLY:
                found.setdefault(name, []).append(parameter.name)
    assert found == SUBJECTS


def test_shared_options_have_one_name_and_default():
    for name, function in functions():
        options = inspect.signature(function).parameters
        assert not {"alpha", "color", "draws", "event", "normal"} & set(options), name
        assert "seed" not in options or options["seed"].default is None, name
        assert "level" not in options or options["level"].default in (
            0.95,
            None,
            inspect.Parameter.empty,
        ), name


def test_fitters_and_their_results_are_named_alike():
    fits = {
        name: inspect.signature(value).return_annotation
        for name, value in PUBLIC.items()
        if name.startswith("fit_")
    }
    assert all(issubclass(fit, lf.Result) for fit in fits.values())
    assert all(callable(fit.predict) and callable(fit.summary) for fit in fits.values())
    assert {fit.__name__ for fit in fits.values()} == {x for x in PUBLIC if x.endswith("Fit")}


@pytest.mark.parametrize(
    ("modules", "spared"),
    [
        (["lexisflow", *(f"lexisflow.{name}" for name in PACKAGES)], ["numpy", "polars"]),
        (
            ["lexisflow.followup.intervals.tally", "lexisflow.rates.tabulated"],
            ["lexisflow.rates.formula.design"],
        ),
        (["lexisflow.plots.diagram", "lexisflow.plots.observed_rates"], ["lexisflow.plots.apc"]),
    ],
)
def test_importing_a_module_loads_only_what_it_needs(modules, spared):
    code = f"import sys, {', '.join(modules)}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numba", "scipy", "pandas", "statsmodels", *spared} & set(loaded)
