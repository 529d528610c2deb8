"""Timing and leakage, by whole sweeps of three-level transmons in the laboratory's frame."""

import sys
from math import pi
from tempfile import TemporaryDirectory
from typing import NamedTuple

import cirq
import numpy as np

import qspe
from benchmarks.faults import misses
from qspe_core.gates import wrap
from qspe_core.pairs import Pair
from tests.labs.lab import Lab
from tests.labs.pairs import Physics, random_gate, random_stack, realistic_pair, rms, true_figures

LAYER, GATES = 25, 10
GAPS_NS = (0, 25, 50, 100, 200, 400)


class Case(NamedTuple):
    timed: bool = False
    leaks: bool = False
    noisy: bool = False
    physical_z: bool = False
    reads_level_2: bool = False
    new_phase: str | None = None


CASES = {
    "Everything at once": Case(timed=True, leaks=True, noisy=True),
    "Detunings, ZZ and tails; no leakage": Case(timed=True),
    "Leakage, no physical Z": Case(leaks=True),
    "Leakage, `physical_z = true`": Case(leaks=True, physical_z=True),
}


def transmons(case, random):
    """One pair, its stack and its physics."""
    uniform, physics = random.uniform, {"reads_level_2": case.reads_level_2}
    if case.timed:
        physics["detuning_hz"], physics["zz_hz"] = tuple(uniform(-2e5, 2e5, 2)), uniform(-1e5, 1e5)
        physics["tail"] = tuple(random.choice([-0.03, 0.03], 2))
    if case.leaks:
        physics |= {"leakage": uniform(4e-4, 4e-3), "leaking": int(random.integers(2))}
        physics |= {"anharmonicity_hz": uniform(-3e8, -2e8), "leak_phases": uniform(-pi, pi, 2)}
    if case.noisy:
        physics |= {"t2_star_ns": 10e3, "thermal": 0.01}
    gate = random_gate(random, "cz", (0.002, 0.02), 0.6)
    return (
        realistic_pair(random, gate, over_rotation=(0.005 * case.noisy,) * 2),
        random_stack(
            random,
            scatter_hz=10e3 * case.noisy,
            physical_z=case.physical_z,
            new_phase=case.new_phase,
        ),
        Physics(**physics),
    )


def phase_errors(lab, qubits, snapshot, gap_ns, timing):
    """Each qubit's, for one gate of a compensated train: the mean over its partner's states."""
    gap = [cirq.Moment(cirq.wait(qubit, nanos=gap_ns) for qubit in qubits)] * bool(gap_ns)
    errors = np.zeros(2)
    for side, partner in np.ndindex(2, 2):
        turns = (0.5, partner)[:: 1 - 2 * side]
        start = cirq.Moment(
            cirq.PhasedXZGate(x_exponent=x, z_exponent=0, axis_phase_exponent=0.5).on(qubit)
            for x, qubit in zip(turns, qubits, strict=True)
        )
        circuit = cirq.Circuit([start, *[cirq.Moment(cirq.CZ(*qubits)), *gap] * GATES])
        circuit = qspe.compensate(circuit, snapshot, timing=timing)
        run = lab.played(
            circuit + cirq.Moment(cirq.measure(*qubits)), [cirq.ParamResolver()], qubits
        )
        mine = np.flatnonzero((run.levels[:, 1 - side] == partner) & (run.levels[:, side] < 2))
        coherence = run.mean_state()[0, mine[1], mine[0]]
        # The error of φ is no qubit's phase, and is known not to wrap.
        pair, _, physics = lab.pairs[qubits]
        joint = GATES * (pi - pair.angles.phi - 2e-9 * pi * physics.zz_hz * gap_ns)
        errors[side] += wrap(np.angle(coherence) - (partner - 0.5) * joint) / (2 * GATES)
    return errors


def say_compensated(lab, snapshot):
    timed = [row["pair"] for row in snapshot.rows("gates") if row["zz_hz"] is not None]
    for timing in (True, False):
        errors = np.array(
            [
                [
                    phase_errors(lab, Pair.parse(name).qubits, snapshot, gap, timing)
                    for name in timed
                ]
                for gap in GAPS_NS
            ]
        )
        by_gap = ", ".join(
            f"{g} ns {rms(e.ravel()):.1e}" for g, e in zip(GAPS_NS, errors, strict=True)
        )
        print(f"  timing={timing}: RMS {rms(errors.ravel()):.1e} ({by_gap})")
        print(f"    worst {abs(errors).max():.1e}; within 5e-3: {np.mean(abs(errors) <= 5e-3):.1%}")


def say_errors(rows, truths):
    trusted = [row for row in rows if row["status"] != "failed"]
    whole = [r for r in trusted if not {"no_timing", "no_leakage"} & set(r["reason_codes"])]
    print(
        f"  trusted {len(trusted) / len(rows):.1%}; with every figure {len(whole) / len(rows):.1%}"
    )
    each = [
        misses({k: x for k, x in row.items() if x is not None}, truths[row["pair"]])
        for row in whole
    ]
    for name in each[0]:
        errors, stds = np.array([found[name] for found in each]).T
        pulls = errors / stds
        print(f"  {name}: RMSE {rms(errors):.2e} ({rms(pulls):.2f}), worst {abs(pulls).max():.1f}σ")
    read, true = np.array([(row["leakage"], truths[row["pair"]]["leakage"]) for row in whole]).T
    if true.all():
        off = abs(read / true - 1)
        within = f"within 5%: {np.mean(off <= 0.05):.1%}; within 8%: {np.mean(off <= 0.08):.1%}"
        print(f"  leakage: off by {rms(off):.1%} RMS, and {off.max():.1%} at worst; {within}")
    else:
        print(f"  leakage reads {read.mean():.1e} on average, and {read.max():.1e} at most")


def sweep(name, pairs):
    case, random = CASES[name], np.random.default_rng([list(CASES).index(name), 13])
    names = [f"q{2 * k}-q{2 * k + 1}" for k in range(pairs)]
    lab = Lab({Pair.parse(n).qubits: transmons(case, random) for n in names}, random)
    layers = [names[k : k + LAYER] for k in range(0, pairs, LAYER)]
    config = {"device": {"layers": layers, "physical_z": case.physical_z}, "leakage": {}}
    config |= {"timing": {"gate_ns": 32, "pulse_ns": 25}} if case.timed else {}
    with TemporaryDirectory() as store:
        rows = qspe.sweep(config, sampler=lab, store=store).rows("gates")
        print(name)
        say_errors(rows, {n: true_figures(*lab.pairs[Pair.parse(n).qubits]) for n in names})
        if case.timed and not case.noisy:
            say_compensated(lab, qspe.load(store))
    sys.stdout.flush()


def main(pairs=200):
    for name in CASES:
        sweep(name, pairs)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
