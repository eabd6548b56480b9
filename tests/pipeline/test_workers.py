"""Local jobs share processes."""

import json
import pkgutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import psutil
import pytest
from snakemake.benchmark import BenchmarkRecord
from support.studies import plan_of, write_study

from lexisflow.pipeline.locks import job_lock
from lexisflow.pipeline.processes import preloading, workers
from lexisflow.pipeline.processes.deferring import deferred

ON_LINUX = pytest.mark.skipif(sys.platform != "linux", reason="Only there are workers forked.")


def jobs_of(*steps):
    return [SimpleNamespace(step=step, settings={"analysis": {"type": "cox"}}) for step in steps]


def test_workers_get_ready_only_for_steps_that_they_are_likely_to_run():
    steps = jobs_of("ingest", "follow_up", "follow_up", "overview", "report")
    shares = preloading.first_steps(steps, 8)
    assert shares == [["ingest", "follow_up", "report"], ["follow_up", "overview"]]
    assert preloading.of_template(shares)[0] == "numba"
    assert preloading.first_steps(steps, 1) == [["ingest", "follow_up", "overview", "report"]]
    assert preloading.first_steps(jobs_of("report"), 2) == [["report"]]
    shares = preloading.first_steps(jobs_of("tables", "analysis"), 2)
    assert shares == [["analysis", "analysis:cox"], ["tables"]]
    assert preloading.first_steps([], 2) == preloading.first_steps(steps, 0) == []


@ON_LINUX
def test_all_that_is_loaded_ahead_exists_and_what_precedes_a_fork_starts_no_thread():
    steps = ["ingest", "select_again", "follow_up", "tables", "overview", "report"]
    steps += ["analysis", "analysis:rate_ratio"]
    early = [*preloading.EVERY_STEP, *preloading.of_template([steps])]
    program = (
        "import os, pkgutil\n"
        "import lexisflow.pipeline.processes.template\n"
        f"for name in {early}:\n"
        "    found = pkgutil.resolve_name(name)\n"
        "    ':' in name and found()\n"
        "print(len(os.listdir('/proc/self/task')), flush=True)\n"
        "os._exit(0)"
    )
    variables = {**psutil.Process().environ(), "OPENBLAS_NUM_THREADS": "1"}
    assert subprocess.check_output([sys.executable, "-c", program], env=variables) == b"1\n"
    for name in set(preloading.of_worker(steps)) - set(early):
        assert pkgutil.resolve_name(name)


def test_a_deferred_module_loads_when_it_is_used(tmp_path, monkeypatch):
    (tmp_path / "seldom_used.py").write_text("ANSWER = 42")
    monkeypatch.syspath_prepend(tmp_path)
    with deferred("seldom_used", "json"):
        import seldom_used

        assert sys.modules["json"] is json
    assert "seldom_used" not in sys.modules
    assert seldom_used.ANSWER == sys.modules.pop("seldom_used").ANSWER == 42


def test_without_workers_a_rule_runs_its_command():
    assert workers.through_workers(print) is print


class Pool:
    """Workers, with a job that needs no library, so that the tests are quick."""

    def __init__(self, folder, forks):
        counts = {"sources": {"counts": {"path": "counts.csv"}}}
        analyses = {"r": {"type": "rates", "source": "counts"}}
        graph = plan_of(write_study(folder, counts | {"analyses": analyses}, counts="a\n1\n"))
        self.good, self.layout = graph.add("exports", "exports", {"exports": {}}), graph.layout
        graph.save()
        self.others = set(psutil.Process().children(recursive=True))
        self.workers, self.record = workers.Workers(forks=forks), BenchmarkRecord()
        self.templates = set(psutil.Process().children(recursive=True)) - self.others

    def run(self, folder=None, threads=1):
        command = ["python", str(self.layout.top), folder or self.good]
        rule = {"params": SimpleNamespace(command=command, study="planned"), "threads": threads}
        rule |= {"resources": SimpleNamespace(mem_mb=100), "bench_record": self.record}
        return self.workers.run(rule | {"log": self.layout.top / "job.log"})

    def alive(self):
        found = set(psutil.Process().children(recursive=True)) - self.others - self.templates
        return {each for each in found if each.memory_info().rss}

    def begin_a_job(self, threads):
        """Call it with the job's lock held, so that the job does not end."""
        (log := self.layout.top / "job.log").unlink(missing_ok=True)
        job = threads.submit(self.run)
        while not (log.exists() or job.done()):
            time.sleep(0.005)
        return job


@pytest.fixture(params=[False, pytest.param(True, marks=ON_LINUX)], ids=["spawned", "forked"])
def pool(request, tmp_path):
    pool = Pool(tmp_path, request.param)
    yield pool
    pool.workers.stop()
    assert set(psutil.Process().children(recursive=True)) <= pool.others


def kill(process):
    process.kill()
    while process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1:
        time.sleep(0.005)


def test_a_worker_runs_job_after_job_until_one_fails_or_it_is_killed(pool):
    assert not pool.run(threads=2) and not pool.alive()
    assert pool.run() and (first := pool.alive())
    assert pool.run() and pool.alive() == first
    assert {worker.parent() for worker in first} == (pool.templates or {psutil.Process()})
    assert (pool.layout.top / "job.log").read_text().count("Done in") == 1
    assert pool.record.running_time > 0 and pool.record.max_rss > 1
    with pytest.raises(subprocess.CalledProcessError):
        pool.run("exports/unplanned")
    assert not pool.alive() and pool.layout.error("unplanned").exists()
    assert pool.run()
    kill(*pool.alive())
    for template in pool.templates:
        kill(template)
    assert pool.run() and len(pool.alive()) == 1


def test_a_killed_job_is_explained_and_a_stopped_run_neither_ends_nor_begins_one(pool):
    with ThreadPoolExecutor(1) as threads, job_lock(pool.layout, pool.good.partition("/")[2]):
        job = pool.begin_a_job(threads)
        kill(*pool.alive())
        assert isinstance(job.exception(), subprocess.CalledProcessError)
        assert "lack of memory" in pool.layout.error(pool.good).read_text()
        job = pool.begin_a_job(threads)
        pool.workers.dismiss()
        assert isinstance(job.exception(), subprocess.CalledProcessError)
    for threads in (1, 2):
        with pytest.raises(subprocess.CalledProcessError):
            pool.run(threads=threads)
    assert not pool.layout.folder(pool.good).exists()
