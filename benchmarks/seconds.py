"""Sweeps and refreshes of a chip of three layers, at 250 µs a shot and 2 s a job."""

import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from tempfile import TemporaryDirectory

import numpy as np

import qspe
import qspe.api
from benchmarks.neighbours import chip_of, drifted
from qspe.backends.base import CirqBackend
from qspe.backends.virtual.sampler import VirtualSampler
from qspe.flows.launch import steps_of
from qspe_core.gates import wrap
from qspe_core.pairs import Pair
from tests.labs.grid import cycle_angles
from tests.labs.pairs import rms

SHOT_US, JOB_SECONDS, LADDER = 250, 2, (2, 11)
ANGLES = "theta", "zeta", "gamma", "phi"
#: Each is a store's first night unless it says otherwise: its command, and its cap.
STORES = {
    "default": {
        "The default": ("sweep", None),
        "A refresh after it": ("refresh", None),
        "30 s, after those": ("sweep", 30),
    },
    "capped": {"30 s": ("sweep", 30), "30 s, the second night": ("sweep", 30)},
    "scatter": {"The default; frequencies scatter by 50 kHz": ("sweep", None)},
    "shot": {"The default; the drives' phase is new in each shot": ("sweep", None)},
}
FAULTS = {"scatter": {"frequency_scatter_hz": 50e3}, "shot": {"new_phase": "shot"}}


class Billing(CirqBackend):
    """A virtual chip that takes a round as one job with one number of shots, and keeps a bill."""

    joins = needs_bursts = True

    def __init__(self, chip, seed):
        super().__init__(VirtualSampler(chip, seed))
        self.couplers, self.jobs, self.shots = sorted(chip.couplers), 0, 0

    def pack(self, batches):
        return filter(None, [list(batches)])

    def run_call(self, call):
        self.jobs += 1
        self.shots += sum(batch.repetitions * len(batch.points) for batch in call)
        return super().run_call(call)

    @property
    def seconds(self):
        return self.jobs * JOB_SECONDS + self.shots * SHOT_US * 1e-6


def nights(name, seed):
    qspe.api.launch = lambda name, job, **own: steps_of(name)(job, **own)
    chip, found = chip_of(LADDER, FAULTS.get(name, {}), seed), defaultdict(list)
    config = {
        "device": {"shot_us": SHOT_US, "call_seconds": JOB_SECONDS},
        "compute": {"workers": 1},
    }
    with TemporaryDirectory() as store:
        for night, (title, (command, cap)) in enumerate(STORES[name].items()):
            chip = drifted(chip, np.random.default_rng([seed, night]))
            given = {"sampler": (device := Billing(chip, [seed, night])), "seconds": cap}
            plan = qspe.plan(config, store=store, **given) if command == "sweep" else None
            result = getattr(qspe, command)(config, store=store, **given)
            found[title, "bill"].append((device.seconds, device.jobs, plan.seconds if plan else 0))
            for row in result.rows("gates"):
                trusted = (
                    row["status"] in ("ok", "flagged") and "no_refresh" not in row["reason_codes"]
                )
                found[title, "trusted"].append(trusted)
                for key, true in (
                    cycle_angles(chip, Pair.parse(row["pair"])).items() if trusted else ()
                ):
                    found[title, key].append((wrap(row[key] - true), row[f"{key}_std"]))
    return found


def main(chips=2, first=1000, *names):
    print("| Run | Seconds | Planned | Jobs | θ | ζ | γ | φ | Worst | Trusted |")
    for name in names or STORES:
        with ProcessPoolExecutor(2) as pool:
            seeds = range(int(first), int(first) + int(chips))
            each = list(pool.map(nights, [name] * len(seeds), seeds))
        found = {key: np.array([x for own in each for x in own[key]]).T for key in each[0]}
        for title in STORES[name]:
            seconds, jobs, planned = found[title, "bill"].max(axis=1)
            pulls = [np.divide(*found[title, angle]) for angle in ANGLES]
            cells = [
                f"{rms(found[title, angle][0]):.1e} ({rms(own):.2f})"
                for angle, own in zip(ANGLES, pulls, strict=True)
            ]
            trusted = f"{found[title, 'trusted'].sum()} of {len(found[title, 'trusted'])}"
            costs = f"{seconds:.1f} | {planned:.1f} | {jobs:.0f}"
            worst = f"{np.abs(pulls).max():.1f}σ"
            print("|", " | ".join([title, costs, *cells, worst, trusted]), "|", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
