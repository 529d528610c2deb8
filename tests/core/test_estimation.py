from dataclasses import replace
from math import pi
from pathlib import Path
from types import SimpleNamespace

import cirq
import numpy as np
import pyarrow.parquet as pq
import pytest

from qspe.store.counts import from_table
from qspe_core import Angles, PeakDesign, UniformDesign, measure
from qspe_core.batches import pack
from qspe_core.counts import Request
from qspe_core.fit.depolarizing import fit_decay
from qspe_core.pairs import Pair
from qspe_core.paper.formulas import FORMULAS
from qspe_core.sampling import BadResultError, run_on_cirq
from qspe_core.trains import Cycle
from tests.labs.measuring import calibrate, estimate
from tests.labs.pairs import NoisyPair, errors, random_gate, realistic_pair, rms


@pytest.mark.slow
def test_the_fit_meets_its_target_with_honest_errors():
    random = np.random.default_rng(0)
    pairs = [realistic_pair(random, random_gate(random)) for _ in range(30)]
    counts = [calibrate(pair, UniformDesign(frames="shared"), random) for pair in pairs]
    results = [estimate(measured) for measured in counts]
    misses = np.array([errors(r.angles, t.angles) for r, t in zip(results, pairs, strict=True)])
    assert rms(misses)[0] < 7e-4
    assert rms(misses / [result.std for result in results]) == pytest.approx(1, abs=0.4)
    assert np.mean([result.reduced_chi2 for result in results]) == pytest.approx(1, abs=0.1)
    rates = np.array([fit_decay(measured).rate for measured in counts])
    assert rms(rates / [pair.depolarizing for pair in pairs] - 1) < 0.15


def test_a_sampler_of_cirqs_own_gives_its_gate():
    truth = Angles(0.06, -0.09, 2.5, 0.07, pi - 0.1)

    class Miscalibrated(cirq.NoiseModel):
        def noisy_operation(self, op):
            return cirq.PhasedFSimGate(*truth).on(*op.qubits) if op.gate == cirq.CZ else op

    sampler = cirq.DensityMatrixSimulator(noise=Miscalibrated(), seed=0)
    result = estimate(measure(sampler, cirq.q(0), cirq.q(1), UniformDesign(max_depth=5)))
    assert np.all(abs(errors(result.angles, truth)) < 4 * np.array(result.std))
    assert result.std.theta < 1e-3


def test_the_fourier_estimator_is_corrected_for_readout_and_depolarizing():
    truth = Angles(0.01, 0.02, 1.0, 0, pi)
    pair = NoisyPair(truth, depolarizing=0.02, misread=((0.03, 0.1), (0.02, 0.06)))
    counts = calibrate(pair, UniformDesign(shots=20_000_000), np.random.default_rng(0))
    angles = estimate(counts, estimator="fourier").angles
    assert angles.theta == pytest.approx(0.01, rel=0.04)
    own = FORMULAS["fourier"](counts)
    assert own["zeta"] == pytest.approx(0.02, abs=0.02)
    assert own["chi"] == pytest.approx(1.0, abs=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("zeta", [0.1, -0.1])
def test_a_formulas_zeta_is_published_when_it_is_good(zeta):
    pair = NoisyPair(Angles(0.01, zeta, 1.0, 0.0, np.pi), 0.002)
    design = UniformDesign(shots=200_000_000, physical_z=True)
    counts = [  # A plain cycle in shared frames, as in an import of the paper's circuits.
        replace(count, setting=count.setting._replace(cycle=Cycle()))
        for count in calibrate(pair, design, np.random.default_rng(0))
    ]
    published = estimate(counts, estimator="fourier").angles.zeta
    assert published == pytest.approx(zeta, abs=0.01)
    assert published == pytest.approx(FORMULAS["fourier"](counts)["zeta"], abs=1e-12)


def test_the_fourier_error_bar_covers_its_bias():
    pair = NoisyPair(Angles(0.07, 0.02, 1.0, 0, pi))
    result = estimate(calibrate(pair, UniformDesign(), np.random.default_rng(0)), "cz", "fourier")
    assert 5e-3 < 0.07 - result.angles.theta < 2 * result.std.theta


def test_the_first_bit_is_the_first_qubits():
    counts = measure(cirq.Simulator(), cirq.q(0), cirq.q(1), UniformDesign(max_depth=2, shots=8000))
    read = {count.setting.prep: count.outcomes for count in counts[:4]}
    assert (read["basis_01"], read["basis_10"]) == ((0, 100, 0, 0), (0, 0, 100, 0))


def test_each_gate_is_followed_by_exp_i_omega_z_on_the_first_qubit():
    setting = UniformDesign()([])[0].setting._replace(depth=1, omega=0.3)
    (batch,) = pack({Pair("q0", "q1"): [Request(setting, 1)]}, "cz")
    (turn,) = batch.circuit[-2].operations
    assert turn.qubits == (cirq.q(0),)
    assert cirq.allclose_up_to_global_phase(cirq.unitary(turn), np.diag(np.exp([0.3j, -0.3j])))


@pytest.mark.parametrize(
    ("bits", "message"),
    [
        ({}, "lacks the measurement key"),
        ({"pair0": np.zeros((4, 2))}, "has shape"),
        ({"pair0": np.full((5, 2), 3)}, "other than 0, 1 and 2"),
    ],
)
def test_a_bad_result_is_refused(bits, message):
    (batch,) = pack({Pair("q0", "q1"): [UniformDesign()([])[0]._replace(shots=5)]}, "cz")
    with pytest.raises(BadResultError, match=message):
        run_on_cirq(
            SimpleNamespace(run_sweep=lambda *_: [cirq.ResultDict(measurements=bits)]), batch
        )


@pytest.mark.parametrize("estimator", ["fourier", "interval_counting"])
def test_a_faint_swap_does_not_spoil_the_published_zeta(estimator):
    random = np.random.default_rng(0)
    for _ in range(4):
        pair = realistic_pair(random, Angles(0.001, 0.05, 1, 0, np.pi))
        result = estimate(calibrate(pair, UniformDesign(), random), "cz", estimator)
        assert result.angles.zeta == pytest.approx(0.05, abs=0.02)


def test_peak_differentiation_refuses_another_methods_circuits():
    random = np.random.default_rng(0)
    counts = calibrate(realistic_pair(random, Angles(0.008, phi=np.pi)), PeakDesign(), random)
    with pytest.raises(ValueError, match="needs peak circuits at depths"):
        estimate(counts, "cz", "peak_differentiation")


def test_the_peak_methods_refuse_a_wait():
    with pytest.raises(ValueError, match="not a wait"):
        PeakDesign("idle")


def test_a_swap_in_the_decays_circuits_is_no_disagreement():
    """The counts are virtual Willow's, of a healthy pair whose θ is 0.02469."""
    table = pq.read_table(Path(__file__).with_name("healthy-pair.parquet"))
    (counts,) = from_table(table, ["gates"])["gates"].values()
    found = estimate(counts)
    assert found.disagreement < 3
    assert found.angles.theta == pytest.approx(0.02469, abs=3 * found.std.theta)
