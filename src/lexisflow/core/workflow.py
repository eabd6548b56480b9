"""Where the Snakemake workflow is, and the names in a results folder that several layers use."""

from pathlib import Path

#: The version of what a results folder holds, as written to provenance.json.
FORMAT_VERSION = 1
ANALYSIS_SUMMARY = "analysis.json"
EXPORTS, DESIGN = "exports", "design"


def export_index(name: str) -> str:
    """The file, beside an export's folder, that lists its parts."""
    return f"{EXPORTS}/{name}.json"


def scenario_folder(results: Path, scenario: str | None) -> Path:
    """The folder with the tables/ and analyses/ of a scenario, or for None of the main study."""
    return results / "scenarios" / scenario if scenario else results


def snakefile() -> str:
    """Where the workflow is, for Snakemake's `module`.

    Returns
    -------
    str
        The path of its Snakefile.
    """
    return str(shipped("workflow") / "Snakefile")


def shipped(folder: str) -> Path:
    """A folder that a wheel carries inside the package, and a checkout has beside src/."""
    package = Path(__file__).parents[1]
    return (package if (package / folder).is_dir() else package.parents[1]) / folder
