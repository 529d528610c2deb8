"""The whole loop on Qibolab's emulator: sweep, apply, retune and prove."""

import sys
import warnings
from collections import defaultdict
from tempfile import TemporaryDirectory

import numpy as np

import qspe
import qspe.api
from qspe.flows.launch import steps_of
from qspe_core.gates import wrap
from tests.labs.emulator import platform, truth
from tests.labs.pairs import rms

FIGURES = "theta", "zeta", "gamma", "phi", "leakage", "zz_hz", "detuning_a_hz", "detuning_b_hz"
KNOBS = {
    "flux_amplitude": {"min": 0.18, "max": 0.19, "step": 0.0002},
    "flux_duration": {"min": 24, "max": 36, "step": 1},
}
CONFIG = {"timing": {}, "leakage": {}, "retune": {"knobs": KNOBS}}
#: A CZ with θ = 0.075, and one with 3% of leakage and φ off by 0.3.
STARTS = {"good": (0.1852, 30), "bad": (0.1846, 31)}


def least_error():
    """Of a square pulse of whole nanoseconds."""
    amplitudes = np.arange(0.1848, 0.1856, 1e-5)
    return min(
        truth(platform(amplitude=a, duration=d))["error"] for d in (29, 30) for a in amplitudes
    )


def phases_left(own):
    return max(abs(truth(own)[name]) for name in ("z_a", "z_b"))


def loop(start, seed, found):
    """The amplitude differs a little between seeds, and with it the peaks of swap and leak."""
    np.random.seed(seed)
    amplitude, duration = STARTS[start]
    amplitude += np.random.uniform(-3e-5, 3e-5)
    own = platform(amplitude=amplitude, duration=duration, zs=np.random.uniform(-np.pi, np.pi, 2))
    with TemporaryDirectory() as store:
        given = {"sampler": own, "store": store}
        (row,), true = qspe.sweep(CONFIG, **given).rows("gates"), truth(own)
        for name in FIGURES:
            miss = np.nan if row[name] is None else row[name] - true[name]
            miss = wrap(2 * miss) / 2 if name in ("zeta", "gamma") else miss
            found[name].append((miss, row[f"{name}_std"] or np.nan))
        line = f"{start} {seed}: {true['error']:.1e}"
        if start == "bad":
            before = qspe.prove(**given).rows("proofs")[0] if row["measured_at"] else None
            knobs = qspe.retune(**given, pairs="q0-q1").rows("knobs")
            values = [each["new"] for each in knobs]
            line += f" → {truth(own)['error']:.1e}, {knobs[0]['outcome']} at {values}"
            line += f"; a proof before: {summary(before)}" if before else ""
        outcomes = {each["outcome"] for each in qspe.apply(**given).rows("additions")}
        line += f"; Zs {outcomes}, leaving {phases_left(own):.1e}"
        print(line, "; a proof:", summary(qspe.prove(**given).rows("proofs")[0]), flush=True)


def summary(proof):
    errors = (proof[name] or np.nan for name in ("error_plain", "error_compensated"))
    return "{}, {:.2%} and {:.2%} {}".format(proof["verdict"], *errors, " ".join(proof["reasons"]))


def main(runs=4, first=1000, *starts):
    qspe.api.launch = lambda name, job, **own: steps_of(name)(job, **own)
    warnings.filterwarnings("ignore", ".*in memory only")
    print(f"The least error that the knobs allow: {least_error():.1e}")
    for start in starts or STARTS:
        found = defaultdict(list)
        for seed in range(int(first), int(first) + int(runs)):
            loop(start, seed, found)
        for name, own in found.items():
            misses, stds = np.transpose(own)
            print(f"  {name}: {rms(misses):.1e}; worst {abs(misses / stds).max():.1f}σ")


if __name__ == "__main__":
    main(*sys.argv[1:])
