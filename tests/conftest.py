import os

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "agg")
if "PYTEST_XDIST_WORKER" in os.environ:
    # The workers fill the cores, and on small data further threads only wait for each other.
    for name in ("POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

#: The files of figures that the tests in a folder do not read. tests/report and others draw both.
UNREAD = {
    **dict.fromkeys(("cohort", "comparisons", "ingest", "simulate"), (".svg", ".pdf")),
    "analyses": (".pdf",),
}


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    suffixes = UNREAD.get(item.path.parent.name)
    if not suffixes or item.path.name == "test_every_analysis.py":
        return (yield)
    from support.drawing import blank

    with blank(*suffixes):
        return (yield)
