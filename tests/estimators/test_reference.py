import numpy as np
import pytest

from estimators.errors import EstimatorError
from estimators.reference import counted_charge_ah, reference_soc

CAPACITY_AH = 2.0


def stretch(seconds, current_a, voltage_v):
    """Samples 10 s apart, going from the first value of a pair to the second."""
    return np.array(
        [np.linspace(*np.broadcast_to(ends, 2), seconds // 10) for ends in (current_a, voltage_v)]
    )


def charge(top_v=4.2, end_a=0.05):
    return [stretch(1800, 1.0, (top_v - 0.4, top_v)), stretch(1200, (1.0, end_a), top_v)]


def discharge(top_v=4.2):
    """A rest, then 0.4 Ah."""
    return [stretch(600, 0.0, top_v - 0.02), stretch(1440, -1.0, (top_v - 0.1, top_v - 0.35))]


def reference(*stretches, counter=None, **more):
    current_a, voltage_v = np.hstack(stretches)
    time_s = 10.0 * np.arange(len(current_a))
    return reference_soc(time_s, current_a, voltage_v, counter, CAPACITY_AH, **more)


@pytest.mark.parametrize("top_v", [3.6, 4.2, 4.35])
def test_a_taper_is_full_and_the_count_runs_both_ways_from_it(top_v):
    found = reference(*charge(top_v), *discharge(top_v))
    assert found.anchor == f"full charge to {top_v:.2f} V at 2990 s"
    assert found.soc[-1] == pytest.approx(0.8)
    assert found.soc[0] == pytest.approx(1 - (1790 + 1200 * 0.525) / 7200)


def test_noise_and_lost_readings_do_not_hide_a_taper():
    log = np.hstack([*charge(), *discharge()])
    log += np.random.default_rng(0).normal(size=log.shape) * [[0.001], [0.003]]
    log[0, 250], log[1, 280:290] = np.nan, np.nan
    assert reference(log).soc[-1] == pytest.approx(0.8, abs=0.001)


@pytest.mark.parametrize(
    "stretches",
    [
        pytest.param(charge()[:1], id="no hold"),
        pytest.param(charge(end_a=0.5), id="hold cut short"),
        pytest.param(charge(3.9), id="storage voltage"),
        pytest.param([*discharge(), *charge(4.1)], id="below a voltage seen at rest"),
        pytest.param([stretch(3600, 0.1, (3.300, 3.305))], id="slow charge on a plateau"),
        pytest.param([stretch(30, (1.0, 0.05), 4.2), *discharge()], id="clipped regeneration"),
    ],
)
def test_what_is_not_a_full_charge_gives_no_reference(stretches):
    found = reference(*stretches)
    assert found.soc is None
    assert "--initial-soc" in found.anchor


def test_a_stated_charge_voltage_settles_what_is_full():
    assert reference(*charge(3.9), charge_voltage_v=3.9).soc[-1] == pytest.approx(1)
    assert reference(*charge(4.1), charge_voltage_v=4.2).soc is None


def test_a_run_that_begins_at_its_top_voltage_gets_a_suggestion_but_no_guess():
    found = reference(*discharge())
    assert found.soc is None
    assert "4.18 V: if the cell was full, give --initial-soc 1" in found.anchor


def test_a_stated_start_holds_until_a_full_charge_and_each_one_resets_the_count():
    found = reference(*discharge(), *charge(), *discharge(), *charge(), *discharge(), initial_soc=0.1)
    assert found.soc[[0, 203, 707, -1]] == pytest.approx([0.1, -0.1, 0.8, 0.8])
    assert found.anchor.startswith("stated initial SOC of 0.1, then full charge")


def test_the_cyclers_counter_wins_and_its_gaps_are_integrated():
    time_s, current_a = np.array([0.0, 3600, 7200, 10_800]), np.array([0.0, -0.1, -0.1, -0.1])
    counter_ah = np.array([1.7, 1.2, np.nan, 0.5])
    assert counted_charge_ah(time_s, current_a, counter_ah) == pytest.approx([0, -0.5, -0.6, -1.2])
    found = reference_soc(time_s, current_a, [4.0] * 4, counter_ah, CAPACITY_AH, 1.0)
    assert found.soc == pytest.approx([1, 0.75, 0.7, 0.4])


@pytest.mark.parametrize(("capacity_ah", "initial_soc"), [(0, 1), (np.nan, 1), (2, 80), (2, np.nan)])
def test_impossible_numbers_are_refused(capacity_ah, initial_soc):
    with pytest.raises(EstimatorError):
        reference_soc([0], [0], [4], None, capacity_ah, initial_soc)


def test_a_log_with_no_readings_has_no_reference():
    assert reference_soc([], [], [], None, 2.0).soc is None
    assert reference_soc([0.0], [np.nan], [np.nan], None, 2.0).soc is None
