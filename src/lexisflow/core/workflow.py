"""Where the Snakemake workflow is."""

from pathlib import Path


def snakefile() -> str:
    """The path of the workflow's Snakefile, for Snakemake's `module`."""
    package = Path(__file__).parents[1]
    # A wheel carries the workflow inside the package; a checkout has it beside src/.
    folder = package if (package / "workflow").is_dir() else package.parents[1]
    return str(folder / "workflow" / "Snakefile")
