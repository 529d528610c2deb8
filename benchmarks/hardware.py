"""The default design on transmons in the laboratory's frame, judged by the pipeline's own rules."""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import cirq
import numpy as np

from benchmarks.trust import from_counts
from qspe.backends.base import CirqBackend
from qspe.backends.virtual.backend import VirtualBackend
from qspe.backends.virtual.simulation import configured_chip
from qspe.device.acquisition import acquire_in_turns
from qspe.device.device import Device
from qspe.device.link import Link
from qspe.experiments import GATES
from qspe.experiments.gates.experiment import Gates
from qspe.experiments.trains.experiment import hints_from
from qspe.schemas.config import Config
from qspe_core.designs.planner import Planner
from qspe_core.gates import ANGLES
from qspe_core.pairs import Pair
from tests.labs.lab import Lab
from tests.labs.pairs import errors, random_gate, random_stack, realistic_pair, rms

LAYER = 25


class Case(NamedTuple):
    theta: tuple = (0.002, 0.02)
    stack: dict = {}  # noqa: RUF012
    noise: dict = {}  # noqa: RUF012
    device: dict = {}  # noqa: RUF012
    protocol: dict = {}  # noqa: RUF012


CASES = {
    "θ in 0…0.0015": Case(theta=(0, 0.0015)),
    "θ in 0.02…0.07": Case(theta=(0.02, 0.07)),
    "Virtual Z only, pulses 0.5% too long": Case(
        stack={"physical_z": False}, noise={"over_rotation": (0.005, 0.005)}
    ),
    "Frequencies scatter by 50 kHz": Case(stack={"scatter_hz": 50e3}),
    "Prepared populations off by up to 10%": Case(stack={"population_error": 0.1}),
    "Tags honoured, `physical_z = true`": Case(
        stack={"honours_tags": True}, device={"physical_z": True}
    ),
    '`frames = "shared"`, θ in 0.001…0.01': Case(
        theta=(0.001, 0.01), stack={"shared_frames": True}, device={"frames": "shared"}
    ),
}


def night(sampler, layers, config, before=()):
    """A sweep's rows, after a night that gave the rows `before`."""
    planner, counts = Planner(Gates().design(config), hints_from(before)), {}
    for start in range(0, len(layers), 4):
        for each in acquire_in_turns(
            Link(CirqBackend(sampler)), layers[start : start + 4], planner
        ):
            counts |= each.counts
    return from_counts(counts, config)


class Chip:
    """Pairs with realistic noise, and phases that are off by up to 0.6."""

    def __init__(self, case, pairs, seed):
        self.case, self.random = case, np.random.default_rng(seed)
        self.pairs = [Pair.of(*cirq.LineQubit.range(2 * k, 2 * k + 2)) for k in range(pairs)]
        gate = Config(device=case.device).device.gate
        gates = [random_gate(self.random, gate, case.theta, 0.6) for _ in self.pairs]
        self.noisy = [realistic_pair(self.random, gate, **case.noise) for gate in gates]
        self.truth = dict(zip(map(str, self.pairs), gates, strict=True))
        self.recalibrate()

    def recalibrate(self):
        self.stacks = [random_stack(self.random, **self.case.stack) for _ in self.pairs]

    def sweep(self, before=()):
        each = zip(self.pairs, self.noisy, self.stacks, strict=True)
        lab = Lab({p.qubits: (replace(noisy), s) for p, noisy, s in each}, self.random)
        layers = [self.pairs[k : k + LAYER] for k in range(0, len(self.pairs), LAYER)]
        config = Config(device=self.case.device, protocol=self.case.protocol)
        return night(lab, layers, config, before)


def scores(rows, truth):
    """Errors and stated errors [pair, angle] of the trusted rows, and which found their peak."""
    rows = [row for row in rows if row["status"] != "failed"]
    misses = [errors([row[angle] for angle in ANGLES], truth[row["pair"]]) for row in rows]
    stds = [[row[f"{angle}_std"] for angle in ANGLES] for row in rows]
    return np.array(misses), np.array(stds), np.isfinite([row["frame_step"] for row in rows])


def line(name, rows, truth):
    misses, stds, found = scores(rows, truth)
    cells = [
        f"{rms(misses[:, k]):.2e} ({rms(misses[:, k] / stds[:, k]):.2f})" for k in (0, 1, 3, 4)
    ]
    worst = f"{abs(misses[:, 0] / stds[:, 0]).max():.1f}σ | {stds[:, 0].max():.1e}"
    shares = f"{found.mean():.0%} | {len(misses) / len(rows):.1%}"
    return f"| {name} | {' | '.join(cells)} | {worst} | {shares} |"


def one_night(name, pairs):
    chip = Chip(CASES[name], pairs, seed=list(CASES).index(name))
    return line(name, chip.sweep(), chip.truth)


def three_nights(pairs):
    chip = Chip(Case(), pairs, seed=len(CASES))
    first = chip.sweep()
    second = chip.sweep(first)
    chip.recalibrate()
    nights = {
        "First night": first,
        "Second night": second,
        "The frames change overnight": chip.sweep(second),
    }
    return "\n".join(line(name, rows, chip.truth) for name, rows in nights.items())


def willow(pairs):
    config, rows, truth, seed = Config(), [], {}, 0
    while len(rows) < pairs:
        device, chip = Device(config, seed), configured_chip(config, seed)
        sampler = VirtualBackend(config, seed).sampler(0)
        for row in night(sampler, device.layers.of(device.couplers[:pairs], GATES), config):
            truth[name := f"{seed} {row['pair']}"] = chip.couplers[Pair.parse(row["pair"])].angles
            rows.append(row | {"pair": name})
        seed += 1
    return line("Virtual Willow", rows, truth)


def main(pairs=200):
    print("| Chip | θ | ζ | γ | φ | Worst θ | Widest θ bar | Peak found | Trusted |")
    jobs = [three_nights, *(partial(one_night, name) for name in CASES), willow]
    with ProcessPoolExecutor(2) as pool:
        for future in [pool.submit(job, pairs) for job in jobs]:
            print(future.result(), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
