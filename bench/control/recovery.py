"""Putting an interrupted run back where it was, with the charge that flowed in the gap counted."""

from typing import NamedTuple

from bench.cell import Cell
from bench.control.counter import Counter
from bench.control.job import Checkpoint, Resumption
from bench.control.loop import RunLoop
from bench.wording import duration
from db.records import RunBatch
from db.store import Store
from instruments.rack import ChannelOff

PLAUSIBLE_V = 0.1
_RELAXATION = 3.0
"""A cell's slow polarisation can be a few times what a step of current shows."""
_KNEE_SHARE = 0.25
_STEEPEST_WINDOWS = 10.0
"""By how many voltage windows a whole capacity would move the voltage, at the curve's steep ends."""
_UNCERTAIN_SHARE = 0.005
"""Of the capacity. With more doubt than this about the gap's charge, the reference is given up."""


class _Flow(NamedTuple):
    """What an output that was left on did in the gap."""

    duration_s: float
    current_a: float
    doubt_ah: float


def note_found(store: Store, resumption: Resumption, found: ChannelOff, unix_time_s: float) -> None:
    """Stored at once, because connecting has switched the evidence off, and this resume may be refused."""
    if found.was_on:
        resumption.checkpoint["found_on"] = (unix_time_s, found.current_a)
        store.append([RunBatch(resumption.run.number, checkpoint=resumption.checkpoint)])


def _flow(checkpoint: Checkpoint) -> _Flow:
    if "found_on" not in checkpoint:
        return _Flow(0.0, 0.0, 0.0)
    off_at, found_a = checkpoint["found_on"]
    duration_s, driven_a = max(0.0, off_at - checkpoint["unix_time_s"]), checkpoint["driven_a"]
    found_a = driven_a if found_a is None else found_a
    # A source may have tapered at its voltage limit. The larger current never lets charge go through twice.
    return _Flow(duration_s, max(found_a, driven_a, key=abs), abs(found_a - driven_a) * duration_s / 3600)


def doubt_about(cell: Cell, checkpoint: Checkpoint, voltage_v: float) -> str | None:
    """Why this may not be the cell, or the charge, that the run left off with."""
    last_v, flow = checkpoint["voltage_v"], _flow(checkpoint)
    if last_v is None:
        return None
    window_v = cell.charge_voltage_v - cell.cutoff_voltage_v
    moved_v = _STEEPEST_WINDOWS * window_v * flow.current_a * flow.duration_s / 3600 / cell.capacity_ah
    expected_v = last_v, last_v - _RELAXATION * checkpoint["polarisation_v"], last_v + moved_v
    low_v, high_v = min(expected_v) - PLAUSIBLE_V, max(expected_v) + PLAUSIBLE_V
    if last_v < cell.nominal_voltage_v - _KNEE_SHARE * (cell.nominal_voltage_v - cell.cutoff_voltage_v):
        high_v = max(high_v, cell.nominal_voltage_v)  # A nearly empty cell recovers a long way.
    if low_v <= voltage_v <= high_v:
        return None
    return (
        f"the cell reads {voltage_v:.3f} V, but the run left off at {last_v:.3f} V. It may be another "
        "cell, or charge has flowed that the step would put through again; --accept-voltage goes on even so"
    )


def restore(loop: RunLoop, cell: Cell, checkpoint: Checkpoint, now: float, is_plausible: bool) -> None:
    """`now` is a Unix time."""
    time_s, flow = checkpoint["time_s"], _flow(checkpoint)
    gap_s = max(now - checkpoint["unix_time_s"], flow.duration_s)
    loop.sequencer.restore(checkpoint["sequencer"])
    loop.timeline.origin_s -= time_s + gap_s
    loop.timeline.held_for_s = time_s - checkpoint["sequence_time_s"]
    loop.timeline.hold(time_s + flow.duration_s)
    loop.conditioning.return_to(checkpoint["chamber_c"])
    loop.logbook.journal.main_from_index = checkpoint["main_from_index"]
    if loop.sequencer.step_count:
        loop.logbook.begin_step(checkpoint["step_start_s"])

    counter = loop.counter
    vars(counter).update(checkpoint["counter"], current_a=None)
    is_known = is_plausible and flow.doubt_ah <= _UNCERTAIN_SHARE * cell.capacity_ah
    moved_ah = _count_gap(counter, flow, time_s, gap_s, is_known)
    if not is_known:
        charge = "its charge is unknown, so there is no reference SOC until the next full charge"
    elif flow.duration_s:
        charge = f"{moved_ah:+.5f} Ah flowed in its first {flow.duration_s:.1f} s, and is counted"
    elif checkpoint["driven_a"]:
        charge = "nothing recorded when the outputs went off, so charge that flowed in it is not counted"
    else:
        charge = "no current flowed in it"
    text = f"resumed after a gap of {duration(gap_s)} from {duration(time_s)}; {charge}"
    loop.logbook.note("warning", "gap", text)


def _count_gap(counter: Counter, flow: _Flow, time_s: float, gap_s: float, is_known: bool) -> float:
    before_ah, soc, flowed_s = counter.charge_ah, counter.soc, flow.duration_s
    if not is_known and flow.current_a:  # The most that the cell can have taken or given.
        room = 1.0 if soc is None else max(0.0, 1 - soc if flow.current_a > 0 else soc)
        flowed_s = min(flowed_s, room * counter.capacity_ah * 3600 / abs(flow.current_a))
    counter.add_change(flow.current_a, time_s + flowed_s, time_s + gap_s)
    if not is_known:
        counter.empty_at_ah = None
        counter.lowest_ah = counter.highest_ah = counter.charge_ah
    return counter.charge_ah - before_ah
