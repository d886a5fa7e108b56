"""Runs on the simulated bench in virtual time, with the simulator's truth at hand."""

import dataclasses
from unittest.mock import AsyncMock, patch

import numpy as np

from bench.control.loop import RunLoop
from bench.control.session import Session
from bench.planning import Order, example_cell, plan
from bench.resuming import plan_resumption
from db.store import Store
from instruments.rack import Rack
from instruments.sim.cell import SimulatedCellSpec
from instruments.sim.layouts import DEFAULT_DRIVERS, bench_config
from scripted import stage


def cell_with(**limits):
    cell = example_cell()
    return cell.model_copy(update={"limits": cell.limits.model_copy(update=limits)})


class Rig:
    """`soc` is the simulated cell's; it is also stated to the run unless `initial_soc` says otherwise."""

    def __init__(
        self, db, sequence, *, soc=0.6, drivers=DEFAULT_DRIVERS, channels=1, simulated=None, **order
    ):
        order = {"bench": bench_config(drivers, channels), "initial_soc": soc, "prepare": False} | order
        planned = plan(Order(sequence=sequence, db=db, **order))
        self.db = db
        self.plan, self.clock, self.simulator = stage(planned, simulated or SimulatedCellSpec(soc=soc))
        self.session = Session(self.plan)
        self.cell = next(iter(self.simulator.cells.values()))
        self.history = self.cell.record()
        self.at = self.clock.at

    def request(self, time_s, request, channel="main"):
        self.at(time_s, lambda: self.session.request(channel, request, "a test"))

    def inject(self, time_s, instrument, fault, duration_s=None):
        self.at(time_s, lambda: self.simulator.instruments[instrument].inject(fault, duration_s))

    def run(self, observers=()):
        """Why the first run ended. However it did, the bench must be safe."""
        with Store(self.db, create=True) as store:
            self.ended = self.session.run(store, observers)
            self.record = store.run(self.ended[0].run.number)
            self.samples = store.samples(self.record)
            self.steps = store.steps(self.record)
            self.events = store.events(self.record)
        assert not any(cell.overlapped for cell in self.simulator.cells.values())
        assert self.session.troubles or not self.simulator.outputs_on()
        return self.ended[0].stop

    def lose_the_pc(self, time_s, for_s):
        """Runs until the controller and its guardian vanish, with nothing switched off."""
        self.request(time_s, "stop")
        with (
            patch.object(RunLoop, "_finish", AsyncMock(side_effect=lambda ending: ending)),
            patch.object(Rack, "all_off", AsyncMock(return_value=[])),
            patch("bench.control.station.Station._keep_switching_off", AsyncMock()),
            Store(self.db, create=True) as store,
        ):
            self.session.run(store)
        self.clock.advance(for_s)

    def resume(self, accept_voltage=False):
        """On the same simulated bench."""
        with Store(self.db) as store:
            planned = plan_resumption(store, [1], None, accept_voltage)
        self.session = Session(dataclasses.replace(planned, clock=self.clock, simulator=self.simulator))
        return self.run()

    def of_step(self, number, column):
        return getattr(self.samples, column)[self.samples.step_count == number]

    def seconds_under_current(self):
        time_s, _, current_a, _ = np.array(self.history).T
        return np.diff(time_s)[np.abs(current_a[:-1]) > 0.01].sum()

    def last_current_s(self):
        """The clock's time at which current last stopped."""
        time_s, _, current_a, _ = np.array(self.history).T
        return time_s[np.flatnonzero(np.abs(current_a) > 0.01)[-1] + 1]
