"""A lab's ordinary phase estimation, with misfit like that of a real CZ, from import to verdict."""

import sys
from math import pi

import cirq
import numpy as np

from benchmarks.trust import from_counts
from qspe.schemas.config import Config
from qspe_core.circuits import Pulses
from qspe_core.counts import Count
from qspe_core.pairs import Pair
from qspe_core.trains import CUSTOM, Cycle, Train
from tests.labs.lab import Lab
from tests.labs.pairs import errors, random_gate, random_stack, realistic_pair, rms

DEPTHS, SHOTS = (1, 2, 4, 8, 16, 32), 950
PREPS = ("0+", "1+", "+1")
_POLAR = {"0": 0.0, "+": pi / 2, "1": pi}


def settings_for(preps=PREPS, depths=DEPTHS, axes=(0.0, -pi / 2)):
    """The qubit on the equator is read in two bases, and its partner in Z."""
    return [
        Train(
            "ramsey",
            CUSTOM,
            Pulses(_POLAR[a], pi / 2, _POLAR[b], pi / 2),
            depth=depth,
            final=Pulses(pi / 2 * (a == "+"), axis, pi / 2 * (b == "+"), axis),
            cycle=Cycle("idle", shared=False),
            lead=1 + ("1" in a + b),
        )
        for a, b in preps
        for depth in depths
        for axis in axes
    ]


def chances_of(pair, stack, settings, random):
    """From the laboratory's frame, with the gates back to back."""
    qubits = tuple(cirq.LineQubit.range(2))
    lab = Lab({qubits: (pair, stack)}, random)

    def moment(pulses):
        turns = np.reshape(pulses or Pulses(), (2, 2)) / pi
        return cirq.Moment(
            cirq.PhasedXZGate(x_exponent=x, axis_phase_exponent=axis, z_exponent=0).on(qubit)
            for qubit, (x, axis) in zip(qubits, turns, strict=True)
        )

    gate = cirq.Moment((cirq.SQRT_ISWAP_INV if pair.angles.theta > 0.5 else cirq.CZ).on(*qubits))
    end = cirq.Moment(cirq.measure(*qubits))
    circuits = [
        cirq.Circuit(moment(s.first), *[gate] * s.depth, moment(s.final), end) for s in settings
    ]
    return np.concatenate([lab.chances(circuit, None, qubits) for circuit in circuits])


def with_misfit(chances, settings, random):
    """A partner in 1 reads 0 in 16% to 31% of the shots, and each circuit has a further error."""
    spoilt = chances.reshape(-1, 2, 2).copy()
    lost = {
        depth: random.uniform(0.12, 0.28) * (depth > 1) for depth in {s.depth for s in settings}
    }
    for row, setting in zip(spoilt, settings, strict=True):
        if setting.first.angle_a == pi:
            row += lost[setting.depth] * np.outer([1, -1], row[1])
    spoilt = np.sqrt(spoilt.reshape(-1, 4)) + random.normal(0, 0.04, chances.shape)
    return spoilt**2 / np.sum(spoilt**2, axis=1, keepdims=True)


def counts_of(chances, settings, random, shots=SHOTS):
    outcomes = random.multinomial(shots, chances).tolist()
    return [Count(setting, tuple(row)) for setting, row in zip(settings, outcomes, strict=True)]


def real_cz(random, misfit=True, **noise):
    """Its angles and the chances of `settings_for()`. Its one-qubit phases are anything."""
    gate = random_gate(random, "cz", (0.002, 0.02), 0.2)
    gate = gate._replace(zeta=random.uniform(-pi, pi), gamma=random.uniform(-1.5, 1.5))
    pair = realistic_pair(random, gate, misread=((0.02, 0.06), (0.03, 0.05)), **noise)
    stack, settings = random_stack(random, scatter_hz=20e3 * misfit), settings_for()
    chances = chances_of(pair, stack, settings, random)
    return gate, with_misfit(chances, settings, random) if misfit else chances


def _stuck(chances, random):
    return chances @ np.kron(np.eye(2), [[0.98, 0.02], [0.98, 0.02]])


def _jumping(chances, random):
    rows = np.isin([setting.depth for setting in settings_for()], (2, 8, 32))
    return np.where(rows[:, None], real_cz(random)[1], chances)


#: What a broken chip does to the chances.
FAULTS = {
    "A qubit always reads 0": _stuck,
    "The bits are coin flips": lambda chances, random: 0.05 * chances + 0.95 / 4,
    "Each circuit gives something else": lambda c, random: random.dirichlet(np.ones(4), len(c)),
    "The phases change between depths": _jumping,
    "The qubits keep no phase": lambda c, random: real_cz(random, tphi_ns=(20, 20))[1],
}


def verdicts(runs, random):
    pairs = [Pair(f"q{2 * k}", f"q{2 * k + 1}") for k in range(len(runs))]
    counts = [counts_of(chances, settings_for(), random) for chances in runs]
    return from_counts(dict(zip(pairs, counts, strict=True)), Config())


def phase_errors(rows, gates):
    """Errors and stated errors of ζ, γ and φ in the trusted rows."""
    names, misses, stds = ("zeta", "gamma", "phi"), [], []
    for row, gate in zip(rows, gates, strict=True):
        if row["status"] != "failed":
            miss = errors([row[name] for name in names], [getattr(gate, name) for name in names])
            misses.append(errors(miss, [pi * (abs(miss[1]) > 2)] * 2 + [0]))
            stds.append([row[f"{name}_std"] for name in names])
    return np.array(misses), np.array(stds)


def main(pairs=200):
    random = np.random.default_rng(0)
    print("| Counts | ζ | γ | φ | Trusted |")
    for name, misfit in (("Shot noise alone", False), ("With a real CZ's misfit", True)):
        gates, runs = zip(*(real_cz(random, misfit) for _ in range(pairs)), strict=True)
        misses, stds = phase_errors(verdicts(runs, random), gates)
        cells = [f"{a:.1e} ({b:.2f})" for a, b in zip(rms(misses), rms(misses / stds), strict=True)]
        print(f"| {name} | {' | '.join(cells)} | {len(misses) / pairs:.1%} |", flush=True)
    for name, fault in FAULTS.items():
        rows = verdicts([fault(real_cz(random)[1], random) for _ in range(pairs // 4)], random)
        print(
            f"| {name} | | | | {np.mean([row['status'] != 'failed' for row in rows]):.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
