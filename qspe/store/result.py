"""What a run did."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow.compute as pc

from qspe.errors import UsageError
from qspe.experiments import TABLES
from qspe.schemas.qubits import VIEWS
from qspe.schemas.records import Row
from qspe.store import files
from qspe.store.layout import Store
from qspe.store.news import newly_bad
from qspe.store.snapshot import Tables
from qspe.store.tables import schema_of

if TYPE_CHECKING:
    import pandas as pd

    from qspe.report.notebook import Plots

_OF_COMMANDS = "knobs", "proofs", "additions"


class RunResult(Tables):
    """The tables hold the run's pairs: as they were published, or else as the run found them.

    `rejections` says why nothing was published, if the run was rejected. A rerun that had nothing
    to measure has no `run_id` and no rows.
    """

    def __init__(self) -> None:
        super().__init__({name: schema_of(name).empty_table() for name in (*TABLES, *VIEWS)})
        self.run_id: str | None = None
        self.folder: Path | None = None
        self.published, self.shots = False, 0
        #: The device's time that it took, and in how many jobs.
        self.seconds, self.jobs = 0.0, 0
        self.rejections: list[str] = []
        #: The rows that are news for the webhook, and how many stay because they are newer.
        self.newly_bad: list[Row] = []
        self.newly_bad_qubits: list[Row] = []
        self.superseded = 0
        self._tables |= {name: schema_of(name).empty_table() for name in _OF_COMMANDS}

    @cached_property
    def knobs(self) -> "pd.DataFrame":
        """Of a retune: one row for each knob of each pair."""
        return self._tables["knobs"].to_pandas(use_threads=False)

    @cached_property
    def proofs(self) -> "pd.DataFrame":
        """Of a proof: each pair's verdict and errors."""
        return self._tables["proofs"].to_pandas(use_threads=False)

    @cached_property
    def additions(self) -> "pd.DataFrame":
        """Of an apply: one row for each Z."""
        return self._tables["additions"].to_pandas(use_threads=False)

    @classmethod
    def of(cls, store: Store, folder: Path, before: Mapping[str, Sequence[Row]]) -> "RunResult":
        """Of a run that has just finished, given the rows that were current `before` it."""
        self, manifest, snapshot = cls(), files.read_manifest(folder), store.snapshots / folder.name
        self.run_id, self.folder, self.published = folder.name, folder, snapshot.exists()
        self.shots, self.rejections = manifest["shots"], manifest["rejections"]
        if used := manifest.get("used"):
            self.seconds, self.jobs = used["seconds"], used["jobs"]
        tables = {name: files.read_table(folder, name) for name in TABLES}
        for name, own in tables.items() if self.published else ():
            chip = files.read_table(snapshot, name)
            tables[name] = chip.filter(pc.is_in(chip["pair"], own["pair"]))
            self.newly_bad += newly_bad(
                TABLES[name], before[name], rows := tables[name].to_pylist()
            )
            self.superseded += sum(
                mine["status"] != "retired" and mine["attempted_at"] < row["attempted_at"]
                for mine, row in zip(own.to_pylist(), rows, strict=True)
            )
        self._tables = tables | {
            name: files.read_table(folder, name) for name in (*VIEWS, *_OF_COMMANDS)
        }
        old = {row["qubit"]: row["reason_codes"] for row in before["qubits"]}
        qubits = self.rows("qubits") if self.published else []
        self.newly_bad_qubits = [
            r
            for r in qubits
            if r["status"] == "flagged" and {*r["reason_codes"]}.difference(old.get(r["qubit"], ()))
        ]
        return self

    def record(self) -> Row:
        """What `--json` prints."""
        keys = "run_id", "published", "rejections", "shots", "seconds", "jobs"
        head = {key: getattr(self, key) for key in keys}
        tables = {name: self.rows(name) for name in self._tables}
        tables["pairs"] = tables.pop("proofs")
        return head | {"folder": self.folder and str(self.folder)} | tables

    @property
    def verdict(self) -> str:
        return "Rejected" if self.rejections else "Published" if self.published else "Not published"

    @property
    def rejection(self) -> str:
        return f"the run is rejected, and nothing is published. {self.rejections[0]}"

    @property
    def tally(self) -> str:
        statuses = Counter(row["status"] for name in TABLES for row in self.rows(name))
        return ", ".join(f"{count} {status}" for status, count in statuses.items()) or "no pairs"

    def plots(self, pair: object) -> "Plots":
        """For a notebook. `pair` is a name, or two of Cirq's qubits."""
        from qspe.report.notebook import Plots

        if not self.folder:
            raise UsageError("nothing was measured, so there are no plots")
        return Plots.of(Store(self.folder.parents[1]), self.folder.name, pair)

    def _repr_html_(self) -> str:
        from qspe.report.notebook import summary

        cost = f"{self.shots:,} shots; {self.seconds:,.1f} s of the device, in {self.jobs:,} jobs."
        verdicts = Counter(row["verdict"] for row in self.rows("proofs"))
        notes = [
            *self.rejections,
            cost,
            *(f"Pairs that are {k}: {n}." for k, n in verdicts.items()),
        ]
        title = f"{self.verdict}: run {self.run_id}" if self.run_id else "Nothing to measure"
        return summary(title, notes, self.rows("gates"))

    def __repr__(self) -> str:
        return f"<{self.verdict}: run {self.run_id}; {self.tally}; {self.shots:,} shots>"
