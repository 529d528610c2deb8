"""qspe against MEADD and the paper's design, on the same transmons in their own frames.

Each method is tried at several depths, and its best counts. The chip has a physical Z, without
which the paper's design sees no swap. Give `shots` or `angles` to run only that part, or
`told`.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from benchmarks.meadd import frame_step, meadd_angles
from benchmarks.paper.literal import corrected_theta
from benchmarks.peers import PapersDesign
from qspe_core import AdaptiveDesign
from qspe_core.counts import Hint
from qspe_core.fit.threads import one_blas_thread
from qspe_core.paper.formulas import FORMULAS
from tests.labs.measuring import calibrate, estimate
from tests.labs.pairs import errors, random_gate, random_stack, realistic_pair, rms

TARGET, PAIRS, SHOTS = 3e-4, 100, 400_000
BUDGETS = [6_250 * 2**k for k in range(11)]


@dataclass(frozen=True)
class Told(AdaptiveDesign):
    """As on a second night, when the store holds the step."""

    hint: Hint | None = None

    def plan(self, counts, fits=(), hint=None):
        return super().plan(counts, fits, self.hint)


def ours(pair, stack, shots, random, depth, told):
    hint = Hint(-frame_step(stack), 0.98) if told else None
    design = Told(max_depth=depth, shots=shots, physical_z=True, knows_peak=told, hint=hint)
    return estimate(calibrate(pair, design, random, stack)).angles


def papers(pair, stack, shots, random, depth, mended):
    """Its Bell states need a gate with the right phases, and it is given that for free."""
    pair = replace(pair, angles=pair.angles._replace(zeta=0.0, gamma=0.0, phi=np.pi))
    counts = calibrate(pair, PapersDesign(shots, depth), random, stack)
    theta = FORMULAS["fourier"](counts)["theta"] if mended else corrected_theta(counts)
    return [theta, *[np.nan] * 4]


#: Each method, and its depths from the most promising.
METHODS = {
    "qspe, knowing the step": (partial(ours, told=True), (60, 30, 10)),
    "MEADD, told the step": (meadd_angles, (60, 100, 30)),
    "qspe, searching for the step": (partial(ours, told=False), (30, 10, 60)),
    "The paper": (partial(papers, mended=False), (10, 6, 20)),
    "The paper, with our corrections": (partial(papers, mended=True), (10, 6, 20)),
}


@one_blas_thread()
def misses(method, shots, depth, scatter_hz, number):
    random = np.random.default_rng([number, 16])
    pair = realistic_pair(random, random_gate(random, "cz", (0.002, 0.02), 0.6))
    stack = random_stack(random, scatter_hz=scatter_hz)
    return errors(method(pair, stack, shots, random, depth), pair.angles)


def rmse(pool, method, shots, depth, scatter_hz=0.0):
    return rms(list(pool.map(partial(misses, method, shots, depth, scatter_hz), range(PAIRS))))


def shots(pool):
    """The budget doubles until the target is met, and the last two errors are interpolated."""
    for name, (method, depths) in METHODS.items():
        best, least = (np.inf, None), np.inf
        for depth in depths:
            found = []
            for budget in (each for each in BUDGETS if each < 2 * best[0]):
                found.append((rmse(pool, method, budget, depth)[0], budget))
                if found[-1][0] <= TARGET:
                    logs = np.log(found[:-3:-1]).T
                    best = min(best, (np.exp(np.interp(np.log(TARGET), *logs)), depth))
                    break
            least = min(least, *(error for error, _ in found))
            print(f"  depth {depth}:", ", ".join(f"{e:.1e} from {n:,}" for e, n in found))
        result = f"{best[0]:,.0f} shots, at depth {best[1]}" if best[1] else f"{least:.1e} at best"
        print(f"{name}: {result}", flush=True)


def told(pool):
    """θ from few shots, on 40 other pairs."""
    for (name, (method, _)), depth in zip(METHODS.items(), (62, 100), strict=False):
        for budget in (8_000, 16_000):
            found = pool.map(partial(misses, method, budget, depth, 0.0), range(1000, 1040))
            print(f"{name}: {rms(list(found))[0]:.1e} from {budget:,} shots", flush=True)


def angles(pool):
    print("| Method | Depth | Scatter | θ | ζ | γ | φ |")
    for depth, scatter_hz in ((10, 0), (60, 0), (10, 50e3)):
        for name, (method, _) in [*METHODS.items()][:2]:
            cells = (f"{e:.1e}" for e in rmse(pool, method, SHOTS, depth, scatter_hz)[[0, 1, 3, 4]])
            print(f"| {name} | {depth} | {scatter_hz:g} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        for part in (shots, angles, told):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part(pool)
