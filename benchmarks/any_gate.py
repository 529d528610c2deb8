"""Gates that are given by their angles, beside the named gates that are nearest to them."""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks.hardware import Case, Chip, scores
from qspe_core.gates import ANGLES, gate_title, idle_phase
from tests.labs.pairs import rms

FAMILIES = {
    "cz": ("fsim(0, 3.0)", "fsim(0, 1.5708)", "fsim(0, 0.4)"),
    "sqrt_iswap": ("fsim(-0.7854, 0)", "fsim(0.45, 1.0)", "fsim(1.1, 2.5)"),
    "sycamore": ("iswap", "fsim(1.5708, 3.1416)"),
}


def line(gate, pairs):
    chip = Chip(Case(device={"gate": gate, "imported": True}), pairs, seed=0)
    misses, stds, _ = scores(rows := chip.sweep(), chip.truth)
    cells = [
        "" if name == idle_phase(gate) else f"{rms(miss):.1e} ({rms(miss / std):.2f})"
        for name, miss, std in zip(ANGLES, misses.T, stds.T, strict=True)
    ]
    return f"| {gate_title(gate)} | {' | '.join(cells)} | {len(misses) / len(rows):.0%} |"


def main(pairs=50):
    print("| Gate | θ | ζ | χ | γ | φ | Trusted |")
    gates = [gate for named, others in FAMILIES.items() for gate in (named, *others)]
    with ProcessPoolExecutor(2) as pool:
        for text in pool.map(partial(line, pairs=pairs), gates):
            print(text, flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
