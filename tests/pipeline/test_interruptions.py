import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from support.registers import awkward_register, awkward_study
from support.studies import lexisflow, plan_of, published, run_here, write_study

from lexisflow.pipeline.publishing import recover
from lexisflow.report import figure_store

pytestmark = pytest.mark.workflow


@pytest.fixture
def study(tmp_path):
    """A study file, and what a whole run of it publishes."""
    content = awkward_study()
    content["tables"] = {"use": content["tables"]["use"]}
    file = write_study(tmp_path, content, **awkward_register(5, persons=300))
    return file, published(run_here(file, tmp_path / "whole"))


def start(file):
    command = [sys.executable, "-m", "lexisflow.cli", "run", file]
    return subprocess.Popen(command, cwd=file.parent, start_new_session=True)


@pytest.mark.parametrize(("sign", "kills_jobs"), [("work/convert/.*", False), ("tables/*", True)])
def test_after_a_kill_the_same_command_finishes(study, sign, kills_jobs):
    file, whole = study
    results, run = file.parent / "results", start(file)
    while run.poll() is None and not any(results.glob(sign)):
        time.sleep(0.005)
    (os.killpg if kills_jobs else os.kill)(run.pid, signal.SIGKILL)
    assert run.wait() == -signal.SIGKILL
    if kills_jobs:
        assert published(results).items() <= whole.items()
    assert lexisflow("run", file, cwd=file.parent).returncode == 0
    assert published(results) == whole


class Killed(BaseException):
    pass


def test_a_run_that_dies_at_any_move_of_a_file_is_finished_by_the_next(study, monkeypatch):
    # What the figures hold has no bearing here, and drawing them each time would take a minute.
    monkeypatch.setattr(
        figure_store, "save", lambda _, stem: Path(f"{stem}.svg").write_text("<svg/>")
    )
    file = study[0]
    whole = published(run_here(file, file.parent / "quick"))
    results, replace = file.parent / "results", Path.replace
    # The start: all jobs done but those that publish, over the results of another study.
    run_here(write_study(file.parent, file.read_text().replace("use:", "old:")), results)
    run_here(write_study(file.parent, file.read_text().replace("old:", "use:")), until="follow_up")
    earlier = published(results)
    saved = shutil.copytree(results, file.parent / "saved")
    moves = []

    def dying_replace(path, target):
        moves.append(target)
        if len(moves) > allowed:
            raise Killed
        return replace(path, target)

    for allowed in range(100):
        shutil.rmtree(results)
        shutil.copytree(saved, results)
        moves.clear()
        with monkeypatch.context() as patch, suppress(Killed):
            patch.setattr(Path, "replace", dying_replace)
            run_here(file)
        assert published(results).items() <= whole.items() | earlier.items()
        recover(plan_of(file))
        assert published(run_here(file)) == whole
        if len(moves) <= allowed:
            break
    assert 10 < allowed < 99


def test_a_full_disk_gets_a_plain_message_and_the_same_command_finishes(study):
    file, whole = study

    def leave_no_room_for_the_report():
        room = len(whole["report.html"]) - 1
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    run = lexisflow("run", file, cwd=file.parent, preexec_fn=leave_no_room_for_the_report)
    assert run.returncode == 1
    assert run.stderr.startswith("Error: The disk is full.")
    assert published(file.parent / "results").items() < whole.items()
    assert lexisflow("run", file, cwd=file.parent).returncode == 0
    assert published(file.parent / "results") == whole


def test_two_runs_on_one_folder_take_turns(study):
    file, whole = study
    assert [run.wait() for run in [start(file), start(file)]] == [0, 0]
    assert published(file.parent / "results") == whole


@pytest.mark.parametrize("sent", [signal.SIGTERM, signal.SIGKILL])
def test_no_job_runs_on_after_the_run_is_stopped(study, sent):
    file = study[0]
    results, run = file.parent / "results", start(file)
    while run.poll() is None and not any(results.glob("work/follow_up/.*")):
        time.sleep(0.005)
    processes = psutil.Process(run.pid).children(recursive=True)
    assert len(processes) > 1
    run.send_signal(sent)
    assert run.wait() != 0
    # Only a run that could see the signal waits for its jobs.
    psutil.wait_procs(processes, timeout=20 * (sent == signal.SIGKILL))
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            assert process.status() == psutil.STATUS_ZOMBIE
    assert not (results / "tables" / "use.csv").exists()
