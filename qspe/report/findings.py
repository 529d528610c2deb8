"""The answers at the top of the page: the verdict, what needs attention, and what changed."""

import shlex
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

from qspe.experiments import EXPERIMENTS
from qspe.experiments.display import Change
from qspe.report.changes import changes
from qspe.report.source import FinishedRun
from qspe.schemas.records import Row
from qspe.schemas.results import BAD
from qspe.store.layout import Store
from qspe.store.tables import Key

#: These failures say nothing of the pair's qubits.
_NOT_THE_QUBITS = {"device_error", "out_of_time", "invalidated"}


@dataclass(frozen=True)
class Concern:
    """One bad pair, or the untrusted pairs of one `qubit`, which has `total` pairs in all."""

    rows: dict[Key, Row]
    qubit: str | None = None
    total: int = 0

    @property
    def status(self) -> str:
        return min((row["status"] for row in self.rows.values()), key=BAD.index)

    @property
    def acknowledged(self) -> bool:
        return all(row["acknowledged"] for row in self.rows.values())


def rerun_command(run: FinishedRun, keys: Iterable[Key] = ()) -> str | None:
    words = ["qspe", "rerun"]
    if pairs := ",".join(dict.fromkeys(pair for _, pair in keys)):
        words += ["--pairs", pairs]
    if run.store and run.store.root != Store().root.resolve():
        words += ["--store", str(run.store.root)]
    return shlex.join(words) if run.can_rerun else None


def concerns(rows: Mapping[Key, Row]) -> list[Concern]:
    """The most urgent first. Failures that share a qubit are gathered under it."""
    bad = {key: row for key, row in rows.items() if row["status"] in BAD}
    totals = Counter(q for row in rows.values() if row["status"] != "retired" for q in _qubits(row))
    found = []
    while suspects := _shared_failures(bad):
        qubit = max(suspects, key=lambda q: (len(suspects[q]) / totals[q], len(suspects[q])))
        found.append(Concern({key: bad.pop(key) for key in suspects[qubit]}, qubit, totals[qubit]))
    alone = sorted(bad, key=lambda key: -EXPERIMENTS[key[0]].severity(bad[key]))
    found += [Concern({key: bad[key]}) for key in alone]
    return sorted(found, key=lambda c: (c.acknowledged, not c.qubit, BAD.index(c.status)))


def _shared_failures(bad: Mapping[Key, Row]) -> dict[str, list[Key]]:
    failures = defaultdict(list)
    for key, row in bad.items():
        if row["status"] != "flagged" and not _NOT_THE_QUBITS.intersection(row["reason_codes"]):
            for qubit in _qubits(row):
                failures[qubit].append(key)
    return {qubit: keys for qubit, keys in failures.items() if len(keys) > 1}


def _qubits(row: Row) -> tuple[str, str]:
    return row["qubit_a"], row["qubit_b"]


def status_changes(run: FinishedRun) -> list[tuple[Key, str, str]]:
    """Each pair whose status differs from before, with the old and the new one; worst first."""
    changed = [
        (key, run.before[key]["status"], row["status"])
        for key, row in run.after.items()
        if key in run.before and run.before[key]["status"] != row["status"]
    ]
    return sorted(changed, key=lambda change: change[2] not in BAD)


def largest_moves(run: FinishedRun) -> list[tuple[Key, str, Change]]:
    """Each pair's most significant change, after its column; largest first."""
    each = {key: changes(run, key).items() for key in run.after}
    largest = [(key, *max(own, key=lambda c: c[1].sigmas)) for key, own in each.items() if own]
    return sorted(largest, key=lambda move: -move[2].sigmas)


def verdict(run: FinishedRun) -> str:
    if run.manifest["rejections"]:
        return "Rejected"
    return "Published" if run.snapshot else "Not published" if run.store else "Accepted"


def caveats(run: FinishedRun) -> list[str]:
    """What a reader must know before using the page's numbers."""
    notes, now = [], datetime.now(UTC)
    current = run.store.current() if run.store else None
    if not run.store:
        notes.append("The run was read outside its store, which alone knows what was published.")
    elif not run.snapshot:
        notes.append("Nothing was published: the values from this run are not in use.")
    elif current and current.name != run.id:
        notes.append(f"This is not the current calibration. Snapshot {current.name} came later.")
    active = [key for key, row in run.after.items() if row["status"] != "retired"]
    if others := sum(not run.tried(key) for key in active):
        notes.append(f"{others} of the {len(active)} pairs are shown as other runs left them.")
    if any(row["attempted_at"] and not run.tried(key) for key, row in run.attempts.items()):
        notes.append("Some of this run's counts are older than the published rows, which stay.")
    ends = [row["valid_until"] for row in run.after.values() if row["valid_until"]]
    if expired := sum(end < now for end in ends):
        notes.append(f"The values of {expired} of the pairs had expired when this page was made.")
    own = [
        row
        for row in run.after.values()
        if row.get("phases_valid_until") not in (None, row["valid_until"])
    ]
    if expired := sum(row["phases_valid_until"] < now for row in own):
        notes.append(f"The phases of {expired} of the pairs had expired when this page was made.")
    if run.manifest["command"] == "refresh":
        notes.append(
            "This run measured only ζ and γ. The other values are as the last sweep left them."
        )
    outcomes = Counter({row["pair"]: row["outcome"] for row in run.table("knobs")}.values())
    if tally := ", ".join(f"{count} {outcome}" for outcome, count in outcomes.items()):
        notes.append(f"The pairs' pulses: {tally}. Each pair's page shows the path that it took.")
    for name, experiment in EXPERIMENTS.items():
        rows = [row for key, row in run.after.items() if key[0] == name and row["measured_at"]]
        for column in experiment.columns:
            blind = sum(row.get(column.name) is None for row in rows)
            if blind and column.flag and column.name in experiment.headings:
                notes.append(
                    f"The counts of {blind} of the pairs do not determine {column.flag.title}, so "
                    "its limit was not checked."
                )
    if run.counts is None:
        notes.append("The raw counts were pruned, so the fits cannot be drawn.")
    return notes
