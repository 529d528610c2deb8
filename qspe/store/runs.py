"""A run, from its first counts to its immutable folder."""

import platform
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from qspe.errors import QspeError, UsageError
from qspe.schemas.counts import LEAKED_OUTCOMES, OUTCOMES
from qspe.schemas.records import Row
from qspe.store import files
from qspe.store.counts import to_table
from qspe.store.layout import Owner, Store
from qspe.store.pending import PendingJobs, last_job
from qspe.store.private import without_secrets
from qspe.store.tables import LONE_COUNTS, schema_of
from qspe_core.counts import Counts
from qspe_core.pairs import Lone, pair_or_qubit

#: The commands whose runs can be neither resumed nor fitted again, and stand in for no sweep.
UPKEEP = ("refresh", "retune", "apply", "prove")
#: Those that measure no whole gate, and only add to the rows that there are.
PARTIAL = ("refresh", "apply", "prove")
_COSTS_SEARCHED, _USED = 100, "used.json"
_LIBRARIES = "qspe cirq-core cirq-google great-expectations numpy pandas prefect pyarrow scipy"


@cache
def _versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {n: version(n) for n in _LIBRARIES.split()}


def measuring_runs(store: Store, failures: bool = True) -> Iterator[Row]:
    """The manifests of the runs that measured or failed to, newest first, each with a status."""
    parts = store.unfinished, store.runs, *[store.failures] * failures
    folders = {name: part for part in parts for name in store.ids(part)}
    for name in sorted(folders, reverse=True):
        manifest = files.read_manifest(folders[name] / name)
        if manifest["command"] != "refit":
            running = "status" not in manifest and name == max(folders) and store.is_locked()
            yield {"status": "running" if running else "interrupted"} | manifest


def deciding_run(store: Store, failures: bool = True) -> Row | None:
    """The newest run but for upkeep. One that went well for a few pairs hides no whole sweep."""
    runs = (run for run in measuring_runs(store, failures) if run["command"] not in UPKEEP)
    newest = next(runs, None)
    if newest and newest.get("pairs") and newest["status"] == "accepted":
        return next((run for run in runs if not run.get("pairs")), newest)
    return newest


def last_cost(store: Store) -> Row | None:
    """What a call, a circuit and a shot took in the newest run that could tell."""
    for folder in store.folders(store.runs)[: -_COSTS_SEARCHED - 1 : -1]:
        with suppress(QspeError):  # `qspe verify` tells of damage.
            if cost := (files.read_manifest(folder).get("used") or {}).get("cost"):
                return cost
    return None


def record_failure(store: Store, command: str, pairs: object, cause: str) -> None:
    """Of a run that ended with no verdict. It needs no lock, and may itself fail silently."""
    with suppress(OSError, QspeError):
        if store.owner():
            name = store.new_id()
            record = {"run_id": name, "command": command, "pairs": pairs, "status": "failed"}
            (staged := store.failures / f".{name}").mkdir(parents=True)
            files.write_record(staged / files.MANIFEST, record | {"error": cause})
            files.move(staged, store.failures / name)


def finished_manifest(folder: Path) -> Row:
    manifest = files.read_manifest(folder)
    if "run_id" not in manifest or "status" not in manifest:
        raise UsageError(f"{folder} is not the folder of a finished run")
    return manifest


def total_outcomes(counts: pa.Table) -> int:
    """Over all pairs. A lone qubit's shots are those of the pairs that it ran beside."""
    paired = _by_kind(counts)["counts"]
    return sum(pc.sum(paired[name]).as_py() or 0 for name in OUTCOMES + LEAKED_OUTCOMES)


def _by_kind(counts: pa.Table) -> dict[str, pa.Table]:
    """Lone qubits have a table of their own, so that each row of the other is a pair's."""
    lone = [x for x in counts["pair"].unique().to_pylist() if isinstance(pair_or_qubit(x), Lone)]
    is_lone = pc.is_in(counts["pair"], pa.array(lone, pa.string()))
    own = {LONE_COUNTS: counts.filter(is_lone)} if lone else {}
    return {"counts": counts.filter(pc.invert(is_lone)), **own}


def saved_counts(folder: Path) -> pa.Table:
    """The counts that an unfinished run has saved."""
    parts = [files.read_loose_table(path, "counts") for path in sorted(folder.glob("counts-*"))]
    return pa.concat_tables(parts) if parts else schema_of("counts").empty_table()


def used_by(unfinished: Path | None) -> Row | None:
    """The device's time that an interrupted run had used."""
    path = unfinished and unfinished / _USED
    return files.read_record(path) if path and path.exists() else None


class RunWriter:
    """A run in progress. Its counts wait in unfinished/, one file for each call of the device.

    With `resumes`, the folder of an interrupted run, it takes that run's counts over.
    """

    def __init__(
        self, store: Store, owner: Owner, provenance: Row, resumes: Path | None = None
    ) -> None:
        self.id, self.store, self.owner = store.new_id(), store, owner
        self.command: str = provenance["command"]
        self.folder, self._resumes = store.unfinished / self.id, resumes
        if resumes and (old := files.read_manifest(resumes).get("backend")) not in (
            None,
            provenance.get("backend"),
        ):
            raise UsageError(
                f"cannot resume run {resumes.name}: the device has changed since, from {old}"
            )
        self.inherited = saved_counts(resumes) if resumes else schema_of("counts").empty_table()
        collected = self.inherited["job_id"].unique().to_pylist()
        self.pending = PendingJobs(self.folder, last_job(resumes) if resumes else None, collected)
        #: The device's time: so far, or at the end; and that of the run which is resumed.
        self.used: Callable[[bool], Row] | None = None
        self.used_before = used_by(resumes)
        self._manifest = {
            "run_id": self.id,
            "started_at": datetime.now(UTC).isoformat(),
            **vars(owner),
            **without_secrets(provenance),
            "resumes": resumes and resumes.name,
            "versions": _versions(),
        }
        self._parts, self._gates = (
            1,
            provenance.get("config", {}).get("device", {}).get("gates", {}),
        )
        #: The snapshot that it builds on, if that is not the current one.
        self.base: Path | None = None

    def begin(self) -> None:
        self.store.claim(self.owner)
        staged = self.store.staging / f"open-{self.id}"
        files.write_folder(staged, {}, self._manifest)
        if len(self.inherited):
            files.write_bytes(staged / f"counts-{0:06}.parquet", files.encode(self.inherited))
        self.pending.write(staged)
        if self.used and self.used_before:
            files.write_record(staged / _USED, self.used(False))
        self.store.unfinished.mkdir(exist_ok=True)
        files.move(staged, self.folder)
        if self._resumes:
            self.store.discard(self._resumes)

    def save(self, experiment: str, counts: Counts, attempt: int = 0) -> None:
        table = to_table(experiment, counts, attempt, lambda p: self._gates.get(p, self.owner.gate))
        data = files.encode(table, quick=True)
        files.write_bytes(self.folder / f"counts-{self._parts:06}.parquet", data)
        self._parts += 1

    def save_use(self) -> None:
        if self.used:
            files.write_record(self.folder / _USED, self.used(False))

    def note(self, **facts: object) -> None:
        """For the finished run's manifest."""
        self._manifest |= facts

    def finish(self, tables: Mapping[str, Sequence[Row]], rejections: Sequence[str]) -> Path:
        """Make the run's folder, which appears whole or not at all."""
        counts = saved_counts(self.folder)
        verdict = {
            "finished_at": datetime.now(UTC).isoformat(),
            "status": "rejected" if rejections else "accepted",
            "rejections": list(rejections),
            "shots": total_outcomes(counts),
            "used": self.used and self.used(True),
            "job_ids": counts["job_id"].drop_null().unique().to_pylist(),
        }
        staged = self.store.staging / f"run-{self.id}"
        files.write_folder(staged, {**tables, **_by_kind(counts)}, self._manifest | verdict)
        self.store.runs.mkdir(exist_ok=True)
        files.move(staged, self.store.runs / self.id)
        return self.store.runs / self.id

    def close(self) -> None:
        """Drop the working copy of the counts, once nothing more can go wrong."""
        self.store.discard(self.folder)
        shutil.rmtree(self.store.staging, ignore_errors=True)
