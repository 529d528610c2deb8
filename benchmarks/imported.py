"""The accuracy of imported counts: the paper's circuits alone, 10,000 shots each, at depth 10."""

import csv
import tempfile
from pathlib import Path

import numpy as np

from qspe.exchange.counts_file import REQUIRED, read_counts_sheet, to_counts
from qspe.schemas.device import DeviceSection
from qspe_core import estimate
from tests.labs.measuring import foreign_rows
from tests.labs.pairs import random_gate, realistic_pair, rms


def main(pairs=100):
    random = np.random.default_rng(0)
    for low, high in ((0.001, 0.01), (0.01, 0.07)):
        truth = [
            realistic_pair(random, random_gate(random, "cz", (low, high))) for _ in range(pairs)
        ]
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "counts.csv")
            with path.open("w", newline="") as file:
                csv.writer(file).writerow(REQUIRED)
                for n, pair in enumerate(truth):
                    rows = foreign_rows(pair, random)
                    csv.writer(file).writerows([f"q{n}-q{n + 1}", *row] for row in rows)
            counts = to_counts(read_counts_sheet(path), DeviceSection(physical_z=True))
        results = [estimate(each) for each in counts.values()]
        misses = np.array(
            [r.angles.theta - t.angles.theta for r, t in zip(results, truth, strict=True)]
        )
        pull = rms(misses / [result.std.theta for result in results])
        print(f"θ in {low}…{high}: RMSE {rms(misses):.1e}, error ÷ stated error {pull:.2f}")


if __name__ == "__main__":
    main()
