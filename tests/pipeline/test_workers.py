"""Local jobs share processes."""

import subprocess
from types import SimpleNamespace

import psutil
import pytest
from snakemake.benchmark import BenchmarkRecord
from support.studies import plan_of, write_study

from lexisflow.pipeline import workers


def jobs_of(*steps):
    return [SimpleNamespace(step=step) for step in steps]


def test_workers_get_ready_only_for_steps_that_they_are_likely_to_run():
    jobs = jobs_of("ingest", "follow_up", "follow_up", "overview", "report")
    assert workers.first_steps(jobs, 8) == [
        ["ingest", "follow_up", "report"],
        ["follow_up", "overview"],
    ]
    assert workers.first_steps(jobs, 1) == [["ingest", "follow_up", "overview", "report"]]
    assert workers.first_steps(jobs_of("report"), 2) == [["report"]]
    assert workers.first_steps([], 2) == workers.first_steps(jobs, 0) == []


def test_without_workers_a_rule_runs_its_command():
    assert workers.through_workers(print) is print


def test_a_worker_runs_job_after_job_until_one_fails_or_it_is_killed(tmp_path):
    counts = {"sources": {"counts": {"path": "counts.csv"}}}
    analyses = {"r": {"type": "rates", "source": "counts"}}
    graph = plan_of(write_study(tmp_path, counts | {"analyses": analyses}, counts="a\n1\n"))
    results, others = graph.layout.top, set(psutil.Process().children())
    # A job that needs no library, so that the test is quick.
    good = graph.add("exports", "exports", {"exports": {}})
    graph.save()
    pool = workers.Workers(results)

    def run(folder, threads=1):
        params = SimpleNamespace(command=["python", ".", folder], study="planned")
        rule = {"params": params, "threads": threads, "resources": SimpleNamespace(mem_mb=100)}
        return pool.run(rule | {"log": "job.log", "bench_record": record})

    def alive():
        return set(psutil.Process().children()) - others

    record = BenchmarkRecord()
    try:
        assert not run(good, threads=2) and not alive()
        assert run(good) and (first := alive())
        assert run(good) and alive() == first
        assert (results / "job.log").read_text().count("Done in") == 1
        assert record.running_time > 0 and record.max_rss > 1
        with pytest.raises(subprocess.CalledProcessError):
            run("exports/unplanned")
        assert not alive() and (results / "work/errors/unplanned.txt").exists()
        assert run(good)
        (second,) = alive()
        second.kill()
        second.wait()
        assert run(good) and len(alive()) == 1
    finally:
        pool.stop()
    assert not alive()
