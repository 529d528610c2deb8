"""A refresh of transmons with detunings and tails, after their ζ and γ have moved by up to 0.15."""

import sys
from collections import Counter
from dataclasses import replace
from tempfile import TemporaryDirectory

import numpy as np

import qspe
from benchmarks.transmons import CASES, transmons
from qspe_core.gates import ANGLES, Angles, wrap
from qspe_core.pairs import Pair
from tests.labs.lab import Lab
from tests.labs.pairs import rms, true_figures
from tests.stores import publish_angles

#: The most that ζ and γ move, and by how much φ does.
MOVES = {"up to 0.15": (0.15, 0), "by anything": (np.pi, 0), "φ by 0.06": (0.15, 0.06)}
HARDER = {"θ in 0.02…0.07": {"thetas": (0.02, 0.07)}, "Scatter of 50 kHz": {"scatter_hz": 5e4}}


def refresh(case, pairs, most, phi, random, thetas=None, scatter_hz=None):
    """It starts from true values, so that no sweep is needed."""
    names = [f"q{2 * k}-q{2 * k + 1}" for k in range(pairs)]
    built = {name: transmons(case, random) for name in names}
    for name, (pair, stack, physics) in built.items():
        theta = random.uniform(*thetas) if thetas else pair.angles.theta
        pair = replace(pair, angles=pair.angles._replace(theta=theta))
        built[name] = pair, replace(stack, scatter_hz=scatter_hz or stack.scatter_hz), physics
    old = {n: Angles(*map(true_figures(*each).get, ANGLES)) for n, each in built.items()}
    for name, (pair, stack, physics) in built.items():
        move = random.uniform(-most, most, 5) * [0, 1, 0, 1, 0] + [0, 0, 0, 0, phi]
        built[name] = replace(pair, angles=Angles(*(pair.angles + move))), stack, physics
    lab = Lab({Pair.parse(name).qubits: each for name, each in built.items()}, random)
    with TemporaryDirectory() as store:
        publish_angles(store, old, phi_std=2e-3)
        config = {
            "device": {"name": "fridge", "layers": [names[k : k + 5] for k in range(0, pairs, 5)]}
        }
        rows = qspe.refresh(config, sampler=lab, store=store).rows("gates")
    cells, flags = [], Counter(code for row in rows for code in row["reason_codes"])
    rows = [row for row in rows if "no_refresh" not in row["reason_codes"]]
    for angle in ("zeta", "gamma"):
        errors = np.array(
            [wrap(2 * (r[angle] - true_figures(*built[r["pair"]])[angle])) / 2 for r in rows]
        )
        pulls = errors / [row[f"{angle}_std"] for row in rows]
        cells.append(f"{rms(errors):.1e} ({rms(pulls):.2f})")
    return *cells, str(dict(flags))


def main(pairs=200):
    print("| Chip | Move | ζ | γ | Flags |")
    random, (everything, timed, *_) = np.random.default_rng(15), CASES
    for case, move in [*((timed, move) for move in MOVES), (everything, "up to 0.15")]:
        cells = refresh(CASES[case], pairs, *MOVES[move], random)
        print(f"| {' | '.join([case, move, *cells])} |", flush=True)
    for name, changes in HARDER.items():
        cells = refresh(CASES[timed], pairs, *MOVES["up to 0.15"], random, **changes)
        print(f"| {' | '.join([name, 'up to 0.15', *cells])} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
