"""A week of drift: the error that users' circuits see, and the device time that keeps it down."""

import sys
from tempfile import TemporaryDirectory

import cirq
import numpy as np

import qspe
from qspe_core.gates import ANGLES
from qspe_core.pairs import Pair
from tests.labs.knobs import KnobLab

POLICIES = ("Nightly sweeps", "And an hourly refresh", "And a retune after each sweep")
#: Random walks, in an hour: of a qubit's phase, which moves by 0.07 in six; of a knob's best value.
PHASE_WALK, KNOB_WALK = 0.07 / 6**0.5, 0.08
SHOT_SECONDS, CALL_SECONDS = 100e-6, 1


def drift(lab, random, hours):
    for pulse in lab.pulses.values():
        a, b = random.normal(0, PHASE_WALK * hours**0.5, 2)
        pulse.phases += (a - b) / 2, -(a + b) / 2, 0
        pulse.best += random.normal(0, KNOB_WALK * hours**0.5, len(pulse.best))
    lab.rebuild()


def seen_error(lab, name, snapshot):
    """The coherent infidelity of one compensated CZ, with its leakage."""
    truth, qubits = lab.truth(name), Pair.parse(name).qubits
    circuit = qspe.compensate(cirq.Circuit(cirq.CZ(*qubits)), snapshot)
    real = cirq.PhasedFSimGate(*map(truth.get, ANGLES)).on(*qubits)
    ran = cirq.Circuit(real if len(op.qubits) == 2 else op for op in circuit.all_operations())
    overlap = np.vdot(cirq.unitary(cirq.CZ), ran.unitary())
    return (16 - abs(overlap) ** 2) / 20 + truth["leakage"] / 4


def week(policy, pairs, days):
    """Every policy meets the same drift, from perfect pulses."""
    lab, random, errors = KnobLab(pairs), np.random.default_rng(7), []
    for pulse in lab.pulses.values():
        pulse.best *= 0
    with TemporaryDirectory() as store:
        given = {"config": lab.config(), "sampler": lab, "store": store}
        for hour in range(24 * days):
            drift(lab, random, 0.5)
            if not hour % 24:
                qspe.sweep(**given)
                if policy == 2:
                    qspe.retune(**given)
            elif policy:
                qspe.refresh(**given)
            drift(lab, random, 0.5)
            errors += [seen_error(lab, name, qspe.load(store)) for name in lab.names]
    minutes = (max(lab.shots.values()) * SHOT_SECONDS + lab.calls * CALL_SECONDS) / 60 / days
    cells = f"{np.mean(errors):.1e} | {np.quantile(errors, 0.95):.1e}"
    shots = np.mean([*lab.shots.values()]) / days
    return f"| {POLICIES[policy]} | {cells} | {shots:,.0f} | {minutes:.1f} |"


def main(pairs=4, days=7):
    print(
        "| Upkeep | Mean error | 95th percentile | Shots a pair and day | Minutes a layer and day |"
    )
    for policy in range(len(POLICIES)):
        print(week(policy, pairs, days), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
