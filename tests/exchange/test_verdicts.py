"""From a file to the verdict on each of its pairs."""

from math import pi

import cirq
import numpy as np
import pytest

import qspe
from qspe.errors import RejectedRun
from tests.exchange import tables


def imported(folder, columns, rows):
    path = folder / "counts.csv"
    path.write_text("\n".join(",".join(map(str, row)) for row in [columns, *rows]) + "\n")
    return qspe.import_counts(path, gate="cz", store=folder / "store")


def test_phase_estimation_is_published_and_compensates(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "GATE", cirq.PhasedFSimGate(0.004, 2.3, 1.0, -0.4, pi + 0.05))
    imported(tmp_path, tables.COLUMNS, tables.phase_estimation("q0-q1", (1, 2, 4, 8, 16, 32)))
    snapshot = qspe.load(tmp_path / "store")
    row = snapshot.gates.iloc[0]
    assert row["status"] == "ok"
    assert row[["theta", "chi", "readout_error_a"]].isna().all()
    assert list(row[["zeta", "gamma", "phi"]]) == pytest.approx([2.3, -0.4, pi + 0.05], abs=6e-3)
    assert len(qspe.compensate(cirq.Circuit(cirq.CZ(*cirq.LineQubit.range(2))), snapshot)) == 2


def test_counts_with_no_signal_fail(tmp_path):
    random = np.random.default_rng(0)
    faults = {"q0-q1": [1, 0, 0, 0], "q2-q3": [0.98, 0.01, 0.01, 0], "q4-q5": [0.25] * 4}
    rows = [
        [pair, 10, step * pi / 19, prep, *random.multinomial(20_000, chances)]
        for pair, chances in faults.items()
        for prep in ("plus", "plus_i")
        for step in range(19)
    ]
    with pytest.warns(RejectedRun):
        rejected = imported(
            tmp_path, ["pair", "depth", "omega", "prep", "n00", "n01", "n10", "n11"], rows
        )
    assert all("no_signal" in row["reason_codes"] for row in rejected.rows("gates"))
