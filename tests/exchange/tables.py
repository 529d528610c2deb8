"""Counts files that list their pulses, from a lab that simulates them with Cirq."""

import io
import re
from itertools import product
from math import pi, radians

import cirq
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from qspe.exchange.counts_file import read_counts_sheet, to_counts
from qspe.schemas.device import DeviceSection

GATE = cirq.PhasedFSimGate(0.2, 0.3, 1.0, -0.4, pi + 0.05)
PULSE_COLUMNS = ["pair", "depth", "before_a", "before_b", "after_a", "after_b"]
COLUMNS = [*PULSE_COLUMNS, *(f"n{a}{b}" for a in "012" for b in "012")]


def chances(depth, before_a, before_b, after_a, after_b, omega=0.0, backwards=False):
    """Of q0 and q1, in that order. `backwards` says that a is q1."""
    qubits = cirq.LineQubit.range(2)
    a, b = sorted(qubits, reverse=backwards)

    def pulses(cell, qubit):
        return [
            getattr(cirq, f"r{axis}")(radians(float(sign + size))).on(qubit)
            for sign, axis, size in re.findall(r"(-?)([xyz])([0-9.]+)", cell)
        ]

    train = [GATE(*qubits), cirq.rz(-2 * omega).on(a)] * depth
    steps = pulses(before_a, a), pulses(before_b, b), train, pulses(after_a, a), pulses(after_b, b)
    return abs(cirq.Circuit(steps).unitary(qubit_order=qubits)[:, 0]) ** 2


def phase_estimation(pair, depths=(1, 2, 4), shots=950):
    """Rows of |0+⟩, |1+⟩ and |+1⟩ in two bases, with a few shots in the level 2."""
    random, rows = np.random.default_rng(0), []
    states = ("", "y90"), ("x90 x90", "y90"), ("y90", "x90 x90")
    for depth, before, last in product(depths, states, ("-y90", "x90")):
        after = [last if cell == "y90" else "" for cell in before]
        levels = np.full((3, 3), 0.002)
        levels[:2, :2] = 0.99 * chances(depth, *before, *after).reshape(2, 2)
        counts = random.multinomial(shots, levels.ravel() / levels.sum()).tolist()
        rows.append([pair, depth, *before, *after, *counts])
    return rows


def parquet(columns, **options):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file, **options)
    return file.getvalue()


def read_counts(folder, content, gate="cz", **device):
    """Each pair's counts by its name, without the time of the import."""
    path = folder / "counts.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    counts = to_counts(read_counts_sheet(path), DeviceSection(gate=gate, imported=True, **device))
    return {
        str(pair): [(count.setting, count.outcomes, count.leaked) for count in found]
        for pair, found in counts.items()
    }
