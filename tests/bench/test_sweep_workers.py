"""Real processes: local workers, a Dask cluster on loopback, and what happens when they are killed."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
import pytest

from tests.bench.swept_runs import prepare, stored_scores

SWEEP = ("sweep", "--campaign", "lab", "--model", "model.json", "--json", "--initial-error", "-0.2")
NOISY = (*SWEEP, "--current-noise", "0.05", "--voltage-noise", "0.005")
VALUES = ",".join(f"{n}e-4" for n in range(1, 21))
LONG = (*NOISY, "--seed", ",".join(map(str, range(15))), "--estimators", f"ekf:r={VALUES}")
LONG_COUNTS = (20_000, 21_000, 22_000)
LONG_SCORES = 20 * 15 * 3


def wait_until(condition):
    deadline_s = time.monotonic() + 150
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.05)


@contextmanager
def started(module, *arguments, **options):
    with subprocess.Popen([sys.executable, "-m", module, *arguments], text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def midway(*flags):
    """A long sweep that has stored its first scores."""
    before, pipes = stored_scores(), {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with started("bench", *LONG, *flags, start_new_session=True, **pipes) as sweep:
        wait_until(lambda: stored_scores() > before or sweep.poll() is not None)
        assert sweep.poll() is None, sweep.stderr.read()
        yield sweep


def test_two_workers_give_the_results_of_one(cellbench):
    prepare()
    environment = dict(os.environ)
    command = *NOISY, "--seed", "1,2", "--estimators", "ekf:r=1e-4,1e-2,coulomb"
    one, two = (cellbench(*command, "--workers", count, "--name", count).json for count in (1, 2))
    assert (two["reused_score_count"], two["ranking"]) == (0, one["ranking"])
    assert dict(os.environ) == environment


@pytest.mark.full
@pytest.mark.skipif(sys.platform == "win32", reason="signals a process group")
def test_a_sweep_carries_on_after_kill_9_ctrl_c_and_a_dead_worker(cellbench):
    prepare(LONG_COUNTS)
    with midway("--workers", "2") as sweep:
        sweep.kill()
        sweep.communicate(timeout=60)  # The pipes end only when the workers, which share them, have gone too.
    with midway("--workers", "2") as sweep:
        os.killpg(sweep.pid, signal.SIGINT)
        errors = sweep.communicate(timeout=60)[1]
        assert (sweep.returncode, "interrupted" in errors, "Traceback" in errors) == (1, True, False)
    with midway("--workers", "2") as sweep:
        children = psutil.Process(sweep.pid).children()
        worker = next(child for child in children if "spawn_main" in " ".join(child.cmdline()))
        assert worker.environ()["OPENBLAS_NUM_THREADS"] == "1"
        worker.kill()
        assert "a worker process ended" in sweep.communicate(timeout=60)[1]
    stored = stored_scores()
    assert stored < LONG_SCORES
    carried_on = cellbench(*LONG).json
    assert (carried_on["reused_score_count"], stored_scores()) == (stored, LONG_SCORES)
    assert carried_on["ranking"] == cellbench(*LONG, "--name", "unbroken").json["ranking"]


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    """A client, the scheduler and two workers, in a folder that has none of the user's files."""
    from distributed import Client

    (folder := tmp_path / "cluster").mkdir()
    monkeypatch.setenv("DASK_TEMPORARY_DIRECTORY", str(folder))
    file = folder / "scheduler.json"
    shared = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    shared += "--scheduler-file", str(file)
    with ExitStack() as stack:
        scheduler = stack.enter_context(started("dask", "scheduler", *shared, "--port", "0", cwd=folder))
        alone = "--no-nanny", "--nthreads", "1"
        workers = [stack.enter_context(started("dask", "worker", *shared, *alone, cwd=folder)) for _ in "12"]
        with Client(scheduler_file=str(file), timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, scheduler, workers


@pytest.mark.full
def test_a_cluster_that_loses_a_worker_gives_the_local_results(cellbench, cluster):
    client, _, workers = cluster
    prepare(LONG_COUNTS)
    with midway("--scheduler", client.scheduler.address) as sweep:
        wait_until(lambda: min(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 1)
        workers[0].kill()
        assert stored_scores() < LONG_SCORES
        output, errors = sweep.communicate(timeout=200)
    assert sweep.returncode == 0, errors
    assert json.loads(output)["ranking"] == cellbench(*LONG, "--name", "local").json["ranking"]


@pytest.mark.full
def test_a_cluster_is_sent_a_users_file_and_a_lost_scheduler_is_an_error(cellbench, cluster, monkeypatch):
    from bench.sweep.cluster import Cluster

    client, scheduler, _ = cluster
    prepare(LONG_COUNTS)
    Path("mine.py").write_text("class Mine:\n    def step(self, *sample):\n        return 0.5\n")
    connect = Cluster._connect
    monkeypatch.setattr(Cluster, "_connect", lambda self: Path("mine.py").unlink() or connect(self))
    remote = "--scheduler", client.scheduler.address
    assert cellbench(*SWEEP, "--estimators", "mine.py:Mine", *remote).json["winner"]["failure"] is None
    client.close()
    with midway(*remote) as sweep:
        scheduler.kill()
        errors = sweep.communicate(timeout=120)[1]
    assert (sweep.returncode, "Repeat the command" in errors, "Traceback" in errors) == (1, True, False), (
        errors
    )


@pytest.mark.full
def test_a_scheduler_that_does_not_answer_is_an_error(cellbench, monkeypatch):
    monkeypatch.setattr("bench.sweep.cluster.PATIENCE_S", 0.5)
    prepare()
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        outcome = cellbench(*SWEEP, "--scheduler", f"127.0.0.1:{unheard.getsockname()[1]}")
    assert (outcome.status, "cannot reach the Dask scheduler" in outcome.err) == (1, True)
