"""Real processes, real signals and real sockets. The simulator lives in the test, and is the judge."""

import contextlib
import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

from bench.control.processes import is_alive
from db.errors import DataError
from db.store import Store
from instruments.clock import Clock
from instruments.sim.bench import SimulatedBench
from instruments.sim.layouts import DEFAULT_DRIVERS, bench_config, to_toml
from instruments.sim.server import serve_in_thread

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
slow = pytest.mark.full

GUARDIAN_PROMISE_S = 5.0
LONG = '"Discharge at 2 A for 10 min or until 2.5 V"'


def wait_for(condition, patience_s=60.0):
    give_up_at = time.monotonic() + patience_s
    while not condition():
        assert time.monotonic() < give_up_at, "waited in vain"
        time.sleep(0.02)


class Lab:
    def __init__(self, folder, stack, steps, channels=1, over="tcp", visa=None):
        self.folder, self._stack = folder, stack
        self.simulator = SimulatedBench(bench_config(DEFAULT_DRIVERS, channels), Clock())
        self.cell = next(iter(self.simulator.cells.values()))
        bench_file = to_toml(stack.enter_context(serve_in_thread(self.simulator, over)))
        if visa:
            bench_file = bench_file.replace("\naddress", f'\nvisa = "{visa}"\naddress')
        (folder / "lab.toml").write_text(bench_file)
        (folder / "test.toml").write_text(f"steps = [{steps}]")

    def start(self, *arguments):
        process = subprocess.Popen(
            [sys.executable, "-m", "bench", *arguments],
            cwd=self.folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        )
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process

    def start_test(self):
        process = self.start(*self.run_command)
        wait_for(lambda: self.stored_current() or process.poll() is not None)
        assert process.poll() is None, process.stdout.read()
        return process

    run_command = ("run", "test.toml", "--bench", "lab.toml", "--cell", "cell.toml", "--initial-soc", "0.8")

    def stored_current(self):
        with contextlib.suppress(DataError), self.store() as store:
            return all((store.samples(run).current_a < -1).any() for run in store.runs() or [1])

    def store(self):
        return Store(self.folder / "cellbench.db")

    def guardian(self):
        with self.store() as store:
            return store.checkpoint(1)["processes"][1]


@pytest.fixture
def lab(tmp_path, cellbench):
    cellbench("init", tmp_path)
    with contextlib.ExitStack() as stack:
        yield lambda *arguments, **options: Lab(tmp_path, stack, *arguments, **options)


@pytest.mark.parametrize(
    "name", ["SIGINT", pytest.param("SIGTERM", marks=slow), pytest.param("SIGHUP", marks=slow)]
)
def test_a_signal_ends_with_the_outputs_off_even_if_it_comes_again_and_again(lab, name):
    lab = lab(LONG)
    controller = lab.start_test()
    guardian = lab.guardian()
    while lab.simulator.outputs_on():
        os.killpg(controller.pid, getattr(signal, name))
        time.sleep(0.01)
    output = controller.communicate(timeout=60)[0]
    assert controller.returncode == 1
    assert "Traceback" not in output
    assert not is_alive(guardian)
    with lab.store() as store:
        assert store.run(1).outcome == "stopped"
        assert name in store.run(1).reason


@pytest.mark.parametrize("name", ["SIGKILL", pytest.param("SIGSTOP", marks=slow)])
def test_the_guardian_switches_off_and_resume_puts_no_charge_through_twice(lab, cellbench, name):
    lab = lab('{ repeat = 2, steps = ["Discharge at 2 A for 6 s", "Rest for 0.5 s"] }')
    controller = lab.start_test()
    os.killpg(controller.pid, getattr(signal, name))
    died_at = time.time()
    wait_for(lambda: not lab.simulator.outputs_on(), GUARDIAN_PROMISE_S)
    assert "the guardian switched the outputs off" in controller.communicate(timeout=60)[0]
    with lab.store() as store:
        assert store.run(1).outcome == "interrupted"
        assert store.checkpoint(1)["unix_time_s"] > died_at - 2  # A period, and the second that may be lost.

    assert cellbench("resume", 1).status == 0
    assert lab.cell.charge_ah * 3600 == pytest.approx(-2 * 12, abs=2.5)
    with lab.store() as store:
        samples = store.samples(1)
        assert [step.step_id for step in store.steps(1)] == [1, 2, 1, 2]
        assert {"guardian", "gap"} <= {event.kind for event in store.events(1)}
    assert samples.charge_ah[-1] * 3600 == pytest.approx(lab.cell.charge_ah * 3600, abs=1.5)
    assert (np.diff(samples.time_s) > 0).all()


@slow
def test_resume_counts_what_flowed_when_the_guardian_died_too(lab, cellbench):
    lab = lab('"Discharge at 2 A for 15 s"')
    controller = lab.start_test()
    controller.send_signal(signal.SIGSTOP)
    psutil.Process(lab.guardian()[0]).kill()
    controller.kill()
    time.sleep(3)
    assert lab.simulator.outputs_on() == ["load"]
    assert cellbench("resume", 1).status == 0
    assert lab.cell.charge_ah * 3600 == pytest.approx(-2 * 15, abs=2.5)


@slow
def test_a_guardian_that_dies_is_replaced(lab):
    lab = lab(LONG)
    controller = lab.start_test()
    first = lab.guardian()
    psutil.Process(first[0]).kill()
    wait_for(lambda: lab.guardian() != first)
    controller.kill()
    wait_for(lambda: not lab.simulator.outputs_on(), GUARDIAN_PROMISE_S)


@slow
def test_a_running_test_keeps_its_instruments_and_obeys_the_commands(lab, cellbench):
    lab = lab(LONG)
    controller = lab.start_test()
    second = cellbench(*lab.run_command)
    assert second.status == 1
    assert "process" in second.err
    assert "still running" in cellbench("resume", 1).err
    assert lab.simulator.outputs_on() == ["load"]
    for command, outputs in (("pause", []), ("continue", ["load"]), ("stop", [])):
        assert cellbench(command, 1).status == 0
        wait_for(lambda expected=outputs: lab.simulator.outputs_on() == expected)
    assert controller.wait(60) == 1


@slow
def test_the_guardian_and_resume_cover_every_channel(lab, cellbench):
    lab = lab('"Discharge at 2 A for 8 s"', channels=3)
    controller = lab.start_test()
    controller.kill()
    wait_for(lambda: not lab.simulator.outputs_on(), GUARDIAN_PROMISE_S)
    assert [run["outcome"] for run in cellbench("resume", 2, "--json").json["runs"]] == ["completed"] * 3
    for cell in lab.simulator.cells.values():
        assert cell.charge_ah * 3600 == pytest.approx(-2 * 8, abs=2.5)


@slow
def test_off_stops_a_test_that_is_alive(lab, cellbench):
    lab = lab(LONG)
    controller = lab.start_test()
    assert cellbench("off", "--bench", "lab.toml").status == 0
    assert not lab.simulator.outputs_on()
    assert controller.wait(60) == 1


@slow
def test_off_ends_what_a_dead_controller_left_on(lab, cellbench):
    lab = lab(LONG)
    controller = lab.start_test()
    controller.send_signal(signal.SIGSTOP)
    psutil.Process(lab.guardian()[0]).kill()
    controller.kill()
    controller.wait()
    assert cellbench("off", "--bench", "lab.toml", "--json").json["channels"]["main"]["was_on"]
    assert not lab.simulator.outputs_on()


@slow
@pytest.mark.parametrize(("over", "visa"), [("tcp", None), ("pty", None), ("tcp", "@py")])
def test_the_same_run_passes_over_every_transport(lab, cellbench, over, visa):
    lab = lab('"Discharge at 2 A for 4 s", "Charge at 1 A for 4 s"', over=over, visa=visa)
    (run,) = cellbench(*lab.run_command, "--json").json["runs"]
    assert run["simulated"]
    assert lab.cell.charge_ah * 3600 == pytest.approx(-8 + 4, abs=1.5)
    assert not lab.cell.overlapped
    assert not lab.simulator.outputs_on()
