"""Default sweeps of chips whose qubits feel each other, and what their corrections leave."""

import sys
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from tempfile import TemporaryDirectory

import cirq
import numpy as np
from cirq.experiments.z_phase_calibration import CalibrationTransformer

import qspe
import qspe.api
from qspe.backends.virtual.sampler import VirtualSampler
from qspe.backends.virtual.simulation import configured_chip
from qspe.flows.launch import steps_of
from qspe.schemas.config import Config
from qspe_core.gates import wrap
from qspe_core.layers import colour_layers
from tests.labs.grid import Grid, cycle_angles
from tests.labs.pairs import rms

BUSY = {"zz_hz": 50e3, "detuning_hz": 200e3, "neighbour_zz": 0.01, "neighbour_phase": 0.03}
QUIET = dict.fromkeys(BUSY, 0.0)
#: The sampler, the grid, and the faults. Neither sampler states its durations.
CASES = {
    "Virtual, 3 × 4": (VirtualSampler, (3, 4), BUSY),
    "One state vector, 2 × 3": (Grid, (2, 3), BUSY),
    "Tails of 0.03": (VirtualSampler, (3, 4), BUSY | {"tail": 0.03}),
    "ZZ to 150 kHz, a grid": (Grid, (2, 3), BUSY | {"zz_hz": 150e3}),
    "ZZ to 150 kHz, a line": (Grid, (1, 7), BUSY | {"zz_hz": 150e3}),
    "None of this": (VirtualSampler, (3, 4), QUIET),
}
WRONG_STDS, LAYERS = 4.5, 30


def chip_of(grid, faults, seed):
    """θ is in 0.002…0.02, and pulses turn up to 1% too far or too little."""
    config = Config(
        device={"virtual": "grid"}, simulation={"grid": [*grid], "chip_seed": seed, **faults}
    )
    chip, uniform = configured_chip(config, 0), np.random.default_rng([seed, 24]).uniform
    couplers = {
        p: replace(c, angles=c.angles._replace(theta=uniform(0.002, 0.02)))
        for p, c in chip.couplers.items()
    }
    qubits = {q: replace(x, over_rotation=uniform(-0.01, 0.01)) for q, x in chip.qubits.items()}
    return replace(chip, couplers=couplers, qubits=qubits)


def without_swaps(chip):
    """No Z corrects a swap, and it would blur the phases that are left."""
    couplers = {p: replace(c, angles=c.angles._replace(theta=0)) for p, c in chip.couplers.items()}
    return Grid(replace(chip, couplers=couplers))


def random_layer(chip, random):
    used, gates = set(), []
    for pair in random.permutation(list(chip.couplers)):
        if used.isdisjoint(pair.names) and random.random() < 0.7:
            used.update(pair.names)
            gates.append(cirq.CZ(*pair.qubits))
    return cirq.Moment(gates)


def left_by(snapshot, chip, random, gaps=False, repeats=1, **options):
    """Each qubit's phase a cycle, after layers that were never measured."""
    truth, found = without_swaps(chip), []
    idle = cirq.Moment(cirq.I.on_each(truth.qubits))
    for _ in range(LAYERS):
        gap = [cirq.Moment(cirq.wait(*truth.qubits, nanos=random.uniform(0, 400)))] * gaps
        circuit = cirq.Circuit.from_moments(
            cirq.wait(*truth.qubits, nanos=0), *[random_layer(chip, random), *gap, idle] * repeats
        )
        found += truth.phases_left(qspe.compensate(circuit, snapshot, **options), circuit).values()
    return np.array(found) / repeats


def swept(name, seed, store):
    kind, grid, faults = CASES[name]
    qspe.api.launch = lambda name, job, **own: steps_of(name)(job, **own)
    chip = chip_of(grid, faults, seed)
    config = {"device": {"pairs": list(map(str, chip.couplers))}, "compute": {"workers": 1}}
    qspe.sweep(config, sampler=(sampler := kind(chip, seed)), store=store)
    return chip, sampler, qspe.load(store)


def errors(name, seed):
    """By figure: each error, and its stated one if there is any."""
    found, random = defaultdict(list), np.random.default_rng([seed, 25])
    with TemporaryDirectory() as store:
        chip, sampler, snapshot = swept(name, seed, store)
        for row, pair in zip(snapshot.rows("gates"), sorted(chip.couplers), strict=True):
            found["untrusted"].append((row["status"] == "failed", np.nan))
            for key, true in cycle_angles(chip, pair).items() if row["measured_at"] else ():
                found[key].append((wrap(row[key] - true), row[f"{key}_std"]))
        for row in snapshot.rows("qubits"):
            for key in ("over_rotation", "detuning_hz"):
                found[key].append(
                    (row[key] - getattr(chip.qubits[row["qubit"]], key), row[f"{key}_std"])
                )
        for key, options in {
            "layer": {},
            "gaps": {"gaps": True},
            "train": {"gaps": True, "repeats": 4},
        }.items():
            found[key] += [(x, np.nan) for x in left_by(snapshot, chip, random, **options)]
        found["plain"] += [(x, np.nan) for x in left_by(snapshot, chip, random, True, timing=False)]
        sampler.__init__(chip := drifted(chip, random), seed + 1)
        qspe.refresh(sampler=sampler, store=store)
        found["refreshed"] += [(x, np.nan) for x in left_by(qspe.load(store), chip, random, True)]
    return found


def drifted(chip, random):
    def moved(angles):
        return angles._replace(
            zeta=angles.zeta + random.normal(0, 0.03), gamma=angles.gamma + random.normal(0, 0.03)
        )

    return replace(
        chip,
        couplers={p: replace(c, angles=moved(c.angles)) for p, c in chip.couplers.items()},
        qubits={
            q: replace(x, detuning_hz=x.detuning_hz + random.normal(0, 30e3))
            for q, x in chip.qubits.items()
        },
    )


def table(chips, first, wanted=""):
    keys = ["layer", "gaps", "train", "refreshed", "plain", "theta", "zeta", "gamma", "phi"]
    keys += ["over_rotation", "detuning_hz"]
    print(f"| Chip | {' | '.join(keys)} | wrong | untrusted |")
    for name in (name for name in CASES if wanted in name):
        with ProcessPoolExecutor(2) as pool:
            each = list(pool.map(errors, [name] * chips, range(first, first + chips)))
        found = {key: np.array([x for own in each for x in own[key]], float).T for key in each[0]}
        pulls = {
            key: misses / stds for key, (misses, stds) in found.items() if np.isfinite(stds).all()
        }
        cells = [
            f"{rms(found[k][0]):.2e}" + (f" ({rms(pulls[k]):.2f})" if k in pulls else "")
            for k in keys
        ]
        wrong = sum(int((abs(own) > WRONG_STDS).sum()) for own in pulls.values())
        untrusted = f"{found['untrusted'][0].sum():.0f} of {len(found['untrusted'][0])}"
        print(f"| {name} | {' | '.join(cells)} | {wrong} | {untrusted} |", flush=True)


def trotter_circuit(chip, steps, gap_ns):
    """A kicked Ising model. Each step ends with a wait, as for a readout of other qubits."""
    qubits = sorted({q for pair in chip.couplers for q in pair.qubits})
    layers = [
        cirq.Moment(cirq.CZ(*p.qubits) for p in layer) for layer in colour_layers(chip.couplers)
    ]
    kick, gap = (cirq.X**0.25).on_each(qubits), cirq.wait(*qubits, nanos=gap_ns)
    return cirq.Circuit.from_moments((cirq.Y**0.5).on_each(qubits), *[*layers, kick, gap] * steps)


def trotter(chips, first):
    """The coherent part alone: one minus the overlap with the perfect state."""
    found = defaultdict(list)
    for seed in range(first, first + chips):
        with TemporaryDirectory() as store:
            chip, _, snapshot = swept("One state vector, 2 × 3", seed, store)
            for gap_ns in (0, 200):
                circuit = trotter_circuit(chip, 5, gap_ns)
                right = circuit.final_state_vector(dtype=complex)
                versions = (
                    circuit,
                    qspe.compensate(circuit, snapshot, timing=False),
                    qspe.compensate(circuit, snapshot),
                )
                found[gap_ns].append(
                    [1 - abs(np.vdot(right, Grid(chip).states(c)[0])) ** 2 for c in versions]
                )
    print("| Wait | As it is | timing=False | Default |")
    for gap_ns, rows in found.items():
        print(f"| {gap_ns} ns | {' | '.join(f'{x:.1%}' for x in np.mean(rows, axis=0))} |")


def speed(store):
    """Of a store with a sweep of the virtual Willow chip."""
    snapshot, random = qspe.load(store), np.random.default_rng(0)
    pairs = [snapshot.pair(row["qubit_a"], row["qubit_b"]) for row in snapshot.rows("gates")]
    qubits = sorted({qubit for pair in pairs for qubit in pair.qubits})
    pulses = [cirq.X**0.5, cirq.Y**0.5, cirq.PhasedXPowGate(phase_exponent=0.25, exponent=0.5)]
    circuit = cirq.Circuit.from_moments(
        *(
            moment
            for layer in colour_layers(pairs) * 25
            for moment in (
                [pulses[random.integers(3)](q) for q in qubits],
                [cirq.CZ(*p.qubits) for p in layer],
            )
        ),
        cirq.measure(*qubits),
    )
    cirqs = CalibrationTransformer(cirq.CZ, snapshot.calibration_map(allow_expired=True))

    def least(call):
        seconds = []
        for _ in range(5):
            start = time.process_time()
            call(circuit)
            seconds.append(time.process_time() - start)
        return min(seconds)

    for timing in (None, False):
        ours = least(
            lambda c, timing=timing: qspe.compensate(c, snapshot, timing=timing, allow_expired=True)
        )
        print(
            f"timing={timing}: {ours / least(cirqs):.2f} times the time of CalibrationTransformer"
        )


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["speed", store]:
            speed(store)
        case ["trotter", chips, first]:
            trotter(int(chips), int(first))
        case [chips, first, *wanted]:
            table(int(chips), int(first), *wanted)
        case _:
            table(2, 2000)
