"""The commands. Each imports what it needs when it runs, so that all start quickly."""

import json
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Literal

import typer

from lexisflow.core.errors import LexisflowError

app = typer.Typer(
    help="Rate tables, age-period-cohort fits and prevented fractions from health registers.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY.yaml", help="The study file.")]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write to.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, such as history=last."),
]
_STARTER_PERSONS = 5_000


@app.command()
def run(
    study: StudyFile,
    snakemake_arguments: Annotated[
        list[str] | None, typer.Argument(metavar="[-- SNAKEMAKE ARGS]", show_default=False)
    ] = None,
    results: Annotated[Path, typer.Option(help="The results folder.")] = Path("results"),
    overrides: Overrides = None,
    cores: Annotated[int | None, typer.Option(min=1, help="Cores to use; all by default.")] = None,
    profile: Annotated[str | None, typer.Option(help="A Snakemake profile.")] = None,
    shards: Annotated[
        int | None,
        typer.Option(
            min=1, help="Follow-up jobs, rounded up to a power of two; by size by default."
        ),
    ] = None,
) -> None:
    """Run a study, or what has changed in it."""
    from lexisflow.pipeline import running

    given = running.configuration_of(study, overrides or (), shards)
    options = [*running.snakemake_options(cores, profile), *(snakemake_arguments or ())]
    if snakemake_arguments and running.describe_workflow(given, results, options):
        return
    is_verbose = bool(snakemake_arguments)
    for warning in running.run_workflow(given, results, options, is_verbose=is_verbose):
        typer.echo(f"Warning: {warning}", err=True)
    if not snakemake_arguments:
        typer.echo(f"The report is {results / 'report.html'}")


@app.command()
def check(study: StudyFile, overrides: Overrides = None) -> None:
    """Validate a study against the headers and first rows of its files."""
    from lexisflow.pipeline.checking import check_files
    from lexisflow.study.variants import load_variants

    main, scenarios = load_variants(study, overrides or ())
    folder = study.absolute().parent
    lines = [
        line for variant in (main, *scenarios.values()) for line in check_files(variant, folder)
    ]
    typer.echo("\n".join(dict.fromkeys(lines)))
    typer.echo(f"{study} is ready to run.")


@app.command()
def init(folder: Folder) -> None:
    """Write a commented study, and a small synthetic register that it runs on."""
    from lexisflow.core.files import write_text
    from lexisflow.simulate import write_register

    study = folder / "study.yaml"
    if study.exists():
        raise LexisflowError(f"{study} exists already. Choose another folder.")
    write_register(folder / "data", persons=_STARTER_PERSONS, seed=1)
    write_text(folder / "study.schema.json", _json_schema())
    write_text(study, (files("lexisflow.cli") / "starter" / "study.yaml").read_text("utf-8"))
    typer.echo(f"Wrote {study}. Run it with: lexisflow run {study}")


@app.command()
def simulate(
    folder: Folder,
    persons: Annotated[int, typer.Option(min=1, help="How many persons.")] = 10_000,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same files.")] = 1,
    delivery: Annotated[
        Literal["csv", "parquet"] | None,
        typer.Option(help="Write the purchases as wide yearly files, mostly of other drugs."),
    ] = None,
    two_drugs: Annotated[
        bool, typer.Option("--two-drugs", help="Add two drugs, with confounding by indication.")
    ] = False,
) -> None:
    """Write a synthetic register with known true effects."""
    from lexisflow.simulate import write_register

    write_register(folder, persons=persons, seed=seed, delivery=delivery, two_drugs=two_drugs)
    typer.echo(f"Wrote {persons:,} persons to {folder}; truth.json has the true effects.")


@app.command()
def schema() -> None:
    """Print the JSON Schema of study files, for editors."""
    typer.echo(_json_schema())


def _json_schema() -> str:
    from lexisflow.study import Study

    return json.dumps(Study.model_json_schema(), indent=2)
