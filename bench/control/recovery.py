"""Putting an interrupted run back where it was, with the charge that flowed in the gap counted."""

from bench.cell import Cell
from bench.control.job import Checkpoint
from bench.control.loop import RunLoop
from bench.wording import duration
from instruments.rack import ChannelOff

PLAUSIBLE_V = 0.1
_RELAXATION = 3.0
"""A cell's slow polarisation can be a few times what a step of current shows."""
_KNEE_SHARE = 0.25


def doubt_about(cell: Cell, checkpoint: Checkpoint, voltage_v: float) -> str | None:
    """Why this may not be the cell, or the charge, that the run left off with."""
    last_v = checkpoint["voltage_v"]
    if last_v is None:
        return None
    relaxed_v = last_v - _RELAXATION * checkpoint["polarisation_v"]
    low_v, high_v = min(last_v, relaxed_v) - PLAUSIBLE_V, max(last_v, relaxed_v) + PLAUSIBLE_V
    if last_v < cell.nominal_voltage_v - _KNEE_SHARE * (cell.nominal_voltage_v - cell.cutoff_voltage_v):
        high_v = max(high_v, cell.nominal_voltage_v)  # A nearly empty cell recovers a long way.
    if low_v <= voltage_v <= high_v:
        return None
    return (
        f"the cell reads {voltage_v:.3f} V, but the run left off at {last_v:.3f} V and expects "
        f"{low_v:.2f} to {high_v:.2f} V; if it is the same cell, untouched, pass --accept-voltage"
    )


def restore(loop: RunLoop, checkpoint: Checkpoint, found: ChannelOff, found_at: float, now: float) -> None:
    """`found` is what connecting saw at the Unix time `found_at`."""
    time_s, left_at = checkpoint["time_s"], checkpoint["unix_time_s"]
    driven_a, flowed_s = checkpoint["driven_a"], 0.0
    found_on = checkpoint.get("found_on") or ((found_at, found.current_a) if found.was_on else None)
    if found_on:
        flowed_s = max(0.0, found_on[0] - left_at)
        driven_a = driven_a if found_on[1] is None else found_on[1]
    gap_s = max(now - left_at, flowed_s)

    counter = loop.counter
    vars(counter).update(checkpoint["counter"], current_a=None)
    before_ah = counter.charge_ah
    counter.add_change(driven_a, time_s + flowed_s, time_s + gap_s)
    loop.sequencer.restore(checkpoint["sequencer"])
    timeline = loop.timeline
    timeline.origin_s -= time_s + gap_s
    timeline.held_for_s = time_s - checkpoint["sequence_time_s"]
    timeline.hold(time_s + flowed_s)
    loop.conditioning.return_to(checkpoint["chamber_c"])

    logbook = loop.logbook
    logbook.journal.main_from_index = checkpoint["main_from_index"]
    if loop.sequencer.step_count:
        logbook.begin_step(checkpoint["step_start_s"])
    if found_on:
        flow = f"{counter.charge_ah - before_ah:+.5f} Ah flowed in its first {flowed_s:.1f} s, and is counted"
    elif checkpoint["driven_a"]:
        flow = "nothing recorded when the outputs went off, so charge that flowed in it is not counted"
    else:
        flow = "no current flowed in it"
    logbook.note(
        "warning", "gap", f"resumed after a gap of {duration(gap_s)} from {duration(time_s)}; {flow}"
    )
