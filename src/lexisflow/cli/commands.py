"""The commands. Each imports what it needs when it runs, so that all start quickly."""

import json
import sys
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Literal

import typer

from lexisflow.cli.examples import Example, write_example
from lexisflow.core.errors import LexisflowError

app = typer.Typer(
    help="Run an epidemiological study on health registers, from one study file.\n\n"
    "The study file names your data files, and says who is followed, what counts as an event or "
    "an exposure, and which tables and analyses you want. To try one on made-up data:\n\n"
    "lexisflow init first\n\nlexisflow run first/study.yaml --results first/results",
    epilog="lexisflow COMMAND --help says more about each command.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)

StudyFile = Annotated[
    Path,
    typer.Argument(metavar="STUDY.yaml", help="The study file. lexisflow init writes an example."),
]
Folder = Annotated[
    Path, typer.Argument(metavar="DIR", help="The folder to write to. It is made if need be.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a key of the study for this once, leaving the file as it is. Name the key by "
        'its sections, with dots: --set "drugs.metformin.grace=60 days". Repeat it for more keys.',
    ),
]
_QUOTE_SPACES = 'Put quotes around anything with a space in it: --set "drugs.statin.lag=30 days".'
_CLUSTERS = "For large studies and clusters"
_STARTER_PERSONS = 5_000


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        typer.echo(f"lexisflow {version('lexisflow')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


@app.command()
def init(
    folder: Folder,
    example: Annotated[
        Example | None,
        typer.Option(help="Write this worked study of the documentation, in place of the starter."),
    ] = None,
) -> None:
    """Write an example study to start from, with made-up data that it runs on."""
    study = folder / "study.yaml"
    if example:
        write_example(example, folder)
        written = f"{study}, and its made-up data. make_register.py shows how they were made"
    else:
        written = _write_starter(folder)
    typer.echo(
        f"Wrote {written}.\nRun it with:\n\n"
        f"    lexisflow run {_quoted(study)} --results {_quoted(folder / 'results')}\n\n"
        "Then open the study file in a text editor, and change it to fit your own data.\n"
        "After each change, this finds mistakes in seconds:\n\n"
        f"    lexisflow check {_quoted(study)}"
    )


def _write_starter(folder: Path) -> str:
    """Says what it wrote."""
    from lexisflow.core.storage.files import write_text
    from lexisflow.simulate import write_register

    study, data = folder / "study.yaml", folder / "data"
    if study.exists():
        raise LexisflowError(f"{study} exists already. Choose another folder.")
    write_register(data, persons=_STARTER_PERSONS, seed=1)
    write_text(folder / "study.schema.json", _json_schema())
    write_text(study, (files("lexisflow.cli") / "starter" / "study.yaml").read_text("utf-8"))
    return (
        f"{study}, an example study with comments, "
        f"and {_STARTER_PERSONS:,} made-up persons in {data}"
    )


@app.command(context_settings={"allow_extra_args": True})
def check(context: typer.Context, study: StudyFile, overrides: Overrides = None) -> None:
    """Look for mistakes in a study file and in the first rows of its data, in seconds.

    It shows how each file was read, such as the order of day and month in dates.
    """
    from lexisflow.pipeline.checking import check_study

    if context.args:
        raise LexisflowError(f"'{context.args[0]}' belongs to no option. {_QUOTE_SPACES}")
    lines = check_study(study, overrides or ())
    typer.echo("\n".join(lines))
    has_warnings = any(line.lstrip().startswith("Warning:") for line in lines)
    typer.echo(f"{study} is ready to run{', but read the warnings above first' * has_warnings}.")


@app.command()
def run(
    context: typer.Context,
    study: StudyFile,
    snakemake_arguments: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[-- SNAKEMAKE ARGS]",
            show_default=False,
            help="Seldom needed. All after -- goes to Snakemake, which runs the jobs: "
            "-- --dry-run lists them and runs none.",
        ),
    ] = None,
    results: Annotated[
        Path,
        typer.Option(metavar="DIR", help="The folder for the results. Give each study its own."),
    ] = Path("results"),
    overrides: Overrides = None,
    cores: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="How many processor cores to use. By default, all."),
    ] = None,
    profile: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Send the jobs to a cluster: slurm, or the folder of a Snakemake profile.",
            rich_help_panel=_CLUSTERS,
        ),
    ] = None,
    shards: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help="Follow the persons in this many groups, rounded up to 1, 2, 4, 8 and so on. More "
            "groups need less memory, and change no result. By default the files' size decides.",
            rich_help_panel=_CLUSTERS,
        ),
    ] = None,
) -> None:
    """Run a study, and write its tables, analyses and report.

    Open report.html in the results folder to read them. A later run redoes only what has changed.
    """
    from lexisflow.pipeline import running

    given = running.configuration_of(study, overrides or (), shards)
    options = [*running.snakemake_options(cores, profile), *(snakemake_arguments or ())]
    try:
        if snakemake_arguments and running.describe_workflow(given, results, options):
            return
        warnings = running.run_workflow(
            given, results, options, is_verbose=bool(snakemake_arguments), started=context.obj
        )
    except LexisflowError as error:
        from lexisflow.pipeline.checking import with_lines

        message = str(with_lines(error, study, overrides or ()))
        if snakemake_arguments and "--" not in sys.argv:
            message += (
                f"\n\n'{snakemake_arguments[0]}' belongs to no option, so it was passed on to "
                f"Snakemake. Put --results before the name of a results folder. {_QUOTE_SPACES}"
            )
        raise LexisflowError(message) from None
    for warning in warnings:
        typer.echo(f"Warning: {warning}", err=True)
    if not snakemake_arguments:
        typer.echo(f"The report is {results / 'report.html'}")


@app.command()
def simulate(
    folder: Folder,
    persons: Annotated[
        int, typer.Option(min=1, metavar="N", help="How many persons, as digits alone.")
    ] = 10_000,
    seed: Annotated[
        int,
        typer.Option(
            min=0,
            metavar="S",
            help="Starts the random numbers. The same seed gives the same files.",
        ),
    ] = 1,
    delivery: Annotated[
        Literal["csv", "parquet"] | None,
        typer.Option(
            help="Write the purchases as a register delivers them: a large file a year, "
            "mostly of drugs that the study does not need."
        ),
    ] = None,
    two_drugs: Annotated[
        bool, typer.Option("--two-drugs", help="Add two drugs, with confounding by indication.")
    ] = False,
) -> None:
    """Write a made-up register of any size, to practise on or to time a server.

    It has persons, diagnoses and drug purchases. truth.json has the true effects behind them.
    """
    from lexisflow.simulate import write_register

    write_register(folder, persons=persons, seed=seed, delivery=delivery, two_drugs=two_drugs)
    typer.echo(f"Wrote {persons:,} persons to {folder}; truth.json has the true effects.")


@app.command()
def schema() -> None:
    """Print the JSON Schema, with which an editor such as VS Code checks keys as you type."""
    typer.echo(_json_schema())


def _json_schema() -> str:
    from lexisflow.study import Study

    return json.dumps(Study.model_json_schema(), indent=2)


def _quoted(path: Path) -> str:
    return f'"{path}"' if " " in str(path) else str(path)
