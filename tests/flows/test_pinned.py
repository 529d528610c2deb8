"""The numbers of seeded sweeps, a refresh, a refit and an import."""

import json
import shutil
from pathlib import Path

import pytest

import qspe
from qspe.store import files

PINNED = Path(__file__).parent / "pinned"


def refit(store):
    shutil.copytree(Path(__file__).parents[1] / "store" / "format-1", store)
    return qspe.refit(store=store)


def transmons(store):
    return qspe.sweep(PINNED / "transmons.toml", store=store, seed=7)


def refresh(store):
    transmons(store)
    return qspe.refresh(store=store, seed=8)


RUNS = {
    "sweep": lambda store: qspe.sweep(PINNED / "sweep.toml", store=store, seed=7),
    "transmons": transmons,
    "refresh": refresh,
    "refit": refit,
    "import": lambda store: qspe.import_counts(PINNED / "counts.csv", store=store),
}


@pytest.mark.parametrize("name", RUNS)
def test_the_numbers_hold(name, tmp_path):
    expected = json.loads((PINNED / "expected.json").read_text())[name]
    rows = files.read_rows(RUNS[name](tmp_path / "store").folder)
    found = {
        " ".join(key): {k: x for k, x in row.items() if type(x) in (int, float)}
        for key, row in rows.items()
    }
    verdicts = [(row.pop("status"), row.pop("reason_codes").split()) for row in expected.values()]
    assert [(row["status"], row["reason_codes"]) for row in rows.values()] == verdicts
    assert found == {key: pytest.approx(row, rel=1e-4, abs=1e-7) for key, row in expected.items()}
