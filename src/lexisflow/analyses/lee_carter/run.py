"""`type: lee_carter`."""

from itertools import cycle

import polars as pl

from lexisflow import apc
from lexisflow.analyses.inputs import Inputs
from lexisflow.analyses.lee_carter.settings import Settings
from lexisflow.analyses.result import AnalysisResult, ResultFigure, ResultSheet
from lexisflow.analyses.shared.cell_fits import Fits, Group, cells_sentence, fitted
from lexisflow.analyses.shared.words import rounded
from lexisflow.plots.lee_carter import lee_carter_effects, model_comparison
from lexisflow.plots.style import COLOURS, literal, new_figure


def reduce(settings: Settings, inputs: Inputs) -> AnalysisResult:
    options = settings.model_dump(
        include={"knots", "ref_age", "limits", "starts", "max_iterations"}
    )
    fits = Fits.of(settings, inputs, apc.fit_lee_carter, model=settings.model, **options)
    tables = {name: _effect(fits, name) for name in fits.groups[0].fit.effects}
    tables["deviance"] = fits.sheet(_deviance, "Deviance of the model")
    figures, cautions = (
        _effect_figures(fits),
        fits.cautions(lambda fit: (fit.df_residual, fit.deviance)),
    )
    if settings.all_models:
        compared = {
            group: fitted(apc.compare_models, settings, group.cells, **options)
            for group in fits.groups
        }
        tables["models"] = fits.sheet(lambda g: compared[g].to_frame(), "All nine models")
        cautions += [group.says(note) for group, each in compared.items() for note in each.notes]
        for suffix, group in fits.singles():
            figure = new_figure(7, 4.6)
            model_comparison(compared[group], figure.subplots())
            caption = "Each model's deviance, with arrows to the models that extend it"
            figures[f"models{suffix}"] = ResultFigure(figure, group.says(caption))
    return AnalysisResult(
        title=f"Lee-Carter model {settings.model}",
        findings=fits.findings(_findings),
        methods=_methods(settings),
        tables=tables | fits.common_sheets(),
        figures=figures | fits.observed_rates(),
        cautions=cautions,
    )


def _effect(fits: Fits[apc.LeeCarterFit], name: str) -> ResultSheet:
    first = fits.groups[0].fit
    along, what = first.effects[name].columns[0], name.replace("_", " ").capitalize()
    what = {"age": first.unit, "period": "Period effect", "cohort": "Cohort effect"}.get(name, what)
    return fits.released(lambda group: group.fit.effects[name], what, along)


def _deviance(group: Group[apc.LeeCarterFit]) -> pl.DataFrame:
    fit = group.fit
    return pl.DataFrame({"model": fit.model, "df": fit.df_residual, "deviance": fit.deviance})


def _effect_figures(fits: Fits[apc.LeeCarterFit]) -> dict[str, ResultFigure]:
    count, figures = len(fits.groups[0].fit.effects), {}
    rows = 1 + (count > 3)
    for suffix, named in fits.overlays():
        figure = new_figure(9.5, 3.4 * rows)
        axes = [figure.add_subplot(rows, -(-count // rows), 1 + at) for at in range(count)]
        keys = []
        for fit, colour in zip(named.values(), cycle(COLOURS)):
            keys.append(len(axes[0].lines))
            lee_carter_effects(fit, axes, colour=colour)
        if any(named):
            lines, names = [axes[0].lines[at] for at in keys], [literal(name) for name in named]
            figure.legend(lines, names, loc="outside lower center", ncols=2, frameon=False)
        figures[f"effects{suffix}"] = ResultFigure(
            figure, "Each curve of the model, with its limits"
        )
    return figures


def _findings(fit: apc.LeeCarterFit) -> list[str]:
    findings = []
    for scale in ("period", "cohort"):
        if (multiplier := fit.effects.get(name := f"{scale}_multiplier")) is not None:
            least, most = multiplier.sort("estimate")[[0, -1]].select("estimate", "age").rows()
            findings.append(
                f"The {scale} effect, which is relative to {fit.references[scale]:g} and shown at "
                f"age {fit.references[name]:.4g}, has a multiplier from {rounded(least[0])} at "
                f"age {least[1]:.4g} to {rounded(most[0])} at age {most[1]:.4g}."
            )
    return findings


def _methods(settings: Settings) -> str:
    terms = ["f(age)"]
    for letter, scale in (("P", "period"), ("C", "cohort")):
        if letter in settings.model:
            multiplier = f"b{letter.lower()}(age) × " * (f"{letter}a" in settings.model)
            terms.append(f"{multiplier}k{letter.lower()}({scale})")
    limits = {
        "joint": "come from the observed information of all parameters together",
        "conditional": "of the effects take the multipliers as known, and the reverse",
    }
    return (
        f"A Poisson model with log rate = {' + '.join(terms)} was fitted by maximum likelihood "
        f"from several starting points, each curve being a natural spline. "
        f"{cells_sentence(settings)} Limits {limits[settings.limits]}."
    )
