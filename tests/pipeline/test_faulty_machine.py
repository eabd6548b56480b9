"""A faulty machine never gives exit 0 with rows missing."""

import asyncio
import os
import sys
from types import ModuleType, SimpleNamespace

import pytest
from support.registers import awkward_register, awkward_study
from support.studies import lexisflow, pending_jobs, plan_of, published, run_here, write_study

from lexisflow import LexisflowError
from lexisflow.cohort.register import Register
from lexisflow.core.machine import available_cores
from lexisflow.pipeline.publishing import recover
from lexisflow.pipeline.slurm import mend_slurm_plugin


@pytest.fixture
def study(tmp_path):
    content = awkward_study()
    content["tables"] = {"use": content["tables"]["use"]}
    content["analyses"] = {"b": {"type": "cox", "scale": "age", "to": "Dead", "formula": "sex"}}
    return write_study(tmp_path, content, **awkward_register(5, persons=300))


@pytest.mark.parametrize("cut", [False, True])
@pytest.mark.parametrize(
    ("until", "pattern"),
    [
        ("ingest", "select/purchases-*/0.arrows"),
        ("follow_up", "follow_up/*/tables/*/use.parquet"),
        ("follow_up", "follow_up/*/analysis_b*/*/0.parquet"),
    ],
)
def test_a_file_lost_from_work_is_made_again(study, until, pattern, cut):
    whole = published(run_here(study, study.parent / "whole", until="analysis"))
    file = next((run_here(study, until=until) / "work").glob(pattern))
    file.write_bytes(b"") if cut else file.unlink()
    assert published(run_here(study, until="analysis")) == whole


def test_a_run_plans_to_make_a_lost_shard_again(study):
    next((run_here(study, until="tables") / "work").glob("select/purch*/0.arrows")).unlink()
    recover(plan_of(study))
    assert pending_jobs(study)[:3] == ["select_again_sources", "follow_up", "tables"]


def test_a_shard_that_goes_while_it_is_read_stops_the_job(study, monkeypatch):
    work, follow = run_here(study, until="ingest") / "work", Register.follow

    def losing_a_shard(*arguments):
        next(work.glob("select/purchases-*/0.arrows")).unlink()
        return follow(*arguments)

    monkeypatch.setattr(Register, "follow", losing_a_shard)
    with pytest.raises(LexisflowError, match="while they were read"):
        run_here(study)
    assert "follow_up" in pending_jobs(study)


def test_a_home_that_cannot_be_written_to_stops_no_run(tmp_path):
    # Root may write anywhere, but not below a file.
    (tmp_path / "home").touch()
    environment = {x: value for x, value in os.environ.items() if not x.startswith(("XDG", "MPL"))}
    analyses = {"r": {"type": "rates", "source": "counts"}}
    content = {"sources": {"counts": {"path": "counts.csv"}}, "analyses": analyses}
    file = write_study(tmp_path, content, counts="cases,person_years\n5,100\n")
    run = lexisflow("run", file, cwd=tmp_path, env=environment | {"HOME": str(tmp_path / "home")})
    assert run.returncode == 0, run.stderr
    assert (tmp_path / "results/analyses/r/estimates.csv").exists()


@pytest.mark.parametrize(
    ("group", "files", "cores"),
    [
        ("0::/a/b", {"a/cpu.max": "50000 100000", "a/b/cpu.max": "max 100000"}, 1),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/a", {"a/cpu.max": "max 100000"}, 64),
        ("3:cpu:/a", {"cpu/a/cpu.cfs_quota_us": "400000", "cpu/a/cpu.cfs_period_us": "100000"}, 4),
        ("3:cpu:/a", {"cpu/a/cpu.cfs_quota_us": "-1", "cpu/a/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_cgroups_quota_limits_the_cores(tmp_path, monkeypatch, group, files, cores):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": group, **texts}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert available_cores(tmp_path) == cores


def test_a_processor_too_old_for_polars_gets_the_remedy(study):
    (study.parent / "sitecustomize.py").write_text(
        "import sys, warnings\n"
        "class Warns:\n"
        "    def find_spec(name, *_):\n"
        "        if name == 'polars':\n"
        "            warnings.warn('Missing required CPU features.', RuntimeWarning)\n"
        "sys.meta_path.insert(0, Warns)\n"
    )
    paths = os.pathsep.join([str(study.parent), os.environ.get("PYTHONPATH", "")])
    run = lexisflow("run", study, cwd=study.parent, env={**os.environ, "PYTHONPATH": paths})
    assert run.returncode == 1
    assert "lexisflow[old-processors]" in run.stderr


@pytest.mark.parametrize(("age", "longest"), [(30, 10), (9, 3), (3600, 180)])
def test_slurm_is_polled_before_it_forgets_a_job(monkeypatch, age, longest):
    class Executor:
        workflow = SimpleNamespace(
            executor_settings=SimpleNamespace(init_seconds_before_status_checks=10)
        )
        next_seconds_between_status_checks = 10
        cancel = None

        async def check_active_jobs(self, jobs):
            for job in jobs:
                yield job
            pause = self.next_seconds_between_status_checks
            self.next_seconds_between_status_checks = min(pause + 10, 180)

    plugin = ModuleType("snakemake_executor_plugin_slurm")
    vars(plugin).update(Executor=Executor, get_min_job_age=lambda: age)
    monkeypatch.setitem(sys.modules, plugin.__name__, plugin)
    mend_slurm_plugin()
    executor = Executor()

    async def poll():
        return [job for _ in range(30) async for job in executor.check_active_jobs(["job"])]

    assert asyncio.run(poll()) == ["job"] * 30
    assert executor.next_seconds_between_status_checks == longest
