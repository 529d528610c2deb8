"""Proofs of a default sweep: of the chip that was swept, and with one fault in each pair."""

import shutil
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import qspe
import qspe.api
from benchmarks.seconds import JOB_SECONDS, SHOT_US, Billing
from qspe.backends.virtual.simulation import configured_chip
from qspe.flows.launch import steps_of
from qspe.schemas.config import Config
from qspe_core.compensation import coherent_error, corrections, with_rotations
from qspe_core.gates import Angles
from qspe_core.pairs import Pair
from tests.labs.grid import cycle_angles
from tests.labs.pairs import rms

#: A change of φ leaves each qubit's mean phase as it is.
FAULTS = {
    "One qubit's phase by 0.03": Angles(zeta=0.015, gamma=0.015),
    "ζ by 0.03": Angles(zeta=0.03),
    "γ by 0.03": Angles(gamma=0.03),
    "φ by 0.05": Angles(gamma=-0.025, phi=0.05),
    "θ by 0.01": Angles(theta=0.01),
}
CONFIG = {"device": {"shot_us": SHOT_US, "call_seconds": JOB_SECONDS}}


def chip_of(name, seed):
    """Willow, or a grid such as 3x4."""
    grid = {"grid": list(map(int, name.split("x")))} if "x" in name else {}
    keys = {
        "device": {"virtual": "grid"} if grid else {},
        "simulation": {"chip_seed": seed, **grid},
    }
    return configured_chip(Config.model_validate(keys), seed)


def with_faults(chip, faults, random):
    couplers = {}
    for (pair, coupler), fault in zip(sorted(chip.couplers.items()), faults, strict=True):
        step = np.multiply(FAULTS[fault], random.choice([-1, 1]))
        step *= 1 if coupler.angles.theta + step[0] > 0 else -1
        couplers[pair] = replace(coupler, angles=Angles(*np.add(coupler.angles, step)))
    return replace(chip, couplers=couplers)


def proofs(store, chip, seed):
    with TemporaryDirectory() as folder:
        own = shutil.copytree(store, Path(folder, "store"), symlinks=True)
        found = qspe.prove(sampler=(device := Billing(chip, seed)), store=own, seed=seed)
    return found.rows("proofs"), device


def true_error(chip, pair):
    """Of a compensated cycle."""
    coupler, angles = chip.couplers[pair], Angles(**cycle_angles(chip, pair))
    rates = (0.5 / (q := chip.qubits[name]).t1_ns + 0.5 / q.tphi_ns for name in pair.names)
    lost = coupler.pauli_error + (chip.gate_ns + chip.pulse_ns) * sum(rates)
    lost += sum(chip.qubits[name].pulse_error for name in pair.names)
    return 0.8 * lost + coherent_error(with_rotations(angles, *corrections(angles, "cz")), "cz")


def main(name="3x4", seed=1000, nights=2, store=None):
    """A `store` is kept, and swept only if it is new."""
    qspe.api.launch = lambda name, job, **own: steps_of(name)(job, **own)
    chip, random = chip_of(name, seed := int(seed)), np.random.default_rng([seed, 26])
    with TemporaryDirectory() as folder:
        if not (store := Path(store or folder, "store")).exists():
            qspe.sweep(CONFIG, sampler=(device := Billing(chip, seed)), store=store)
            print(f"The sweep: {device.seconds:.1f} s in {device.jobs} jobs")
        names, caught, tried = (
            [row["pair"] for row in qspe.load(store).rows("gates")],
            Counter(),
            Counter(),
        )
        for night in range(int(nights)):
            rows, device = proofs(store, chip, seed + 2 * night + 1)
            alarms = [f"{row['pair']}: {row['reasons'][0]}" for row in rows if row["reasons"]]
            print(
                f"A proof: {device.seconds:.1f} s in {device.jobs} job;",
                len(rows),
                "pairs; false alarms:",
                alarms,
            )
            rows = [row for row in rows if not row["reasons"]]
            truths = np.array([true_error(chip, Pair.parse(row["pair"])) for row in rows])
            for column in ("error_compensated", "xeb_compensated", "error_predicted"):
                misses = np.array([row[column] for row in rows]) - truths
                print(f"  {column}: off by {misses.mean():+.1e} on average, RMS {rms(misses):.1e}")
            faults = dict(zip(names, random.choice(list(FAULTS), len(names)), strict=True))
            faulty = with_faults(chip, faults.values(), random)
            for row in proofs(store, faulty, seed + 2 * night + 2)[0]:
                tried[faults[row["pair"]]] += 1
                caught[faults[row["pair"]]] += row["verdict"] == "contradicted"
            print(
                "  Caught:",
                ", ".join(f"{k}: {caught[k]} of {tried[k]}" for k in FAULTS),
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
