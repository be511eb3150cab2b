import os
import signal
import subprocess
import sys
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pytest
from conftest import ROOT
from distributed import Client, LocalCluster

import rigorqmu as rq
from rigorqmu.circuits import sierpinski

RLC = ROOT / "examples" / "rlc.toml"
TIGHT = {"rtol": 2e-8, "time_limit": 300}


@pytest.fixture(scope="module")
def alone():
    return rq.certify(RLC, jobs=1, **TIGHT)


def assert_same_work(result, alone):
    """The search is deterministic up to the order of sums, so a lost or doubled box would show."""
    assert result.stopped_by == "tolerance"
    assert 1 - 0.80827412047654 in result.failure_probability
    assert result.failure_probability.width <= 2e-8 * result.failure_probability.upper
    assert result.history[-1].work == pytest.approx(alone.history[-1].work, rel=0.2)


class Flaky(ThreadPoolExecutor):
    """Fails every third task."""

    submitted = 0

    def submit(self, function, *args):
        self.submitted += 1
        if self.submitted % 3:
            return super().submit(function, *args)
        (future := Future()).set_exception(OSError("a worker went away"))
        return future


def test_threads_and_a_failing_executor(alone):
    assert_same_work(rq.certify(RLC, jobs=2, **TIGHT), alone)
    with Flaky(2) as executor:
        result = rq.certify(RLC, executor=executor, **TIGHT)
    assert_same_work(result, alone)
    assert "done locally" in result.warnings[0]


def test_modular_subproblems_run_in_other_processes():
    model = sierpinski(1)
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as executor:
        found = rq.diameter(model, "Leq", modular=True, executor=executor, time_limit=300)
        assert executor._processes
    assert not found.warnings and found.diameter == rq.diameter(model, "Leq", modular=True).diameter


def test_a_dask_worker_is_killed_mid_run(alone):
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        victims, killed = list(client.run(os.getpid).values())[:1], []
        executor = client.get_executor(pure=False)
        submit = executor.submit

        def submit_and_kill(*args):
            future = submit(*args)
            killed.append(future)
            if len(killed) == 6:
                os.kill(victims.pop(), signal.SIGKILL)
            return future

        executor.submit = submit_and_kill
        assert_same_work(rq.certify(RLC, executor=executor, jobs=4, **TIGHT), alone)
        assert not victims and len(killed) > 12
        command = [sys.executable, "-m", "rigorqmu", "certify", RLC, "--rtol", "5e-8"]
        done = subprocess.run(
            [*command, "--scheduler", cluster.scheduler_address], capture_output=True, text=True
        )
        assert done.returncode == 1 and "0.1917258" in done.stdout
