"""What workers load ahead of their jobs, while they would otherwise wait."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lexisflow.pipeline.graph import Job

#: Each name is a module to import, or after a colon a function of it to call. All come in pieces so
#: small that no job waits long behind one.
EVERY_STEP = ("numpy", "lexisflow.study.schema", "lexisflow.study.schema:Study.model_rebuild")
_KERNELS = ("numba", "lexisflow.kernels.caching:start_runtime")
_DRAWING = (
    *("matplotlib", "matplotlib.collections", "matplotlib.axes", "matplotlib.figure"),
    *("lexisflow.plots.shared.saving", "matplotlib.backends.backend_svg"),
    *("matplotlib.backends.backend_pdf", "scipy.special"),
)
#: What starts no thread as it loads, and so can be loaded before a fork. Polars starts some.
_THREADLESS = {
    "baseline": _KERNELS,
    "follow_up": _KERNELS,
    "part": _KERNELS,
    "tables": ("duckdb",),
    "balance": _DRAWING,
    "analysis": _DRAWING,
    "overview": (*_DRAWING, "xlsxwriter"),
    "report": ("jinja2", "docx"),
}
_STEPS = "lexisflow.pipeline.steps"
_ROOTS = ("scipy.linalg", "scipy.sparse.linalg", "scipy.fft", "scipy.spatial", "scipy.optimize")
#: What a step, or a type of analysis, imports only as it runs.
_LATER = {
    "ingest": (f"{_STEPS}.convert",),
    "select_again": (f"{_STEPS}.select",),
    "analysis:rate_ratio": _ROOTS,
    "analysis:risk_ratio": _ROOTS,
    "report": (
        *("pypdfium2", "lexisflow.report.markup", "lexisflow.report.word.document"),
        "lexisflow.report.markup:page_template",
    ),
}


def first_steps(pending: Sequence["Job"], cores: int) -> list[list[str]]:
    """For each worker to start at once, the steps to get ready for, in the order that they come.

    A lone analysis adds its type, as in `analysis:cox`. Of several, any may come to any worker.
    """
    steps = [job.step for job in pending]
    if steps.count("analysis") == 1:
        place = steps.index("analysis")
        steps.insert(place + 1, f"analysis:{pending[place].settings['analysis']['type']}")
    shares: list[list[str]] = [[] for _ in range(min(cores, 2))]
    for step, count in Counter(steps).items():
        # The figures are drawn beside the analyses, which load while the tables are added up.
        for share in shares[-1:] if step in ("tables", "overview") else shares[:count]:
            share.append(step)
    return [share for share in shares if share]


def of_worker(steps: Sequence[str]) -> list[str]:
    """What a worker loads for these steps, in their order."""
    names = [*EVERY_STEP, "polars"] if steps else []
    for step in steps:
        kind = step.partition(":")[2]
        module = f"lexisflow.analyses.{kind}.run" if kind else f"{_STEPS}.{step}"
        names += [*_THREADLESS.get(step, ()), *_LATER.get(step, ()), module]
    return list(dict.fromkeys(names))


def of_template(shares: Sequence[Sequence[str]]) -> list[str]:
    """What can be loaded once for workers with these steps. That which most need comes first."""
    own = (dict.fromkeys(x for s in steps for x in _THREADLESS.get(s, ())) for steps in shares)
    return [name for name, _ in Counter(name for names in own for name in names).most_common()]


def load(name: str) -> None:
    """Load one piece. If that fails, the job that needs it says why."""
    with suppress(Exception):
        found = resolve_name(name if ":" in name else f"{name}:")
        if ":" in name:
            found()
