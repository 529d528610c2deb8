"""θ on stacks whose drives' relative phase does not repeat, judged by the pipeline's own rules.

Arguments: the number of pairs, the first seed, and words that a case's name must have.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks.hardware import Case, Chip, scores
from tests.labs.pairs import rms

CLEAR, USUAL, FAINT = (0.01, 0.07), (0.002, 0.02), (0, 0.005)


def case(theta, protocol=(), **stack):
    return Case(theta, {"physical_z": False, **stack}, protocol=dict(protocol))


CASES = {
    **{
        f"New in each {when}; θ in {theta[0]}…{theta[1]}; depth {depth}": case(
            theta, {"max_depth": depth}, new_phase=when
        )
        for theta, depth in ((CLEAR, 10), ((0.005, 0.02), 30), (FAINT, 10))
        for when in ("shot", "circuit", "call")
    },
    **{
        f"Scatters by 0.7 rad in each {when}; θ in 0.01…0.07": case(
            CLEAR, new_phase=when, phase_scatter=0.7
        )
        for when in ("shot", "circuit", "call")
    },
    "Repeats; θ in 0.002…0.02": case(USUAL),
    "Repeats, aligned to the readout; θ in 0.01…0.07": case(CLEAR, aligned_to_readout=True),
    "New in each shot; θ in 0.01…0.07; the uniform design": case(
        CLEAR, {"design": "uniform"}, new_phase="shot"
    ),
}


def line(name, pairs, first_seed):
    chip = Chip(CASES[name], pairs, seed=first_seed + list(CASES).index(name))
    rows = chip.sweep()
    misses, stds, _ = scores(rows, chip.truth)
    pulls = misses / stds
    cells = [f"{rms(misses[:, k]):.1e} ({rms(pulls[:, k]):.2f})" for k in (0, 1, 3, 4)]
    cells += [f"{abs(pulls[:, 0]).max():.1f}σ", f"{stds[:, 0].max():.1e}"]
    limits = np.mean([bool(row.get("theta_is_limit")) for row in rows])
    return f"| {name} | {' | '.join(cells)} | {limits:.0%} | {len(misses) / len(rows):.1%} |"


def main(pairs="200", first_seed="1000", *words):
    print("| The drives' phase | θ | ζ | γ | φ | Worst θ | Widest θ bar | Limits | Trusted |")
    names = [name for name in CASES if all(word in name for word in words)]
    with ProcessPoolExecutor(2) as pool:
        for text in pool.map(partial(line, pairs=int(pairs), first_seed=int(first_seed)), names):
            print(text, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
