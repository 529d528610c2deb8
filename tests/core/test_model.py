"""The fast model against its plain reference, and the reference against Cirq."""

import cirq
import numpy as np
import pytest

from qspe_core import Angles, Count, UniformDesign
from qspe_core.batches import pack
from qspe_core.circuits import Pulses
from qspe_core.counts import Request
from qspe_core.fit.gate.likelihood import Likelihood
from qspe_core.model import parameters as p
from qspe_core.model import reference
from qspe_core.model.forward import Model
from qspe_core.model.gate import from_angles, gate_in, has_survival
from qspe_core.model.ideal import Ideal
from qspe_core.model.jitter import Jitter
from qspe_core.pairs import Pair
from qspe_core.trains import CUSTOM, Cycle, Train

GATE = Angles(0.3, 0.2, 1.0, -0.4, 3.0)
FIRST, SECOND, FINAL = Pulses(1, 2, 1.5, -1), Pulses(0.4, 1, 2, 3), Pulses(1.2, -2, 0.9, 0.5)
TAGGED, UNAMPLIFIED = Cycle("pulses", tagged=True, shared=False), Cycle("idle", shared=False)
ENTANGLED = Train("qspe", "plus", FIRST, SECOND, 0.3, 3, 0.7, FINAL)
PRODUCT = Train("ramsey", "+0", FIRST, depth=3, final=FINAL)
CIRCUITS = [
    *(ENTANGLED._replace(cycle=c) for c in (Cycle(), TAGGED, Cycle("pulses"), Cycle("z", True))),
    *(PRODUCT._replace(cycle=c) for c in (UNAMPLIFIED, Cycle("echo", shared=False), Cycle("echo"))),
    ENTANGLED._replace(cycle=TAGGED, depth=1, final=None),
    ENTANGLED._replace(cycle=TAGGED, final=Pulses(1.2, -2)),
    PRODUCT._replace(prep=CUSTOM, cycle=UNAMPLIFIED, lead=2, depth=2),
    Train("qspe", "plus_i", None, depth=2, omega=0.2),
    Train("readout", "basis_01", FIRST),
]
DRIFT = np.random.default_rng(1).uniform(-0.3, 0.3, (len(CIRCUITS), 3))
RATES = np.array([0.02, 0.002, 0.03, 0.04])


@pytest.fixture(params=[0, 0.2], ids=["repeats", "survival"])
def point(request):
    random = np.random.default_rng(0)
    point = from_angles(GATE, np.eye(4)) + 0.01 * random.random(p.SIZE)
    phases = p.indices(p.ENTANGLER_SWAP, p.UNAMPLIFIED_SWAP, p.START_PHASES, p.TAILS, *p.CIRCULAR)
    point[phases] = random.uniform(-0.3, 0.3, len(phases))
    point[p.SWAP_SQUARE] = request.param
    return point


def derivatives(function, at, step=1e-6):
    changes = [function(at + nudge) - function(at - nudge) for nudge in step * np.eye(len(at))]
    return np.moveaxis(changes, 0, -1) / (2 * step)


def by_reference(x, drift):
    rows = [None] * len(CIRCUITS) if drift is None else drift
    rates = x[p.SIZE :] if len(x) > p.SIZE else None
    each = zip(CIRCUITS, rows, strict=True)
    return np.array([reference.chances(s, x[: p.SIZE], shifts, rates) for s, shifts in each])


@pytest.mark.parametrize("drift", [None, DRIFT])
@pytest.mark.parametrize("rates", [None, RATES])
def test_the_fast_model_is_the_reference(point, drift, rates):
    x = point if rates is None else np.append(point, rates)
    assert Model(CIRCUITS)(point, drift, rates)[0] == pytest.approx(
        by_reference(x, drift), abs=1e-12
    )


@pytest.mark.parametrize("drift", [None, DRIFT])
def test_its_slopes_are_the_references_derivatives(point, drift):
    """Each parameter has a share in each direction, so a wrong slope shows in all."""
    slopes, directions = (
        Model(CIRCUITS)(point, drift)[1],
        np.random.default_rng(0).uniform(0.5, 1, (3, p.SIZE)),
    )
    directions[:, p.SWAP_SQUARE] *= has_survival(point)
    numeric = derivatives(
        lambda along: by_reference(point + along @ directions, drift), np.zeros(3)
    )
    assert slopes @ directions.T == pytest.approx(numeric, abs=3e-5)
    idle = np.flatnonzero(abs(slopes).max(axis=(0, 1)) < 1e-4)
    assert idle.tolist() == [p.SWAP_SQUARE] * (not has_survival(point))


def test_the_slopes_by_fast_jitter_are_the_references_derivatives(point):
    numeric = derivatives(lambda rates: by_reference(np.append(point, rates), DRIFT), RATES)
    assert Model(CIRCUITS)(point, DRIFT, RATES)[1][..., p.SIZE :] == pytest.approx(
        numeric, abs=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize(("swap_weight", "error"), [(0, 1e-6), (0.6, 1e-4)])
def test_the_slopes_by_its_weights_are_derivatives(point, swap_weight, error):
    """The slopes leave out that jitter of the swap has an axis, which turns with ζ."""
    model, weights = Model(CIRCUITS), np.array([0.5, 0.3, 0.4, swap_weight, 0.7])

    def averaged(weights):
        return Jitter(0.2, 3, weights).averaged(model, point, None)

    numeric = derivatives(lambda weights: averaged(weights)[0], weights)
    assert averaged(weights)[1][..., p.SIZE :] == pytest.approx(numeric, abs=error)
    assert abs(numeric).max(axis=(0, 1)).min() > 1e-3


def test_the_search_for_jitter_has_its_slopes_at_zero(point):
    def chances(weights):
        return Jitter(1, 3, weights).averaged(Model(CIRCUITS), point, None)[0]

    slopes = Likelihood([Count(s, (1, 0, 0, 0)) for s in CIRCUITS]).by_jitter(point)
    assert slopes == pytest.approx(derivatives(chances, np.zeros(5), 1e-4), abs=1e-4)


@pytest.mark.slow
def test_slow_jitter_is_the_mean_over_a_gaussian_zeta(point):
    zetas = np.linspace(-0.5, 0.5, 21)
    each = [by_reference(point, np.tile([zeta, 0, 0], (len(CIRCUITS), 1))) for zeta in zetas]
    mean = np.average(each, axis=0, weights=np.exp(-(zetas**2) / (2 * 0.1**2)))
    jitter = Jitter(2 * 3**2 * 0.1**2, 3, np.eye(5)[-1])
    assert jitter.averaged(Model(CIRCUITS), point, None)[0] == pytest.approx(mean, abs=1e-5)


@pytest.mark.parametrize("real_z", [False, True])
def test_the_reference_is_what_cirq_makes_of_the_circuits_that_are_sent(real_z):
    x = from_angles(GATE, np.eye(4))
    x[p.GATE.stop :], x[p.DEPOLARIZING] = 0, 0.05
    noisy = cirq.PhasedFSimGate(*GATE), cirq.depolarize(15 / 16 * 0.05, n_qubits=2)
    for setting, _ in UniformDesign(max_depth=3, frames="shared", physical_z=real_z)([])[::7]:
        if setting.cycle.is_unamplified:
            continue
        (batch,) = pack({Pair("q0", "q1"): [Request(setting, 1)]}, "cz")
        circuit = cirq.Circuit(
            [part.on(*op.qubits) for part in noisy] if op.gate == cirq.CZ else op.untagged
            for op in batch.circuit[:-1].all_operations()
        )
        state = cirq.final_density_matrix(circuit, dtype=np.complex128)
        assert reference.chances(setting, x) == pytest.approx(state.diagonal().real, abs=1e-4)


def test_the_closed_form_is_the_model_without_noise():
    settings = [setting for setting in CIRCUITS if setting.cycle == TAGGED]
    x = from_angles(GATE, np.eye(4))
    x[p.GATE.stop :], x[p.STEP], x[p.ENTANGLER_SWAP] = 0, 0.7, (0.1, 0)
    ideal = Ideal(settings, GATE._replace(theta=0.1, chi=0)).chances(gate_in(x, TAGGED), 0.7)
    assert ideal == pytest.approx(Model(settings)(x)[0], abs=1e-9)


@pytest.mark.parametrize("square", [1e-4, 1e-8, -1e-6])
def test_the_slopes_hold_for_a_faint_swap_and_past_none(square):
    """The fit's square can fall below zero, and its mean amplitude be longer than its root."""
    x = from_angles(GATE._replace(theta=0.002), np.eye(4))
    x[p.SWAP_SQUARE], x[p.STEP], x[p.UNAMPLIFIED_SWAP] = square, 1.2, (0.003, -0.001)
    model = Model([s for s in CIRCUITS if not s.cycle.shared])
    own = p.indices(p.BLOCK, p.UNAMPLIFIED_SWAP)
    numeric = derivatives(lambda y: model(x + y @ np.eye(p.SIZE)[own])[0], np.zeros(6), 2e-9)
    assert model(x)[1][..., own] == pytest.approx(numeric, abs=0.05)


def test_a_faint_swaps_square_does_what_the_closed_form_says():
    settings, gate = [PRODUCT._replace(cycle=TAGGED, omega=0.4)], GATE._replace(theta=1e-3)
    ideal, lags = Ideal(settings, gate), np.arange(3)
    none, one, opposite = (
        ideal.chances(
            gate_in(from_angles(gate._replace(theta=theta, chi=chi), np.eye(4)), Cycle()), 0.9
        )
        for theta, chi in ((0, 0), (1e-3, 0), (1e-3, np.pi / 2))
    )
    linear = ideal.swap_response(gate) * np.exp(1j * lags * (0.9 + 0.4 - 0.8)).sum() * 1e-3
    ways = np.array([1.5, 2, 1]) @ np.exp(1j * lags * (0.9 + 0.4 - 0.8))
    square = ((one + opposite - linear.real - (1j * linear).real) / 2 - none) / 1e-6
    assert (ideal.square_response(gate) * ways).real == pytest.approx(square, abs=0.01)
