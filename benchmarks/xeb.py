"""A baseline: θ from cross-entropy benchmarking (XEB), that is, from random circuits."""

from dataclasses import dataclass
from typing import NamedTuple

import cirq
import numpy as np
from scipy.optimize import least_squares, minimize
from scipy.special import xlogy

from qspe_core.gates import NOMINAL, Angles
from tests.labs.pairs import GATE_NS, PULSE_NS, noise_circuit


class Settings(NamedTuple):
    """Each random circuit is cut off and measured at each of these depths."""

    circuits: int
    depths: tuple[int, ...]


CIRQ_DEFAULTS = Settings(20, (3, 23, 43, 63, 83))
#: The winner of the search in `benchmarks.paper`, for Cirq's loss.
BEST = Settings(1000, (40, 60, 80, 100))


@dataclass(frozen=True)
class Experiment:
    """`choices` is [cycle, circuit, qubit], into `pulses()`; `counts` [depth, circuit, outcome]."""

    choices: np.ndarray
    depths: tuple[int, ...]
    counts: np.ndarray


def xeb_theta(pair, shots, random, gate="cz", settings=BEST):
    """θ at the least of Cirq's XEB loss, from at most `shots` on a `NoisyPair`."""
    return fit_loss(run_circuits(pair, shots, random, settings), gate).theta


def xeb_likelihood_theta(pair, shots, random, gate="cz", settings=BEST):
    """θ from a likelihood fit of the same kind of data."""
    return fit_likelihood(run_circuits(pair, shots, random, settings), gate).theta


def pulses(over_rotation=0.0):
    """The 64 one-qubit gates from which Cirq draws its XEB circuits."""
    eighths = np.arange(8) / 4
    return [
        cirq.PhasedXZGate(x_exponent=(1 + over_rotation) / 2, z_exponent=z, axis_phase_exponent=a)
        for a in eighths
        for z in eighths
    ]


def run_circuits(pair, shots, random, settings=BEST):
    """Draw random circuits, and share the shots evenly among them and their depths."""
    each = shots // (settings.circuits * len(settings.depths))
    if each < 1:
        raise ValueError(f"{shots} shots are too few for {settings}")
    choices = random.integers(64, size=(max(settings.depths) + 1, settings.circuits, 2))
    chances = noisy_chances(pair, choices, settings.depths, shots)
    pair.shots_given += each * settings.circuits * len(settings.depths)
    return Experiment(choices, settings.depths, random.multinomial(each, chances))


def noisy_chances(pair, choices, depths, shots=0):
    """The exact chances [depth, circuit, outcome], with the noise that `Lab` applies."""
    qubits, circuits = cirq.LineQubit.range(2), choices.shape[1]
    after_pulses = noise_circuit(pair, qubits, PULSE_NS, 0)._superoperator_()
    after_gate = noise_circuit(pair, qubits, GATE_NS, pair.depolarizing)._superoperator_()
    # The circuits run one after another, while ζ drifts.
    progress = (pair.shots_given + shots * (np.arange(circuits) + 0.5) / circuits) / pair.drift[1]
    zetas, which = np.unique(pair.drift[0] * (progress - 0.5), return_inverse=True)
    gates = [pair.angles._replace(zeta=pair.angles.zeta + drift) for drift in zetas]
    gates = np.array([cirq.unitary(cirq.PhasedFSimGate(*angles)) for angles in gates])[which]

    def step(states, unitaries, noise):
        turned = unitaries @ states @ unitaries.conj().swapaxes(1, 2)
        return (turned.reshape(-1, 16) @ noise.T).reshape(-1, 4, 4)

    states, populations = np.diag([1.0, 0, 0, 0]), {}
    for cycle, layer in enumerate(_layers(choices, pair.over_rotation)):
        states = step(step(states, gates, after_gate) if cycle else states, layer, after_pulses)
        populations[cycle] = states.diagonal(axis1=1, axis2=2).real.clip(0)
    chances = np.array([populations[depth] for depth in depths]) @ _confusion(pair.misread)
    chances += pair.joint_misread * (chances[..., ::-1] - chances)
    return chances / chances.sum(axis=-1, keepdims=True)


def ideal_model(experiment):
    """A function from a gate's angles to the noiseless chances [depth, circuit, outcome]."""
    # With the circuits along the last axis, a cycle takes two operations on contiguous rows.
    layers = np.ascontiguousarray(np.moveaxis(_layers(experiment.choices), 1, -1))

    def chances(angles):
        gate, states = angles.unitary(), [layers[0, :, 0]]
        for layer in layers[1:]:
            states.append((layer * (gate @ states[-1])).sum(axis=1))
        return np.abs([states[depth].T for depth in experiment.depths]) ** 2

    return chances


def cirq_loss(ideal, counts):
    """One less the mean over depths of the least-squares XEB fidelity: what Cirq minimizes."""
    seen = counts / counts.sum(axis=-1, keepdims=True)
    expected, measured = (np.sum(ideal * other, axis=-1) - 1 / 4 for other in (ideal, seen))
    return 1 - np.mean(np.sum(expected * measured, axis=1) / np.sum(expected**2, axis=1))


def fit_loss(experiment, gate="cz"):
    """All five angles at the least of Cirq's loss. BFGS gets there sooner than its Nelder-Mead."""
    model = ideal_model(experiment)
    fit = minimize(
        lambda point: cirq_loss(model(_angles(point)), experiment.counts),
        _point(NOMINAL[gate]),
        method="BFGS",
        # The loss curves in proportion to the depth. Saying so keeps the first step short.
        options={"gtol": 1e-3, "hess_inv0": np.eye(5) / (2 * np.mean(experiment.depths))},
    )
    return _angles(fit.x).canonical(NOMINAL[gate].phi)


def fit_likelihood(experiment, gate="cz"):
    """The likeliest angles, with a fidelity for each depth and the readout errors also fitted."""
    model, counts = ideal_model(experiment), experiment.counts
    shots, known = counts.sum(axis=-1, keepdims=True), {}

    def deviances(point):
        swap_and_phases, misread, fidelities = np.split(point, [5, 9])
        if (key := swap_and_phases.tobytes()) not in known:
            known[key] = model(_angles(swap_and_phases))
        mixed = 1 / 4 + fidelities[:, None, None] * (known[key] - 1 / 4)
        expected = shots * np.maximum(mixed @ _confusion(misread.reshape(2, 2)), 1e-9)
        squares = 2 * (xlogy(counts, counts / expected) - counts + expected)
        return (np.sign(counts - expected) * np.sqrt(squares.clip(0))).ravel()

    start = [*_point(NOMINAL[gate]), *[0.01] * 4, *0.99 ** np.array(experiment.depths)]
    fit = least_squares(deviances, start, ftol=1e-6, xtol=1e-6)
    return _angles(fit.x[:5]).canonical(NOMINAL[gate].phi)


def _point(angles):
    """The swap as a vector of length θ and direction χ, so that a fit is smooth at θ = 0."""
    theta, zeta, chi, gamma, phi = angles
    return np.array([theta * np.cos(chi), theta * np.sin(chi), zeta, gamma, phi])


def _angles(point):
    x, y, zeta, gamma, phi = point
    return Angles(np.hypot(x, y), zeta, np.arctan2(y, x), gamma, phi)


def _layers(choices, over_rotation=(0, 0)):
    """The unitaries of both qubits' pulses, [cycle, circuit, 4, 4]."""
    a, b = (np.array([cirq.unitary(gate) for gate in pulses(error)]) for error in over_rotation)
    products = np.einsum("aij,bkl->abikjl", a, b).reshape(64, 64, 4, 4)
    return products[choices[..., 0], choices[..., 1]]


def _confusion(misread):
    return np.kron(*([[1 - up, up], [down, 1 - down]] for up, down in misread))
