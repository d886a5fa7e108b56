"""What is checked before any current flows."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from bench.cell import Cell
from bench.control.job import Job
from bench.control.sample import Sample
from instruments.rack import Channel
from instruments.roles import Direction
from sequences.preview import Demand, preview
from sequences.steps import StepKind

_ROUNDING = 1 + 1e-6
_ABSENT_SHARE = 0.25
"""Of the lowest allowed voltage. Open leads read near zero."""
_LONG_STEP_SHARE = 0.1


@dataclass
class Findings:
    """What the checks found on one channel."""

    channel: str
    can_charge: bool
    can_discharge: bool
    refusals: list[str] = field(default_factory=list)
    """The sequence does not fit the cell or the bench."""
    faults: list[str] = field(default_factory=list)
    """The cell is not fit to start."""
    warnings: list[str] = field(default_factory=list)
    protections: list[str] = field(default_factory=list)
    duration_s: float | None = None
    throughput_ah: float | None = None
    voltage_v: float | None = None
    temperature_c: float | None = None
    ambient_c: float | None = None


def vet(channel: Channel, cell: Cell, jobs: Sequence[Job]) -> Findings:
    charging, discharging = channel.source.charging, channel.source.discharging
    findings = Findings(channel.name, bool(charging), bool(discharging), warnings=list(_gaps(channel)))
    for direction in filter(None, (charging, discharging)):
        findings.protections += [f"{direction.instrument}: {each}" for each in direction.protections]
        if not direction.protections:
            findings.warnings.append(
                f"NOTHING stops {direction.instrument} if this PC loses power or its link"
            )
        if cell.limits.max_voltage_v > direction.max_voltage_v:
            findings.refusals.append(
                f"{direction.instrument} is rated for only {direction.max_voltage_v:g} V"
            )
    anchored = any(job.initial_soc is not None or job.resumption is not None for job in jobs)
    for job in jobs:
        findings.warnings += job.warnings
        outlook = preview(job.sequence, initial_soc=job.initial_soc)
        findings.duration_s = (findings.duration_s or 0.0) + outlook.duration_s
        findings.throughput_ah = (findings.throughput_ah or 0.0) + outlook.throughput_ah
        for demand in outlook.steps:
            place = f"{job.sequence.name}, step {demand.step.step_id} ({demand.step.text})"
            causes = [*_beyond_cell(demand, job), *_beyond_bench(demand, channel)]
            if demand.needs_soc and not anchored:
                causes.append("it ends on SOC, so it needs a full charge before it, or --initial-soc")
            findings.refusals += [f"{place}: {cause}" for cause in causes]
            findings.warnings += [f"{place}: {doubt}" for doubt in _doubts(demand, cell)]
            findings.warnings += _too_slow(demand, channel)
            anchored |= job.is_full_charge(demand.step)
        if not anchored:
            findings.warnings.append("there is no reference SOC: it needs a full charge, or --initial-soc")
    for found in (findings.refusals, findings.warnings, findings.protections):
        found[:] = dict.fromkeys(found)
    return findings


def vet_cell(findings: Findings, cell: Cell, sample: Sample) -> None:
    _, voltage_v, _, findings.temperature_c, findings.ambient_c = sample
    findings.voltage_v, limits = voltage_v, cell.limits
    near_zero_v = _ABSENT_SHARE * limits.min_voltage_v
    if voltage_v is None:
        findings.faults.append(
            "nothing can measure the cell while the supply is off: add a load or a voltmeter"
        )
    elif voltage_v < -near_zero_v:
        findings.faults.append(f"the cell is reversed: it reads {voltage_v:.3f} V")
    elif voltage_v < near_zero_v:
        findings.faults.append(
            f"the cell is absent or reversed, or a lead is off: it reads {voltage_v:.3f} V"
        )
    elif not limits.min_voltage_v <= voltage_v <= limits.max_voltage_v:
        allowed = f"{limits.min_voltage_v:g} to {limits.max_voltage_v:g} V"
        findings.faults.append(f"the cell reads {voltage_v:.3f} V, outside its limits of {allowed}")
    if sample.temperature_c is not None and sample.temperature_c > limits.max_discharge_temperature_c:
        limit = f"max_discharge_temperature_c = {limits.max_discharge_temperature_c:g}"
        findings.faults.append(f"the cell is at {sample.temperature_c:.1f} °C, above {limit}")


def vet_shared_chamber(findings: Mapping[str, Findings], jobs: Mapping[str, Sequence[Job]]) -> None:
    """Every channel must ask for the same temperatures in the same order. One may finish early."""
    wishes = {name: _chamber_changes(queue) for name, queue in jobs.items()}
    leader = max(wishes, key=lambda name: len(wishes[name]))
    for name, wished in wishes.items():
        if wished != wishes[leader][: len(wished)]:
            findings[name].refusals.append(
                f"it shares a chamber with {leader}, and their soaks can never agree: "
                f"{_listed(wished)} against {_listed(wishes[leader])}"
            )
        elif wishes[leader] and not wished:
            findings[name].warnings.append(f"it has no soak, so {leader} waits for the chamber until it ends")
        low_c, high_c = jobs[name][0].cell.limits.temperature_range_c("discharge")
        # A cell stays in the chamber after its own test has ended.
        if beyond := [each for each in wishes[leader][len(wished) :] if not low_c <= each <= high_c]:
            findings[name].refusals.append(
                f"{leader} takes the chamber to {beyond[0]:g} °C, beyond this cell's limits"
            )


def _chamber_changes(jobs: Sequence[Job]) -> list[float]:
    soaks_c = itertools.chain.from_iterable(job.soaks_c() for job in jobs)
    return [value for value, _ in itertools.groupby(soaks_c)]


def _listed(temperatures_c: Sequence[float]) -> str:
    return ", ".join(f"{each:g}" for each in temperatures_c[:8]) + ", ..." * (len(temperatures_c) > 8) + " °C"


def _gaps(channel: Channel) -> Iterator[str]:
    if channel.source.charging is None:
        yield "no supply: this bench cannot charge, so use --no-prepare and --set regen=false"
    if channel.source.discharging is None:
        yield "no load: this bench cannot discharge"
    if channel.chamber is None:
        yield "no chamber: this bench cannot soak, and --temperature only labels a run"
    if channel.thermometer is None:
        guarded = "only the chamber's air is" if channel.chamber else "no temperature is"
        yield f"no thermometer: {guarded} held to the limits, and the cell's own heating goes unseen"


def _uses(demand: Demand) -> Iterator[tuple[str, float, float]]:
    if demand.charges:
        yield "charge", demand.max_charge_a, demand.max_charge_w
    if demand.discharges:
        yield "discharge", demand.max_discharge_a, demand.max_discharge_w


def _direction(channel: Channel, verb: str) -> Direction | None:
    return channel.source.charging if verb == "charge" else channel.source.discharging


def _beyond_cell(demand: Demand, job: Job) -> Iterator[str]:
    cell, step = job.cell, demand.step
    is_hold = step.kind is StepKind.VOLTAGE
    if (demand.charges or is_hold) and (demand.max_voltage_v or 0.0) > cell.charge_voltage_v * _ROUNDING:
        yield f"{demand.max_voltage_v:g} V is above the cell's charge_voltage_v = {cell.charge_voltage_v:g}"
    low_v = demand.min_voltage_v
    if (demand.discharges or is_hold) and low_v is not None and low_v * _ROUNDING < cell.cutoff_voltage_v:
        yield f"{low_v:g} V is below the cell's cutoff_voltage_v = {cell.cutoff_voltage_v:g}"
    if (
        not (step.resting or step.capped or step.conditions)
        and step.duration_s > cell.limits.max_step_time_h * 3600
    ):
        yield f"it lasts longer than max_step_time_h = {cell.limits.max_step_time_h:g}"
    for verb, current_a, _ in _uses(demand):
        limit_a, limit_ah = getattr(cell.limits, f"max_{verb}_current_a"), getattr(cell, f"max_{verb}_ah")
        if current_a > limit_a * _ROUNDING:
            yield f"{current_a:.4g} A is above the cell's max_{verb}_current_a = {limit_a:g}"
        elif (moved_ah := _unbounded_ah(demand)) > limit_ah:
            yield f"it would {verb} {moved_ah:.3g} Ah with no end voltage, above max_{verb}_ah = {limit_ah:g}"
    stated_c = [] if job.sequence.temperature_c is None or step.preparing else [job.sequence.temperature_c]
    for verb, temperature_c in itertools.product(
        [use[0] for use in _uses(demand)] or ["discharge"], demand.chamber_c or stated_c
    ):
        low_c, high_c = cell.limits.temperature_range_c(verb)
        if temperature_c == high_c:
            yield f"{temperature_c:g} °C leaves no room below max_{verb}_temperature_c"
        elif not low_c <= temperature_c <= high_c:
            advice = "; --set regen=false leaves out the charging pulses" * (verb == "charge" and not is_hold)
            allowed = f"the cell's range for {verb}, {low_c:g} to {high_c:g} °C"
            yield f"{temperature_c:g} °C is outside {allowed}{advice}"


def _unbounded_ah(demand: Demand) -> float:
    """The charge that a constant current moves if only time can end it."""
    step = demand.step
    bound_v = demand.max_voltage_v if demand.charges else demand.min_voltage_v
    if step.kind is not StepKind.CURRENT or step.conditions or bound_v is not None:
        return 0.0
    return abs(step.value) * step.duration_s / 3600


def _beyond_bench(demand: Demand, channel: Channel) -> Iterator[str]:
    soak = demand.step.soak
    for verb, current_a, power_w in _uses(demand):
        direction = _direction(channel, verb)
        if direction is None:
            yield f"this bench cannot {verb} a cell"
        elif demand.step.kind is StepKind.VOLTAGE:
            continue  # A hold takes what the instrument can give.
        elif current_a > direction.max_current_a * _ROUNDING:
            yield f"{current_a:.4g} A is above {direction.instrument}'s {direction.max_current_a:g} A"
        elif power_w > direction.max_power_w * _ROUNDING:
            yield f"{power_w:.4g} W is above {direction.instrument}'s {direction.max_power_w:g} W"
        elif current_a < direction.current_resolution_a:
            yield f"{current_a:.3g} A is finer than {direction.instrument} can set"
    if soak and channel.chamber is None:
        yield "this bench has no chamber"
    elif (
        soak
        and channel.chamber
        and not channel.chamber.range_c[0] <= soak.temperature_c <= channel.chamber.range_c[1]
    ):
        yield "the chamber reaches only {:g} to {:g} °C".format(*channel.chamber.range_c)
    if demand.needs_temperature and channel.thermometer is None:
        yield "it ends on the cell's temperature, and this bench has no thermometer"


def _doubts(demand: Demand, cell: Cell) -> Iterator[str]:
    if _unbounded_ah(demand) > _LONG_STEP_SHARE * cell.capacity_ah:
        yield "it has no end voltage, so reaching the cell's would stop the test"
    if not demand.step.resting and demand.duration_s > cell.limits.max_step_time_h * 3600:
        yield f"it may run into max_step_time_h = {cell.limits.max_step_time_h:g}, which stops the test"
    if demand.step.kind is StepKind.PROFILE and demand.step.direction > 0:
        yield "this profile charges on the whole, because positive current charges"


def _too_slow(demand: Demand, channel: Channel) -> Iterator[str]:
    period_s = demand.step.period_s
    for direction in filter(None, (_direction(channel, verb) for verb, _, _ in _uses(demand))):
        slow = f"{direction.instrument} is too slow for a {period_s:g} s sample period"
        if direction.reading_period_s > period_s:
            yield f"{slow}: it gives a new reading every {direction.reading_period_s:g} s"
        elif direction.setting_time_s > period_s:
            yield f"{slow}: a new setpoint takes it {direction.setting_time_s:g} s"
    if channel.voltmeter and not demand.step.resting and channel.voltmeter.reading_period_s > period_s:
        yield f"the voltmeter is too slow for a {period_s:g} s sample period"
