"""The device's share of the time from a sweep's first call to its last.

A simulator would take the cores that the fits need. So each sweep runs twice: on the virtual
chip, and then on a sampler that gives the same counts again, in the time that a device would take.
"""

import sys
import time
from tempfile import TemporaryDirectory

import cirq
import numpy as np

import qspe
from qspe.backends.virtual.backend import VirtualBackend
from qspe.schemas.config import Config

#: The side of a square grid, and the shots a second.
CASES = {"small": (8, 25_000), "large": (23, 10_000)}
PROTOCOL = {"shots_per_pair": 400_000}


def tally(bits):
    """The readings that one or two qubits can give, and how often each came."""
    readings = np.array(list(np.ndindex(*[2] * bits.shape[1])), np.int8)
    return readings, np.bincount(bits @ [2, 1][-bits.shape[1] :], minlength=len(readings))


class Recorder(cirq.Sampler):
    def __init__(self, sampler):
        self.sampler, self.calls = sampler, []

    def run_sweep(self, program, params, repetitions=1):
        results = self.sampler.run_sweep(program, params, repetitions)
        self.calls.append(
            [
                {key: tally(bits) for key, bits in each.items()}
                for each in (result.measurements for result in results)
            ]
        )
        return results


class Replay(cirq.Sampler):
    """`spans` holds each call's start, and the seconds that its shots take."""

    def __init__(self, calls, rate):
        self.calls, self.rate, self.spans = iter(calls), rate, []

    def run_sweep(self, program, params, repetitions=1):
        start, seconds = time.perf_counter(), len(params) * repetitions / self.rate
        self.spans.append((start, seconds))
        results = [
            cirq.ResultDict(measurements={k: x.repeat(n, axis=0) for k, (x, n) in tallies.items()})
            for tallies in next(self.calls)
        ]
        time.sleep(max(start + seconds - time.perf_counter(), 0))
        return results

    @property
    def share(self):
        starts, seconds = np.transpose(self.spans)
        return seconds.sum() / (starts[-1] + seconds[-1] - starts[0])


def grid(side):
    keys = {"device": {"virtual": "grid"}, "simulation": {"grid": [side, side]}}
    backend = VirtualBackend(Config.model_validate(keys), seed=1)
    return backend.sampler(0), [str(pair) for pair in backend.couplers]


def swept(sampler, pairs, **keys):
    with TemporaryDirectory() as store:
        qspe.sweep(
            {"device": {"pairs": pairs, **keys}, "protocol": PROTOCOL}, sampler=sampler, store=store
        )
        return qspe.load(store).gates["theta"]


def main(names):
    for name in names:
        (chip, pairs), rate = grid(CASES[name][0]), CASES[name][1]
        recorded = swept(recorder := Recorder(chip), pairs)
        again = swept(device := Replay(recorder.calls, rate), pairs)
        if not again.equals(recorded):
            raise SystemExit("the second sweep did not ask for the circuits of the first")
        print(f"{len(pairs)} pairs, {rate:,} shots a second: {device.share:.1%} busy", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or CASES)
