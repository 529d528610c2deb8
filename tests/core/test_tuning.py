"""The search for a pulse's best knobs, on errors that are drawn without running circuits."""

from itertools import product

import numpy as np
import pytest

from qspe_core.tuning.tuner import Trial, Tuner
from tests.labs.knobs import Pulse

STDS, SIZES = np.array([4e-4, 4e-3, 1.1e-3]), (True, False, True)


def tuned(pulse, random, bounds=(-20, 20), earlier=(), usable=lambda steps: True, taken=np.array):
    """The pulse is left at the best knobs. Returns the trials."""

    def trial(steps):
        pulse.steps = steps
        swap, phi, leak = pulse.amplitudes() + random.normal(0, STDS)
        return Trial(steps, np.array([abs(swap), phi.real, abs(leak)]), STDS)

    trials = [trial(np.zeros(len(pulse.best)))]
    tuner = Tuner(trials[0], tuple(edge + trials[0].knobs for edge in bounds), SIZES, 1e-5, earlier)
    while len(trials) < 4 * (len(pulse.best) + 1) and (steps := tuner.ask()) is not None:
        reach = max(1, *(abs(each.knobs).max() for each in trials))
        assert max(bounds[0], -2 * reach) <= steps.min() <= steps.max() <= min(bounds[1], 2 * reach)
        trials.append(trial(taken(steps)))
        tuner.tell(trials[-1] if usable(steps) else None)
    pulse.steps = tuner.proposal()
    return trials


@pytest.mark.slow
@pytest.mark.parametrize("knobs", [2, 3])
def test_it_finds_the_zero_and_is_quicker_the_next_time(knobs):
    random, lengths = np.random.default_rng(0), []
    for _ in range(3):
        first = tuned(pulse := Pulse(random, knobs), random)
        assert pulse.infidelity < 2e-5
        pulse.best += random.uniform(-1, 1, knobs)
        lengths.append([len(first), len(tuned(pulse, random, earlier=[first]))])
        assert pulse.infidelity < 2e-5
    assert np.diff(np.sum(lengths, axis=0)) < 0


def test_it_forgets_what_no_longer_holds():
    random = np.random.default_rng(0)
    other = tuned(Pulse(random, 3), random)
    tuned(pulse := Pulse(random, 3), random, earlier=[other])
    assert pulse.infidelity < 2e-5


def test_it_does_its_best_within_the_range_and_where_the_gate_works():
    random = np.random.default_rng(0)
    pulse = Pulse(random, 1)
    pulse.best[:] = 2.5
    tuned(pulse, random, bounds=(-5, 1.5))
    assert pulse.steps == pytest.approx(1.5)
    pulse.best[:] = -2
    tuned(pulse, random, usable=lambda steps: steps[0] < 0.5)
    assert pulse.infidelity < 2e-5


def test_a_knob_that_does_nothing_stays():
    random = np.random.default_rng(0)
    for _ in range(3):
        pulse = Pulse(random, 2)
        pulse.mix[:, 1] = pulse.bend[:, 1] = pulse.bend[:, :, 1] = 0
        tuned(pulse, random)
        assert (pulse.infidelity < 2e-5, pulse.steps[1]) == (True, 0)


def test_a_knob_that_the_device_rounds_ends_on_the_best_point_of_its_grid():
    random = np.random.default_rng(0)
    for _ in range(4):
        pulse = Pulse(random, 2)
        tuned(pulse, random, taken=lambda steps: np.array([steps[0], steps[1].round()]))
        assert pulse.steps[1] == pytest.approx(round(pulse.steps[1]))
        found, errors = pulse.infidelity, []
        for pulse.steps in map(np.array, product(np.arange(-6, 6, 0.02), range(-6, 7))):
            errors.append(pulse.infidelity)
        assert found < 1.5 * min(errors) + 1e-5


def test_a_failed_trial_walls_off_only_the_knob_that_went_too_far():
    random = np.random.default_rng(0)
    pulse = Pulse(random, 2)
    pulse.best[:] = 4, 0.2
    tuned(pulse, random, usable=lambda steps: steps[1] < 0.9)
    assert pulse.infidelity < 2e-5
