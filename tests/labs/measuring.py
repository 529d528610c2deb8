"""Counts from the lab: of qspe's own designs, and as the paper's authors would take them."""

import cirq
import numpy as np

import qspe_core
from qspe_core.designs.rounds import run_design
from qspe_core.pairs import Pair
from qspe_core.sampling import run_on_cirq, to_counts
from tests.labs.lab import Lab
from tests.labs.pairs import GATE_LEVEL, GATE_NS, PULSE_NS, noise_circuit

PAIR = Pair("q0", "q1")


class Fitted(list):
    """Counts, with the design's last `fits`."""


def calibrate(pair, design, random, stack=GATE_LEVEL):
    """The counts that a design gives on one pair."""
    return measure(Lab({PAIR.qubits: (pair, stack)}, random), design)


def measure(lab, design):
    counts, fits = run_design(design, PAIR, lambda b: to_counts(b, run_on_cirq(lab, b)))
    (counts := Fitted(counts)).fits = fits
    return counts


def estimate(counts, *given, **named):
    """From the design's own fits, as in a sweep. That halves the time."""
    return qspe_core.estimate(counts, *given, **named, fits=getattr(counts, "fits", ()))


def with_z_times(scale, circuit):
    def scaled(op):
        is_z = isinstance(op.gate, cirq.ZPowGate)
        return (op.untagged**scale).with_tags(*op.tags) if is_z else op

    return circuit.map_operations(scaled)


def sampled_signal(depths, omegas, angles, shots, random, repeats):
    """h [repeat, circuit] of a gate with this (θ, ζ, χ), with sampling noise only."""
    gate = cirq.unitary(cirq.PhasedFSimGate(*angles))[1:3, 1:3]
    rows = [
        np.linalg.matrix_power(cirq.unitary(cirq.rz(-2 * omega)) @ gate, depth)[0]
        for depth, omega in np.broadcast(depths, omegas)
    ]
    chances = np.abs(np.array(rows) @ [[1, 1], [1, 1j]]) ** 2 / 2
    seen = random.binomial(shots, chances.clip(0, 1), (repeats, *chances.shape)) / shots
    return (seen - 0.5) @ [1, 1j]


def foreign_rows(pair, random, depth=10, shots=10_000):
    """A counts file's rows, without the pair's name, from a lab that prepares perfect states."""
    qubits = tuple(cirq.LineQubit.range(2))
    noise = noise_circuit(pair, qubits, GATE_NS + PULSE_NS, pair.depolarizing)._superoperator_()
    gate = noise @ _superoperator(cirq.unitary(cirq.PhasedFSimGate(*pair.angles)))
    readout = np.kron(*([[1 - up, up], [down, 1 - down]] for up, down in pair.misread))
    rows = [[0, 0.0, f"basis_{n:02b}", *random.multinomial(shots, readout[n])] for n in range(4)]
    for omega in np.arange(2 * depth - 1) * np.pi / (2 * depth - 1):
        turn = _superoperator(np.kron(cirq.unitary(cirq.rz(-2 * omega)), np.eye(2)))
        circuit = np.linalg.matrix_power(turn @ gate, depth)
        for prep, ket in (("plus", [0, 1, 1, 0]), ("plus_i", [0, 1, 1j, 0])):
            chances = (circuit @ np.kron(ket, np.conj(ket)) / 2)[::5].real.clip(0) @ readout
            rows.append([depth, float(omega), prep, *random.multinomial(shots, chances)])
    return rows


def _superoperator(unitary):
    return np.kron(unitary, unitary.conj())
