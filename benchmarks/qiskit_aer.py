"""The default sweep on Aer, against known errors. With `heron`, of a whole fake Heron chip."""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from qiskit.circuit import Delay, Measure, Parameter
from qiskit.circuit.library import CZGate, RZGate, SXGate, XGate
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator, noise

import qspe
from qspe_core.gates import Angles, nominal_angles, wrap
from tests.labs.pairs import rms

PAIRS = 30


def heron_like(qubits, gate_ns):
    """A target with IBM's gates. `gate_ns` has each CZ's length by its qubits, in its direction."""
    target = Target(num_qubits=qubits, dt=4e-9, min_length=2)
    angle = Parameter("angle")
    for op, nanos in (SXGate(), 32), (XGate(), 32), (RZGate(angle), 0), (Measure(), 1000):
        lasting = InstructionProperties(nanos * 1e-9)
        target.add_instruction(op, {(qubit,): lasting for qubit in range(qubits)})
    target.add_instruction(Delay(angle), {(qubit,): None for qubit in range(qubits)})
    lengths = {edge: InstructionProperties(nanos * 1e-9) for edge, nanos in gate_ns.items()}
    target.add_instruction(CZGate(), lengths)
    return target


def matrix_on(edge, angles):
    """In Qiskit's order, where the first qubit is the last bit. The angles are the pair's."""
    return (angles.reversed() if edge[0] < edge[1] else angles).unitary()


def aer_chip(truth, seed, gate_ns=None):
    """CZs with these angles by edge, 0.5% of depolarizing, and 1% and 2% of misreading."""
    model = noise.NoiseModel(["cz", "rz", "sx", "x"])
    for edge, angles in truth.items():
        error = noise.coherent_unitary_error(matrix_on(edge, angles) @ CZGate().to_matrix())
        model.add_quantum_error(error.compose(noise.depolarizing_error(0.005, 2)), "cz", edge)
    model.add_all_qubit_quantum_error(noise.depolarizing_error(5e-4, 1), ["sx", "x"])
    model.add_all_qubit_readout_error([[0.99, 0.01], [0.02, 0.98]])
    target = heron_like(1 + max(map(max, truth)), dict.fromkeys(truth, 68) | (gate_ns or {}))
    return AerSimulator(target=target, noise_model=model, seed_simulator=seed)


def name_of(edge):
    return "q{}-q{}".format(*sorted(edge))


def timed_sweep(backend, truth):
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        os.environ["PREFECT_HOME"], start = folder, time.perf_counter()
        gates = qspe.sweep(sampler=backend, store=f"{folder}/store").gates
        seconds = time.perf_counter() - start
        jobs = pd.read_parquet(next(Path(folder).glob("store/runs/*/counts.parquet")))["job_id"]
    print(f"{gates['status'].value_counts().to_dict()}: {jobs.nunique()} jobs, {seconds:.0f} s")
    print("Reasons:", gates["reason_codes"].explode().value_counts().to_dict())
    gates = gates[gates["status"] != "failed"]
    for angle in "theta", "zeta", "gamma", "phi":
        true = [getattr(truth(pair), angle) for pair in gates["pair"]]
        errors = (gates[angle] - true).map(wrap).to_numpy()
        pulls = errors / gates[f"{angle}_std"].to_numpy()
        print(f"{angle:6} RMSE {rms(errors):.1e}, which is {rms(pulls):.2f} stated errors")


def main():
    if sys.argv[1:] == ["heron"]:
        from qiskit_ibm_runtime.fake_provider import FakeTorino

        (fake := FakeTorino()).set_options(seed_simulator=0)
        return timed_sweep(fake, lambda pair: nominal_angles("cz"))
    random, truth = np.random.default_rng(0), {}
    for k in range(PAIRS):  # A line, on which every third edge runs backwards.
        zeta, gamma, phi = random.uniform(-0.1, 0.1, 3)
        angles = Angles(
            random.uniform(0.002, 0.03), zeta, random.uniform(-3, 3), gamma, np.pi + phi
        )
        truth[(k + 1, k) if k % 3 == 0 else (k, k + 1)] = angles
    return timed_sweep(aer_chip(truth, 0), {name_of(e): x for e, x in truth.items()}.get)


if __name__ == "__main__":
    main()
