"""The leakage experiment, against three-level transmons in the laboratory's frame."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.faults import misses
from benchmarks.trust import attempts_on
from qspe.schemas.config import Config
from qspe_core import measure
from qspe_core.counts import total_shots
from qspe_core.designs.leakage import LeakageDesign
from qspe_core.fit.leakage.estimation import estimate_leakage
from qspe_core.fit.trust import Quality
from qspe_core.model.leakage import Losses, partner_stays
from qspe_core.pairs import Pair
from tests.labs.transmons import QUBITS, SURROUNDINGS, leak_at_plain_step, transmons


def leakage_of(lab, **design):
    counts = measure(lab, *QUBITS, LeakageDesign(**design))
    assert 99_000 < total_shots(counts) <= 100_000
    return estimate_leakage(counts)


def test_the_peak_has_the_papers_height():
    depths = np.array([1, 10, 25])
    stays = partner_stays(0.03, np.zeros((2, 3)), depths, Losses(0, 0, 0, 0))
    assert 1 - stays == pytest.approx(np.sin(depths * 0.03) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("leakage", "leaking", "adaptive", "share"),
    [(4e-4, 0, True, 0.09), (4e-3, 1, True, 0.05), (0.05, 0, True, 0.02), (2e-3, 1, False, 0.07)],
)
def test_it_is_found_on_either_qubit_with_two_levels(leakage, leaking, adaptive, share):
    labs = (transmons(seed, leakage=leakage, leaking=leaking)[0] for seed in range(5))
    every = [leakage_of(lab, adaptive=adaptive) for lab in labs]
    for found in every:
        assert [channel.found for channel in found.channels] == [not leaking, bool(leaking)]
        assert found.total.value == pytest.approx(leakage, abs=3 * found.total.std)
    assert np.median([found.total.std for found in every]) < share * leakage


@pytest.mark.slow
def test_a_partner_that_flips_back_does_not_make_it_read_low():
    def ratio(seed):
        lab = transmons(seed, leakage=3e-3)[0]
        pair, *rest = lab.pairs[QUBITS]
        lab.pairs[QUBITS] = replace(pair, depolarizing=8e-3), *rest
        return leakage_of(lab).total.value / 3e-3

    assert np.mean([ratio(seed) for seed in range(30)]) == pytest.approx(1, abs=0.02)


def test_the_least_depth_works():
    found = leakage_of(transmons(1, leakage=0.01)[0], max_depth=4).total
    assert found.value == pytest.approx(0.01, abs=3 * found.std)
    assert found.std < 0.002


def test_errors_of_the_pulses_do_not_pass_for_leakage():
    found = leakage_of(transmons(2, over_rotation=0.02, **SURROUNDINGS)[0])
    assert not any(channel.found for channel in found.channels)
    assert found.total.value < 5e-5 and found.total.value <= 2 * found.total.std


@pytest.mark.parametrize(("leakage", "over_rotation"), [(5e-3, 0.2), (0.03, 0.2), (0.08, 0.06)])
def test_a_peak_that_bad_pulses_distort_is_refused(leakage, over_rotation):
    lab = transmons(2, over_rotation=over_rotation, leakage=leakage)[0]
    with pytest.raises(ValueError, match=r"π pulses do not bring qubit a back|miss the model"):
        Quality.of(leakage_of(lab)).check()


def test_three_levels_find_a_leak_that_two_only_bound():
    two, three = (leakage_of(transmons(3, leakage=2e-5, reads_level_2=x)[0]) for x in (False, True))
    assert three.channels[0].found and not two.channels[0].found
    assert three.total.std < two.total.std / 2
    assert all(abs(each.total.value - 2e-5) < 3 * each.total.std for each in (two, three))


@pytest.mark.parametrize("step", [0.26, -0.26])
def test_a_leak_near_its_peak_does_not_bias_the_angles(step):
    lab, truth = leak_at_plain_step(step, leakage=4e-3)
    config = Config(protocol={"design": "uniform", "phase_model_share": 0}, leakage={})
    attempts = attempts_on(lab, Pair.of(*QUBITS), config)
    errors = misses(attempts["gates"].result.row() | attempts["leakage"].result.row(), truth)
    assert all(abs(error) < 4 * std for error, std in errors.values())
    assert errors["phi"][1] < 2.5e-3
    # Left in, the pull would be five of those errors.
    pull = estimate_leakage(attempts["leakage"].counts).pull_on_phi
    assert pull(10).value == pytest.approx(np.copysign(0.0127, -step), rel=0.1)


def test_counts_that_cannot_show_a_leak_give_no_estimate():
    counts = measure(transmons()[0], *QUBITS, LeakageDesign(shots=10_000, adaptive=False))
    with pytest.raises(ValueError, match="do not keep"):
        estimate_leakage([replace(count, outcomes=(count.shots, 0, 0, 0)) for count in counts])
    with pytest.raises(ValueError, match="too few axes"):
        estimate_leakage(counts[:30])
