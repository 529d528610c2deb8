"""A run, from its first counts to its immutable folder."""

import platform
import secrets
import shutil
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

import pyarrow.parquet as pq

from qspe.schemas.tables import Row
from qspe.store import files
from qspe.store.counts import Counts, to_rows
from qspe.store.layout import Owner, Store

_LIBRARIES = (
    *("qspe", "cirq-core", "cirq-google", "great-expectations", "numpy"),
    *("pandas", "prefect", "pyarrow", "scipy"),
)


def new_id() -> str:
    """An id that sorts by time."""
    return f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}-{secrets.token_hex(2)}"


class OpenRun:
    """A run in progress. Its counts wait in unfinished/, one file for each call of the device."""

    def __init__(self, store: Store, owner: Owner, provenance: Row) -> None:
        self.id, self.store, self.owner = new_id(), store, owner
        self.folder = store.unfinished / self.id
        self._parts = 0
        self._manifest = {
            "run_id": self.id,
            "started_at": datetime.now(UTC).isoformat(),
            **vars(owner),
            **provenance,
            "versions": {"python": platform.python_version()}
            | {name: version(name) for name in _LIBRARIES},
        }

    def save(self, experiment: str, counts: Counts) -> None:
        if not self._parts:
            self.store.claim(self.owner)
            self.folder.mkdir(parents=True)
            files.write_record(self.folder / files.MANIFEST, self._manifest)
        data = files.encode_table("counts", to_rows(experiment, counts))
        files.write_bytes(self.folder / f"counts-{self._parts:06}.parquet", data)
        self._parts += 1

    def finish(self, tables: Mapping[str, Sequence[Row]], rejections: Sequence[str]) -> Path:
        """Make the run's folder, which appears whole or not at all."""
        parts = sorted(self.folder.glob("counts-*.parquet"))
        counts = [row for part in parts for row in pq.ParquetFile(part).read().to_pylist()]
        verdict = {
            "finished_at": datetime.now(UTC).isoformat(),
            "status": "rejected" if rejections else "accepted",
            "rejections": list(rejections),
        }
        self.store.claim(self.owner)
        staged = self.store.staging / f"run-{self.id}"
        files.write_folder(staged, {**tables, "counts": counts}, self._manifest | verdict)
        self.store.runs.mkdir(exist_ok=True)
        files.move(staged, self.store.runs / self.id)
        return self.store.runs / self.id

    def close(self) -> None:
        """Drop the working copy of the counts, once nothing more can go wrong."""
        shutil.rmtree(self.folder, ignore_errors=True)
