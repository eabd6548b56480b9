"""A results folder, opened from Python."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from lexisflow.core.errors import LexisflowError, require_known
from lexisflow.core.rate_table import count_column
from lexisflow.core.results import Result
from lexisflow.core.storage.files import read_json
from lexisflow.core.workflow import EXPORTS, export_index, scenario_folder
from lexisflow.pipeline.publishing import is_unfinished, require_known_format
from lexisflow.report.stored import StoredAnalysis, read_stored

if TYPE_CHECKING:
    from lexisflow.followup import Lexis

_SECTIONS = {"tables": "table", "analyses": "analysis", EXPORTS: "export", "scenarios": "scenario"}


def open_results(results: str | Path) -> "Results":
    """Open the results of a finished run. Nothing is written, and no source is read.

    Parameters
    ----------
    results
        The results folder, of this release of lexisflow or an earlier one.

    Returns
    -------
    Results
        Its tables, analyses, exports and scenarios.

    See Also
    --------
    run_study : Runs a study, and opens its results. R has no function like either.
    """
    folder = Path(results).expanduser().absolute()
    require_known_format(folder)
    if is_unfinished(folder):
        raise LexisflowError(
            f"The run into {folder} has not finished, so files of two runs may stand side by side. "
            "Wait for it, or run the study again."
        )
    return Results(folder, _provenance(folder))


def _provenance(folder: Path) -> dict[str, Any]:
    try:
        provenance = read_json(folder / "provenance.json")
        if not isinstance(provenance["format_version"], int):
            raise TypeError
        if not isinstance(provenance["study"], dict):
            raise TypeError
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        lacks = "has no provenance.json of a run" if folder.is_dir() else "is no folder"
        raise LexisflowError(
            f"{folder} holds no results of lexisflow: it {lacks}. Give the folder that a study "
            "was run into."
        ) from None
    return dict(provenance)


@dataclass(frozen=True, repr=False, eq=False)
class Results(Result):
    """The results of a study, or of one of its scenarios. It prints as a list of what it holds.

    Attributes
    ----------
    folder
        Where they are.
    provenance
        What provenance.json holds: the resolved study, the inputs' checksums and the software.
    """

    folder: Path
    provenance: Mapping[str, Any]

    @property
    def title(self) -> str:
        return f"{self.provenance['study'].get('name', 'Study')}, in {self.folder}"

    def to_frame(self) -> pl.DataFrame:
        rows = [(kind, name) for key, kind in _SECTIONS.items() for name in self._names(key)]
        return pl.DataFrame(rows, {"kind": str, "name": str}, orient="row")

    def table(self, name: str) -> pl.DataFrame:
        """A table of person-years and events.

        Parameters
        ----------
        name
            Its name under `tables`.

        Returns
        -------
        polars.DataFrame
            A row per occupied cell.
        """
        self._require("tables", name)
        file = self.folder / "tables" / f"{name}.parquet"
        return read_stored(file, lambda path: pl.read_parquet(path, glob=False))

    def analysis(self, name: str) -> StoredAnalysis:
        """An analysis's findings, cautions, sheets and figures. If it failed, that is raised.

        Parameters
        ----------
        name
            Its name under `analyses`.

        Returns
        -------
        StoredAnalysis
        """
        self._require("analyses", name)
        return StoredAnalysis.of_folder(self.folder / "analyses" / name)

    def export(self, name: str) -> pl.LazyFrame:
        """An export's rows, which are read only when the frame is collected.

        Parameters
        ----------
        name
            Its name under `exports`.

        Returns
        -------
        polars.LazyFrame
            The rows of all its parts.
        """
        from lexisflow.followup.columns import ENTERED, described_by

        rows = pl.scan_parquet(self._parts(name), glob=False, hive_partitioning=False)
        names = rows.collect_schema().names()
        return rows.drop([name for name in names if name == ENTERED or described_by(name)])

    def lexis(self, name: str) -> "Lexis":
        """An export's rows in memory, for the library's methods.

        Parameters
        ----------
        name
            Its name under `exports`.

        Returns
        -------
        Lexis
            It has the export's columns but `start`, `stop` and the `to_<State>`, which would no
            longer be true once its rows were split or cut. Under risk sets, `lex_id` is the id
            and the set, as in "17/3", and `lex_person` is the id alone.
        """
        from lexisflow.followup import Lexis

        parts, counts = self._parts(name), map(count_column, self._index(name)["entered"])
        stale = ["start", "stop", *counts]
        read = (Lexis.read_parquet(x).drop(*stale) for x in parts)
        if (self.provenance["study"].get("design") or {}).get("comparator") == "not_yet_exposed":
            member = pl.format("{}/{}", "lex_id", "set")
            ids = {"lex_person": pl.col("lex_id"), "lex_id": member}
            read = (replace(x, frame=x.stored.with_columns(**ids)) for x in read)
        # Each person is in one part, so there is no overlap to look for.
        return Lexis.concat(read, allow_overlap=True)

    def scenario(self, name: str) -> "Results":
        """A scenario's results.

        Parameters
        ----------
        name
            Its name under `scenarios`.

        Returns
        -------
        Results
            With the same methods as these.
        """
        self._require("scenarios", name)
        folder = scenario_folder(self.folder, name)
        return Results(folder, _provenance(folder))

    def _names(self, section: str) -> list[str]:
        return list(self.provenance["study"].get(section, ()))

    def _require(self, section: str, name: str) -> None:
        require_known(name, self._names(section), _SECTIONS[section])

    def _index(self, name: str) -> dict[str, Any]:
        self._require(EXPORTS, name)
        return dict(read_stored(self.folder / export_index(name), read_json))

    def _parts(self, name: str) -> list[Path]:
        files = [self.folder / EXPORTS / name / part for part in self._index(name)["rows"]]
        for file in files:
            read_stored(file, pl.read_parquet_metadata)
        return files
