"""qspe against its peers and against itself at scale. Each figure is a ratio within this run.

Name parts to run only those, as in `python -m benchmarks.peers shots scale`.
"""

import sys
import tempfile
import time
import tracemalloc
from dataclasses import dataclass
from pathlib import Path

import cirq
import cirq_google
import numpy as np
import pandas as pd
import pyarrow.compute as pc
import pyarrow.parquet as pq
from cirq.experiments.xeb_fitting import XEBPhasedFSimCharacterizationOptions
from cirq.experiments.z_phase_calibration import calibrate_z_phases

from benchmarks import sweep
from benchmarks.paper.literal import corrected_theta
from benchmarks.periodic import periodic_theta
from benchmarks.xeb import xeb_likelihood_theta, xeb_theta
from qspe.backends.virtual.chip import google_chip
from qspe.backends.virtual.sampler import VirtualSampler
from qspe.store.counts import from_table
from qspe_core import AdaptiveDesign
from qspe_core.batches import pack
from qspe_core.counts import Request
from qspe_core.designs.blocks import qspe_settings, readout_settings, share_out
from qspe_core.fit.threads import one_blas_thread
from qspe_core.paper.formulas import FORMULAS
from qspe_core.theory import omega_grid
from qspe_core.trains import Cycle
from tests.labs.measuring import calibrate, estimate
from tests.labs.pairs import random_gate, realistic_pair, rms

SHOTS = 400_000


@dataclass(frozen=True)
class PapersDesign:
    shots: int
    depth: int = 10
    gate = "cz"

    def __call__(self, counts):
        grid = qspe_settings("cz", Cycle(), self.depth, omega_grid(self.depth))
        parts = (readout_settings(), 0.05), (grid, 0.95)
        return [] if counts else [r for s, share in parts for r in share_out(s, share * self.shots)]


def papers_theta(pair, shots, random):
    """With the paper's own corrections for readout and fidelity."""
    return corrected_theta(calibrate(pair, PapersDesign(shots=shots), random))


def improved_theta(pair, shots, random):
    """With this project's corrections in their place."""
    return FORMULAS["fourier"](calibrate(pair, PapersDesign(shots=shots), random))["theta"]


def our_theta(pair, shots, random):
    """Told that the frames are shared, as all of its rivals here take for granted."""
    design = AdaptiveDesign(shots=shots, frames="shared")
    return estimate(calibrate(pair, design, random)).angles.theta


def theta_rmse(method, shots, pairs):
    """On the same pairs for every method, with θ in 0.001…0.01."""
    chips, random = np.random.default_rng(0), np.random.default_rng(1)
    truth = [realistic_pair(chips, random_gate(chips, "cz", (0.001, 0.01))) for _ in range(pairs)]
    return rms([method(pair, shots, random) - pair.angles.theta for pair in truth])


def shots():
    ours = theta_rmse(our_theta, SHOTS // 20, 1000)
    print(f"RMSE of θ from a twentieth of the shots: {ours:.2e}")
    for method in (papers_theta, improved_theta):
        theirs = theta_rmse(method, SHOTS, 1000)
        print(f"{method.__name__}: RMSE {theirs:.2e}, {20 * (theirs / ours) ** 2:.1f}× our shots")
    ours = theta_rmse(our_theta, SHOTS, 200)
    print(f"RMSE of θ from all of the shots: {ours:.2e}")
    for method in (papers_theta, improved_theta):
        theirs = theta_rmse(method, 20 * SHOTS, 200)
        print(f"{method.__name__} from twenty times as many: {theirs:.2e}")


def rivals():
    ours = theta_rmse(our_theta, SHOTS, 40)
    for method in (xeb_theta, xeb_likelihood_theta, periodic_theta):
        theirs = theta_rmse(method, SHOTS, 40)
        print(f"{method.__name__}: RMSE {theirs:.1e}, {theirs / ours:.1f}× ours of {ours:.1e}")


def cost_of_estimating(counts, traced):
    """Seconds or peak bytes, with nothing left over from the design's own fits."""
    tracemalloc.start() if traced else None
    start = time.process_time()
    estimate(list(counts))
    cost = tracemalloc.get_traced_memory()[1] if traced else time.process_time() - start
    tracemalloc.stop()
    return cost


def mean_costs(pairs, traced=False):
    """For the usual shots and ten times as many, in turns, because a machine's speed wanders."""
    random, costs = np.random.default_rng(0), []
    for _ in range(pairs):
        pair = realistic_pair(random, random_gate(random))
        both = [calibrate(pair, AdaptiveDesign(shots=n), random) for n in (SHOTS, 10 * SHOTS)]
        costs.append([cost_of_estimating(counts, traced) for counts in both])
    return np.mean(costs, axis=0)


def fitting():
    (ours, tenfold), qubits = mean_costs(60), cirq.GridQubit.rect(1, 2, 3, 6)
    free = {f"characterize_{name}": True for name in ("theta", "zeta", "chi", "gamma")}
    options = XEBPhasedFSimCharacterizationOptions(**free, characterize_phi=False)

    class Timed(cirq.DensityMatrixSimulator):
        spent = 0.0

        def run_batch(self, *arguments, **keywords):
            start = time.process_time()
            results = super().run_batch(*arguments, **keywords)
            self.spent += time.process_time() - start
            return results

    sampler, start = Timed(noise=cirq.depolarize(0.002), seed=0), time.process_time()
    one_blas_thread()(calibrate_z_phases)(  # Or its idle threads would count against it.
        sampler,
        qubits,
        options=options.with_defaults_from_gate(cirq.CZ),
        n_repetitions=SHOTS // 100,
        n_combinations=1,
        n_circuits=10,
        cycle_depths=tuple(range(3, 100, 10)),
        random_state=0,
        num_workers_or_pool=0,
    )
    theirs = time.process_time() - start - sampler.spent
    print(f"CPU to estimate a pair: {ours * 1e3:.0f} ms, {theirs / ours:.0f}× less than Cirq's")
    memory, more = mean_costs(5, traced=True)
    print(f"Ten times the shots: {tenfold / ours:.2f}× the time, {more / memory:.2f}× the memory")


def simulator_seconds(folder):
    """Cirq's and the virtual device's, for a run's own circuits, scaled from every 30th pair."""
    stored = pq.read_table(min(Path(folder).glob("store/runs/*/counts.parquet")))
    chip, seconds = google_chip("willow_pink", "cz"), []
    sample = list(chip.couplers)[::30]
    rows = stored.filter(pc.field("pair").isin([*map(str, sample)]))
    batches = [
        batch.rendered()
        for pair, counts in from_table(rows, ["gates"])["gates"].items()
        for batch in pack({pair: [Request(c.setting, c.shots) for c in counts]}, "cz")
    ]
    noise = cirq_google.NoiseModelFromGoogleNoiseProperties(sweep.NOISE)
    for sampler in (cirq.DensityMatrixSimulator(noise=noise), VirtualSampler(chip)):
        start = time.perf_counter()
        for batch in batches:
            one_blas_thread()(sampler.run_sweep)(batch.circuit, batch.sweep, batch.repetitions)
        seconds.append((time.perf_counter() - start) * len(chip.couplers) / len(sample))
    return seconds


def whole_sweep():
    with tempfile.TemporaryDirectory() as folder:
        runs = {run: sweep.timed_sweep(folder) for run in ("first", "later")}
        theirs, virtual = simulator_seconds(folder)
        print(f"The virtual device: {theirs / virtual:.0f}× faster than Cirq's simulator")
        for run, (ours, memory) in runs.items():
            print(f"The default sweep, {run} run: {ours:.0f} s, {memory:.2f} GB, ", end="")
            print(f"{theirs / ours:.1f}× faster than Cirq's {theirs:.0f} s")
        print("RMSE of θ on Willow: {:.2e} over {} pairs".format(*sweep.willow_theta_rmse(folder)))
        config = Path(folder, "uniform.toml")
        config.write_text('[protocol]\ndesign = "uniform"')
        sweep.timed_sweep(folder, config)
        print(f"The same with the uniform design: {sweep.willow_theta_rmse(folder)[0]:.2e}")


def scale():
    results = []
    for grid in ([8, 8], [24, 24]):
        with tempfile.TemporaryDirectory() as folder:
            config = Path(folder, "grid.toml")
            config.write_text(f'[device]\nvirtual = "grid"\n[simulation]\ngrid = {grid}')
            seconds, memory = sweep.timed_sweep(folder, config)
            counts = pd.read_parquet(next(Path(folder).glob("store/runs/*/counts.parquet")))
        pairs, calls = counts["pair"].nunique(), counts["time"].nunique()
        print(f"{pairs} pairs: {seconds:.0f} s, {memory:.2f} GB, {calls} calls of the device")
        results.append(seconds)
    print(f"Ten times the pairs: {results[1] / results[0]:.1f}× the time")


if __name__ == "__main__":
    for part in (shots, rivals, fitting, whole_sweep, scale):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
