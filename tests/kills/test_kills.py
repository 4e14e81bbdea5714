import random
import resource
import signal
from functools import partial

import pytest

from pmdask.cli.stopping import STOPPED
from tests.kills.jobs import archive_jobs, read_tree, study_job, use_threads
from tests.kills.processes import Watch, finish, start_command
from tests.kills.trial import kill_once


@pytest.fixture(scope="module")
def jobs(tmp_path_factory):
    return archive_jobs(tmp_path_factory.mktemp("kills"), "by-time", side=24)


def killed(job, victim, seed):
    chance = random.Random(seed)
    outcome = next(filter(None, (kill_once(job, victim, chance) for _ in range(10))))
    assert outcome.faults == []
    return outcome


def test_a_killed_run_reuses_its_work(jobs):
    assert killed(jobs[0], "all", seed=6).reused > 0


def test_an_update_killed_as_it_commits_is_completed(jobs):
    assert killed(jobs[1], "all", seed=4).stage == "committing"


def test_an_overwrite_killed_as_it_commits_can_be_repeated(jobs):
    assert killed(jobs[2], "all", seed=4).stage == "committing"


def test_an_overwrite_survives_a_worker(jobs):
    assert killed(jobs[2], "worker", seed=0).stage == "in a task"


def test_a_killed_validation_reuses_its_work(tmp_path):
    assert killed(study_job(tmp_path, "validate"), "all", seed=6).reused > 0


def test_a_full_disk_leaves_the_old_result_and_the_command_continues(jobs, tmp_path):
    job, said = jobs[2], tmp_path / "said"
    job.reset()
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (4096, 4096))
    assert finish(start_command(job.words, said, use_threads, limit)) == 1
    assert said.read_text().startswith(f"pmdask: error: Cannot write {job.out}: File too large.")
    assert read_tree(job.out) == job.before
    assert finish(start_command(job.words, said)) == 0
    assert read_tree(job.out) == job.after


def test_sigterm_stops_with_one_line_and_frees_the_lock(jobs, tmp_path):
    job, said = jobs[2], tmp_path / "said"
    job.reset()
    first_save = next(i for i, change in enumerate(job.changes) if "scan-" in change)
    watch = Watch(job.out.parent, tmp_path / "log", fatal=first_save, signal=signal.SIGTERM)
    assert finish(start_command(job.words, said, watch.install)) == 1
    assert said.read_text() == f"pmdask: error: {STOPPED}\n"
    assert read_tree(job.out) == job.before
    assert not list(job.out.parent.glob("*.partial/lock-*"))
