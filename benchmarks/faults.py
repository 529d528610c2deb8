"""How often a wrong figure is trusted, on pairs with random mixes of the virtual chip's faults."""

import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from math import inf, pi
from typing import NamedTuple

import numpy as np

from benchmarks.trust import modelled_attempts, published
from qspe.backends.virtual.chip import Chip, IdleCoupling
from qspe.backends.virtual.sampler import VirtualSampler
from qspe.backends.virtual.simulation import grid_chip
from qspe.schemas.config import Config
from qspe_core.gates import Angles, wrap
from qspe_core.pairs import Pair
from tests.labs.pairs import rms

#: Two pairs of one layer, in a line of four qubits.
LAYER, LINK = [Pair("q0_0", "q0_1"), Pair("q0_2", "q0_3")], Pair("q0_1", "q0_2")
DEVICE = {"sampler": "in memory", "pairs": [*map(str, (*LAYER, LINK))]}
CONFIG = Config(device=DEVICE, timing={"gate_ns": 32, "pulse_ns": 25}, leakage={})
#: Each fault's realistic size. `gaussian_rate` is 1/T₂* in 1/ns.
REALISTIC = {
    "detuning_hz": 200e3,
    "zz_hz": 100e3,
    "tail": 0.03,
    "leakage": 4e-3,
    "gaussian_rate": 1e-4,
    "thermal_population": 0.01,
    "over_rotation": 0.005,
    "frequency_scatter_hz": 20e3,
    "population_error": 0.03,
    "drift_in_circuit": 0.03,
    "coupling_hz": 20e3,
    "tilt": 0.01,
    "pulse_phase": 0.01,
    "jump": 0.03,
    "neighbours_zz_hz": 50e3,
    "neighbour_phase": 0.03,
    "neighbour_zz": 0.01,
}
#: Each is in one qubit of one chip in fifty, and must be named.
GROSS = {"over_rotation": 0.2, "detuning_hz": 1e6}
WRONG_STDS, SHOTS = 5, 700_000


class Drawn(NamedTuple):
    """`sizes` are in units of the realistic ones, and `most` is what they may reach."""

    chip: Chip
    sizes: dict
    most: int

    @property
    def is_steady(self):
        return not (self.sizes["jump"] or self.sizes["dead"] or self.sizes["gross"])


def draw(seed):
    """Each fault is there in half of the chips. In every third chip, none is above realistic.

    Any chip may be on a stack whose drives' phase does not repeat.
    """
    random, most = np.random.default_rng([seed, 13]), 3 if seed % 3 else 1
    sizes = {name: random.uniform(0, most) * random.integers(2) for name in REALISTIC}
    size, chip = {k: x * REALISTIC[k] for k, x in sizes.items()}, grid_chip(1, 4, "cz", seed)
    sizes["dead"], sizes["gross"] = (
        random.random() < 0.01,
        random.choice([*GROSS, ""], p=[0.02, 0.02, 0.96]),
    )

    def signed(name):
        return size[name] * random.uniform(0.3, 1) * random.choice([-1, 1])

    qubits = {
        name: replace(
            noise,
            **{
                k: signed(k)
                for k in ("detuning_hz", "tail", "over_rotation", "tilt", "pulse_phase")
            },
            tail_ns=100 * 2 ** random.uniform(-1, 1),
            t2_star_ns=1 / size["gaussian_rate"] if size["gaussian_rate"] else inf,
            thermal_population=size["thermal_population"],
            anharmonicity_hz=random.uniform(-300e6, -200e6),
            misread=(0.5, 0.5) if sizes["dead"] and name == LINK.a else noise.misread,
        )
        for name, noise in chip.qubits.items()
    }
    if gross := str(sizes["gross"]):
        qubits[LINK.a] = replace(qubits[LINK.a], **{gross: GROSS[gross]})
    couplers = {
        pair: replace(
            chip.couplers[pair],
            zz_hz=size["zz_hz"] * random.choice([-1, 1]),
            leakage=size["leakage"],
            leakage_phases=tuple(random.uniform(-pi, pi, 2)),
            jump=size["jump"] * random.choice([-1, 1]),
            jump_after_shots=random.integers(SHOTS),
            neighbour_phases={other: signed("neighbour_phase")},
            neighbour_zz={(own, other): signed("neighbour_zz")},
        )
        for pair, (own, other) in zip(LAYER, (LINK.names, LINK.names[::-1]), strict=True)
    }
    couplers[LINK] = replace(chip.couplers[LINK], zz_hz=signed("neighbours_zz_hz"))
    frequencies = random.permutation(list(chip.stack.frequencies_hz.values()))
    stack = replace(
        chip.stack,
        frequencies_hz=dict(zip(qubits, frequencies, strict=True)),
        **{name: random.random() < 0.5 for name in ("ignore_tags", "virtual_z")},
        new_phase=random.choice(["never", "shot", "circuit", "call"], p=[0.5, 0.2, 0.15, 0.15]),
        phase_scatter=random.choice([None, random.uniform(0.1, 1)]),
        aligned_to_readout=random.random() < 0.25,
    )
    idle = {pair: IdleCoupling(size["coupling_hz"], stack.apart_hz(pair)) for pair in LAYER}
    chip = replace(
        chip,
        **{k: size[k] for k in ("frequency_scatter_hz", "population_error", "drift_in_circuit")},
        qubits=qubits,
        couplers=couplers,
        idle_couplings=idle if size["coupling_hz"] else {},
        stack=stack,
        readout_levels=random.choice([2, 3]),
    )
    return Drawn(chip, sizes, most)


def true_figures(chip, pair, jumped=False):
    """The columns that a perfect measurement would publish."""
    coupler, qubits = chip.couplers[pair], (chip.qubits[pair.a], chip.qubits[pair.b])
    alone = Angles(*np.add(coupler.angles, coupler.jump * jumped * np.array([0, 1, 0, 1, 0])))
    turn, period = 2e-9 * pi * chip.pulse_ns, chip.gate_ns + chip.pulse_ns
    found, added = {"zz_hz": coupler.zz_hz, "leakage": coupler.leakage}, []
    for side, name, qubit in zip("ab", pair.names, qubits, strict=True):
        outside = sum(c.zz_hz for p, c in chip.couplers.items() if name in p.names and p != pair)
        tail = qubit.tail / np.expm1(period / qubit.tail_ns)
        found |= {f"tail_{side}": tail, f"detuning_{side}_hz": qubit.detuning_hz}
        added.append(tail + qubit.pulse_phase - turn * (qubit.detuning_hz + outside / 2))
    a, b = added
    cycle = {"zeta": (a - b) / 2, "gamma": -(a + b) / 2, "phi": turn * coupler.zz_hz}
    for name, more in cycle.items():
        found |= {f"{name}_alone": getattr(alone, name), name: getattr(alone, name) + more}
    return found | {"theta": alone.theta}


def misses(row, truth):
    """Each published figure's error, and its stated one."""
    return {
        name: (row[name] - true if name.endswith("_hz") else wrap(row[name] - true), std)
        for name, true in truth.items()
        if np.isfinite(std := row.get(f"{name}_std", np.nan))
    }


def stds_off(row, modelled, chip):
    """After a jump, a figure is right if it is that of either gate."""
    pair = Pair.parse(row["pair"])
    old, new = (misses(row, true_figures(chip, pair, jumped)) for jumped in (False, True))
    found = {name: min(abs(old[name][0]), abs(new[name][0])) / old[name][1] for name in old}
    coupler, others = chip.couplers[pair], []
    for each in modelled.qubits:
        own = chip.qubits[each.qubit]
        others += [(each, {"over_rotation": own.over_rotation, "detuning_hz": own.detuning_hz})]
    for each in modelled.neighbours:
        (stray,) = coupler.neighbour_zz.values()
        strays = dict.fromkeys(("conditional_phase_a", "conditional_phase_b"), stray)
        others += [(each, {"phase": coupler.neighbour_phases[each.qubit]} | strays)]
    for each, truth in others:
        for name, (miss, std) in misses(each.row(), truth).items():
            found[f"{name} {each.qubit}"] = abs(miss) / std
    return found


def attempts(seed):
    """Without what takes room, and is not judged."""
    return [
        {name: replace(a, counts=a.counts[:4], details=()) for name, a in own.items()}
        for own in modelled_attempts(VirtualSampler(draw(seed).chip, seed), LAYER, CONFIG)
    ]


def is_distrusted(row):
    return row["status"] == "failed" or {"no_timing", "no_leakage"} & set(row["reason_codes"])


def summary(seeds, rows, models):
    drawn = list(map(draw, seeds))
    off = [
        {} if r["status"] == "failed" else stds_off(r, m, d.chip)
        for r, m, d in zip(rows, models, drawn, strict=True)
    ]
    wrong = [[name for name, stds in each.items() if stds > WRONG_STDS] for each in off]
    groups = {
        "All": lambda d: True,
        "Healthy: steady, and no fault above realistic": lambda d: d.is_steady and d.most == 1,
        "Steady, with faults up to three times that": lambda d: d.is_steady and d.most > 1,
        "With a jump": lambda d: d.sizes["jump"] and not d.sizes["dead"],
        "With a dead qubit in it or beside it": lambda d: d.sizes["dead"],
        "With a gross fault in it or beside it": lambda d: d.sizes["gross"],
    }
    print("| Pairs | Number | Trusted and wrong | Failed, or without timing or leakage |")
    for name, belongs in groups.items():
        own = [k for k, each in enumerate(drawn) if belongs(each)]
        tallies = sum(bool(wrong[k]) for k in own), sum(bool(is_distrusted(rows[k])) for k in own)
        cells = " | ".join(f"{n} ({n / max(len(own), 1):.2%})" for n in tallies)
        print(f"| {name} | {len(own)} | {cells} |")
    gross = [
        (q.reason_codes, r["status"])
        for r, m, d in zip(rows, models, drawn, strict=True)
        for q in m.qubits
        if d.sizes["gross"] and q.qubit == LINK.a
    ]
    print("Gross faults:", Counter(" ".join(codes) or f"unnamed, {x}" for codes, x in gross))
    print("Wrong figures:", dict(Counter(name for names in wrong for name in names)))
    print("Their seeds:", [seed for seed, names in zip(seeds, wrong, strict=True) if names])
    pulls = defaultdict(list)
    for name, stds in (item for each in off for item in each.items()):
        pulls[name.split()[0]].append(stds)
    spreads = {name: rms(own) for name, own in pulls.items()}
    print("RMS of error ÷ stated error:", ", ".join(f"{n} {x:.2f}" for n, x in spreads.items()))


def main(pairs=2000, first=0):
    seeds = range(first, first + pairs // len(LAYER))
    with ProcessPoolExecutor(2) as pool:
        found = [own for chip in pool.map(attempts, seeds) for own in chip]
    models = [own["gates"].modelled for own in found]
    summary([seed for seed in seeds for _ in LAYER], published(found, CONFIG), models)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
