"""Choosing how each input is scaled, from its range in the training runs."""

from collections.abc import Sequence

import numpy as np

from estimators.base import Floats
from estimators.networks.examples import Recording
from estimators.networks.network import Input, Network, Range, Signal
from estimators.networks.signals import settled

MIN_TEMPERATURE_SPAN_C = 20.0
"""Stretched to [-1, 1], a few degrees of self-heating would serve the network as a clock."""
INHERITED_REACH = 4.0
INHERITED_SHRINKAGE = 10.0


def range_of(arrays: Sequence[Floats]) -> Range:
    values = np.concatenate(arrays)
    return Range(low=float(np.nanmin(values)), high=float(np.nanmax(values)))


def new_inputs(names: Sequence[Signal], recordings: Sequence[Recording]) -> list[Input]:
    """Leaves out a signal that no run has measured."""
    runs = [each.signals() for each in recordings]
    settled_runs = [settled(run, each.sums) for run, each in zip(runs, recordings, strict=True)]
    capacity_ah = max(each.capacity_ah for each in recordings)
    least_spans = {"v": 0.1, "a": capacity_ah / 2, "ah": capacity_ah / 10, "c": MIN_TEMPERATURE_SPAN_C}
    inputs = []
    for name in names:
        if any(np.isfinite(run[name]).any() for run in runs):
            seen = range_of([run[name] for run in runs])
            unit = name.rpartition("_")[2]
            centre, half_span = (seen.low + seen.high) / 2, max(seen.high - seen.low, least_spans[unit]) / 2
            if any(len(run[name]) for run in settled_runs):
                seen = range_of([run[name] for run in settled_runs])
            inputs.append(Input(name=name, low=seen.low, high=seen.high, centre=centre, half_span=half_span))
    return inputs


def inherited_inputs(parent: Network, recordings: Sequence[Recording]) -> list[Input]:
    """The new runs' ranges with the parent's scaling, which its weights depend on, wherever that suits."""
    fresh = {each.name: each for each in new_inputs([each.name for each in parent.inputs], recordings)}
    return [_inherit(old, fresh.get(old.name, old)) for old in parent.inputs]


def _inherit(old: Input, new: Input) -> Input:
    reach = max(abs(new.low - old.centre), abs(new.high - old.centre)) / old.half_span
    other_size = reach > INHERITED_REACH or old.half_span > INHERITED_SHRINKAGE * new.half_span
    if other_size or old.low == old.high:
        return new
    return old.model_copy(update={"low": new.low, "high": new.high})
