"""What workers load ahead of their jobs, while they would otherwise wait."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pkgutil import resolve_name

#: Each name is a module to import, or after a colon a function of it to call. All come in pieces so
#: small that no job waits long behind one.
EVERY_STEP = ("numpy", "lexisflow.study.schema", "lexisflow.study.schema:Study.model_rebuild")
_KERNELS = ("numba", "lexisflow.kernels.caching:start_runtime")
_DRAWING = (
    *("matplotlib", "matplotlib.collections", "matplotlib.axes", "matplotlib.figure"),
    *("lexisflow.plots.saving", "matplotlib.backends.backend_svg"),
    *("matplotlib.backends.backend_pdf", "scipy.special"),
)
#: What starts no thread as it loads, and so can be loaded before a fork. Polars starts some.
_THREADLESS = {
    "baseline": _KERNELS,
    "follow_up": _KERNELS,
    "part": _KERNELS,
    "balance": _DRAWING,
    "analysis": _DRAWING,
    "overview": (*_DRAWING, "xlsxwriter"),
    "report": ("jinja2", "docx"),
}
_STEPS = "lexisflow.pipeline.steps"
#: What a step imports only as it runs.
_LATER = {
    "ingest": (f"{_STEPS}.convert",),
    "select_again": (f"{_STEPS}.select",),
    "report": ("pypdfium2", "lexisflow.report.markup", "lexisflow.report.word.document"),
}


def first_steps(pending: Sequence[str], cores: int) -> list[list[str]]:
    """From the step of each job to do: for each worker to start at once, those to get ready for."""
    shares: list[list[str]] = [[] for _ in range(min(cores, 2))]
    for step, count in Counter(pending).items():
        # The figures are drawn beside the analyses.
        for share in shares[-1:] if step == "overview" else shares[:count]:
            share.append(step)
    return [share for share in shares if share]


def of_worker(steps: Sequence[str]) -> list[str]:
    """What a worker loads for these steps, in their order."""
    names = [*EVERY_STEP, "polars"] if steps else []
    for step in steps:
        names += [*_THREADLESS.get(step, ()), *_LATER.get(step, ()), f"{_STEPS}.{step}"]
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
