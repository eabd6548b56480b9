"""Drawing only those figures whose data have changed since an earlier run."""

import hashlib
import json
import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl
from matplotlib import rcParams
from matplotlib.figure import Figure

from lexisflow.plots.shared.saving import save

_FORMATS = ("svg", "pdf")
#: Makes a figure from its arguments alone, or None if there is nothing to draw.
Draw = Callable[..., Figure | None]


def write_figure(stem: Path, draw: Draw, *data: object) -> None:
    """Save `draw(*data)`."""
    if (figure := draw(*data)) is not None:
        save(figure, stem)


@dataclass(frozen=True)
class FigureStore:
    """Folders of figures, each named by all that it was drawn from."""

    #: Where to keep this run's figures, and where those of earlier runs are.
    own: Path
    earlier: Sequence[Path]
    #: A key for the code that draws.
    code: str

    def write_figure(self, stem: Path, draw: Draw, *data: object) -> None:
        """As `write_figure`, for `data` that are frames or what JSON holds."""
        style = [repr(rcParams[name]) for name in rcParams if name != "backend"]
        text = json.dumps([self.code, style, draw.__name__, data], default=_plain)
        key = hashlib.sha256(text.encode()).hexdigest()
        if found := next((x / key for x in self.earlier if (x / f"{key}.pdf").exists()), None):
            _copy(found, stem)
        else:
            write_figure(stem, draw, *data)
        if Path(f"{stem}.pdf").exists():
            _copy(stem, self.own / key)


def _plain(frame: pl.DataFrame) -> list[str]:
    return [repr(frame.schema), repr(frame.rows())]


def _copy(source: Path, target: Path) -> None:
    for form in _FORMATS:
        shutil.copyfile(f"{source}.{form}", f"{target}.{form}")
