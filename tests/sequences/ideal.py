"""An ideal cell and control loop: a straight OCV line behind one resistor."""

import json
import math
from dataclasses import dataclass, field

from sequences.cell import CellSpec
from sequences.loading import from_document
from sequences.observations import Observation
from sequences.sequencer import Sequencer
from sequences.setpoints import Mode

CELL = CellSpec(2.5, 3.6, 4.2, 2.5, max_charge_current_a=3.0, max_discharge_current_a=10.0)
RESISTANCE_OHM = 0.03


def load(*steps, **options):
    return from_document({"steps": list(steps)}, CELL, name="test.toml", **options)


def step(entry, **options):
    return load(entry, **options).steps[0]


def seen(time_s, voltage_v=3.7, current_a=0.0, charge_ah=0.0, energy_wh=0.0, **others):
    return Observation(time_s, voltage_v, current_a, charge_ah, energy_wh, **others)


def started(*steps, first=None, **options):
    sequencer = Sequencer(load(*steps, **options))
    sequencer.observe(first or seen(0.0))
    return sequencer


def current_for(setpoint, ocv_v):
    if setpoint.mode is Mode.REST:
        return 0.0
    if setpoint.mode is Mode.VOLTAGE:
        current_a = (setpoint.value - ocv_v) / RESISTANCE_OHM
    elif setpoint.mode is Mode.POWER:
        current_a = (math.sqrt(ocv_v**2 + 4 * RESISTANCE_OHM * setpoint.value) - ocv_v) / (2 * RESISTANCE_OHM)
    elif setpoint.mode is Mode.RESISTANCE:
        current_a = ocv_v / (setpoint.value - RESISTANCE_OHM)
    else:
        current_a = setpoint.value
    if setpoint.clip and current_a > 0:
        current_a = max(0.0, min(current_a, (setpoint.max_voltage_v - ocv_v) / RESISTANCE_OHM))
    elif setpoint.clip:
        current_a = min(0.0, max(current_a, (setpoint.min_voltage_v - ocv_v) / RESISTANCE_OHM))
    return max(-setpoint.max_current_a, min(setpoint.max_current_a, current_a))


@dataclass
class Run:
    ends: list = field(default_factory=list)
    samples: list = field(default_factory=list)
    times_left_s: list = field(default_factory=list)


def play(sequence, soc=1.0, restart_at=()):
    """Runs to the end. At the samples in `restart_at`, a new sequencer takes over from the saved state."""
    run, sequencer = Run(), Sequencer(sequence)
    time_s = charge_ah = energy_wh = current_a = 0.0
    while True:
        now_soc = soc + charge_ah / sequence.cell.capacity_ah
        ocv_v = 2.5 + 1.7 * now_soc
        voltage_v, air_c = ocv_v + RESISTANCE_OHM * current_a, sequencer.chamber_c
        observation = Observation(time_s, voltage_v, current_a, charge_ah, energy_wh, now_soc, air_c, air_c)
        if end := sequencer.observe(observation):
            run.ends.append(end)
        if len(run.samples) in restart_at:
            saved = json.dumps(sequencer.state(), allow_nan=False)
            sequencer = Sequencer(type(sequence).from_json(json.loads(json.dumps(sequence.to_json()))))
            sequencer.restore(json.loads(saved))
        run.samples.append(observation)
        run.times_left_s.append(sequencer.time_left_s(observation))
        if sequencer.done:
            return run
        current_a = current_for(sequencer.setpoint(time_s), ocv_v)
        next_s = min(time_s + sequencer.step.period_s, sequencer.next_change_s(time_s))
        assert next_s > time_s
        charge_ah += current_a * (next_s - time_s) / 3600
        energy_wh += current_a * (ocv_v + RESISTANCE_OHM * current_a) * (next_s - time_s) / 3600
        time_s = next_s
