"""Writing figures so that the same figure gives the same bytes."""

from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure


def save(figure: Figure, stem: Path) -> None:
    """Write `stem`.svg and `stem`.pdf."""
    with rc_context({"svg.hashsalt": "lexisflow"}):
        figure.savefig(f"{stem}.svg", metadata={"Date": None, "Creator": None})
        figure.set_layout_engine(None)
        figure.savefig(f"{stem}.pdf", metadata={"CreationDate": None})
