"""The simulated cell's physics."""

import itertools
import math

import pytest

from instruments.errors import BenchFileError
from instruments.roles import Drive, Envelope
from instruments.sim.cell import SimulatedCell, SimulatedCellSpec
from tests.instruments.harness import WIDE_ENVELOPE, rig

PAIR = ("siglent-sdl1000x", "rigol-dp800")


def cell(**spec):
    return SimulatedCell(SimulatedCellSpec(**spec))


def discharged_ah(current_a, temperature_c, **spec):
    it = cell(soc=1.0, temperature_c=temperature_c, **spec)
    while it.voltage_v(-current_a) > 2.5:
        it.step(5 / current_a, -current_a, temperature_c)
    return -it.charge_ah


@pytest.mark.parametrize(
    "spec", [{}, {"capacity_ah": 5.0}, {"capacity_ah": 1.1, "min_voltage_v": 2.0, "max_voltage_v": 3.6}]
)
def test_a_cccv_charge_to_c20_ends_full(spec):
    bench = rig(PAIR, soc=0.7, **spec)
    capacity_ah, full_v = spec.get("capacity_ah", 2.5), spec.get("max_voltage_v", 4.2)

    async def scenario():
        await bench.source.apply(Drive(capacity_ah, full_v))
        while bench.cell.current_a > capacity_ah / 20:
            await bench.clock.sleep(5)

    bench.run(scenario, Envelope(1.9, full_v + 0.05, capacity_ah, capacity_ah))
    assert bench.cell.soc == pytest.approx(1.0, abs=0.005)


def test_charge_is_exact_however_seldom_it_is_looked_at():
    bench = rig(PAIR)

    async def scenario():
        await bench.source.apply(Drive(-2.0, 2.5))
        before_ah = bench.cell.charge_ah
        await bench.clock.sleep(1234.5)
        return bench.cell.charge_ah - before_ah

    assert bench.run(scenario, WIDE_ENVELOPE) == pytest.approx(-2.0 * 1234.5 / 3600, rel=1e-9)


def test_usable_capacity_falls_with_rate_cold_and_age():
    slow, warm, mild, cold = (
        discharged_ah(*case) for case in ((0.125, 25), (2.5, 45), (2.5, 25), (2.5, -20))
    )
    assert slow == pytest.approx(2.5, rel=0.005)
    assert slow > warm > mild > cold > 0.7 * 2.5
    assert discharged_ah(0.125, 25, health=0.8) == pytest.approx(2.0, rel=0.007)


def test_the_rest_voltage_rises_smoothly_past_both_ends():
    voltages = [cell(soc=percent / 100).voltage_v(0) for percent in range(-10, 121)]
    assert all(0 < after - before < 0.3 for before, after in itertools.pairwise(voltages))


def test_resistance_falls_with_current_and_temperature():
    def resistance_ohm(current_a, temperature_c):
        it = cell(temperature_c=temperature_c)
        return (it.voltage_v(current_a) - it.voltage_v(0)) / current_a

    assert resistance_ohm(-0.1, -20) > 1.5 * resistance_ohm(-5, -20) > 3 * resistance_ohm(-5, 25)


def test_the_rest_voltage_remembers_the_last_direction():
    def rested_v(start_soc, current_a):
        it = cell(soc=start_soc)
        for duration_s, flowing_a in ((720, current_a), (1e5, 0)):
            it.step(duration_s, flowing_a, 25)
        assert it.soc == pytest.approx(0.5)
        return it.voltage_v(0)

    assert 0.005 < rested_v(0.3, 2.5) - rested_v(0.7, -2.5) < 0.02


def test_current_and_an_internal_short_heat_the_cell():
    bench = rig(PAIR)

    async def scenario():
        await bench.source.apply(Drive(-5.0, 2.5))
        await bench.clock.sleep(600)
        assert 30 < bench.cell.temperature_c < 40
        await bench.source.off()
        bench.cell.heat(5)
        await bench.clock.sleep(7200)

    bench.run(scenario, WIDE_ENVELOPE)
    assert bench.cell.temperature_c == pytest.approx(25 + 5 * 8, abs=0.01)


def test_one_seed_gives_the_same_readings():
    def reading(seed):
        bench = rig(PAIR, seed=seed)
        return bench.run(bench.source.measure)

    assert reading(1) == reading(1) != reading(2)


@pytest.mark.parametrize("spec", [{"soc": 80}, {"soc": math.nan}, {"capacity_ah": 0}, {"min_voltage_v": 5}])
def test_an_impossible_cell_is_refused(spec):
    with pytest.raises(BenchFileError, match=next(iter(spec))):
        SimulatedCellSpec(**spec)
