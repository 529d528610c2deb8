"""The answers at the top of the page: the verdict, what needs attention, and what changed."""

import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from qspe.experiments import TABLES
from qspe.experiments.gates.result import OF_THE_PULSE
from qspe.report.changes import Move, moves
from qspe.report.source import FinishedRun
from qspe.schemas.records import Row
from qspe.schemas.results import BAD
from qspe.store import files
from qspe.store.layout import Store
from qspe.store.runs import deciding_run
from qspe.store.tables import Key

#: These failures say nothing of the pair's qubits.
_NOT_THE_QUBITS = {"device_error", "out_of_time", "invalidated", "retuning"}
_WITH_UNIT = re.compile(r"(?<![\w.])([-+]?)([0-9]+(?:\.[0-9]+)?(?:e[-+]?[0-9]+)?) (rad|Hz)\b")
_SHARE = re.compile(r"([0-9.e-]+) (a gate|of \|11⟩); the limit is ([0-9.e-]*[0-9])")
_PAGE_UNITS = {"rad": ("mrad", 1e3), "Hz": ("kHz", 1e-3)}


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


def rerun_command(run: FinishedRun, keys: Iterable[Key] = (), command: str = "rerun") -> str | None:
    words = ["qspe", command]
    if pairs := ",".join(dict.fromkeys(pair for _, pair in keys)):
        words += ["--pairs", pairs]
    if run.store and run.store.root != Store().root.resolve():
        words += ["--store", str(run.store.root)]
    return shlex.join(words) if run.can_rerun else None


def retune_command(run: FinishedRun) -> str | None:
    """If the configuration has knobs, and some pair needs them."""
    needed = any(OF_THE_PULSE.intersection(row["reason_codes"]) for row in run.after.values())
    has_knobs = (run.manifest.get("config") or {}).get("retune")
    return rerun_command(run, command="retune") if needed and has_knobs else None


def in_page_units(reason: str) -> str:
    """Those of the page's columns.

    >>> in_page_units("φ is -0.0630 rad off, and q1 Hz by +612345 Hz; the limit is 1e-05 rad.")
    'φ is -63 mrad off, and q1 Hz by +612.3 kHz; the limit is 0.01 mrad.'
    >>> in_page_units("The depolarizing rate is 0.0034 a gate; the limit is 0.002.")
    'The depolarizing rate is 0.34% a gate; the limit is 0.2%.'
    >>> in_page_units("The gate leaks 0.0081 of |11⟩; the limit is 0.002.")
    'The gate leaks 0.81% of |11⟩; the limit is 0.2%.'
    """

    def converted(found: re.Match[str]) -> str:
        unit, scale = _PAGE_UNITS[found[3]]
        return f"{found[1]}{float(f'{scale * float(found[2]):.4g}'):g} {unit}"

    def in_percent(found: re.Match[str]) -> str:
        return f"{100 * float(found[1]):g}% {found[2]}; the limit is {100 * float(found[3]):g}%"

    return _SHARE.sub(in_percent, _WITH_UNIT.sub(converted, reason))


def concerns(rows: Mapping[Key, Row]) -> list[Concern]:
    """The most urgent first. Failures that share a qubit are gathered under it."""
    bad = {key: row for key, row in rows.items() if row["status"] in BAD}
    totals = Counter(q for row in rows.values() if row["status"] != "retired" for q in _qubits(row))
    failures, left, found = _failures(bad), set(bad), []
    while suspects := [q for q, keys in failures.items() if len(keys) > 1 and left & {*keys}]:
        # One whose failures other suspects explain is only between them, and is chosen last.
        def rank(qubit: str) -> tuple[float, ...]:
            keys = failures[qubit]
            own = sum(len(set(suspects).intersection(_suspects(bad[key]))) == 1 for key in keys)
            return len(keys) / totals[qubit], own, len(left.intersection(keys))

        keys = failures.pop(qubit := max(suspects, key=rank))
        found.append(Concern({key: bad[key] for key in keys}, qubit, totals[qubit]))
        left.difference_update(keys)
    alone = sorted(
        filter(left.__contains__, bad), key=lambda k: -TABLES[k[0]].display.severity(bad[k])
    )
    found += [Concern({key: bad[key]}) for key in alone]
    return sorted(found, key=lambda c: (c.acknowledged, not c.qubit, BAD.index(c.status)))


def _failures(bad: Mapping[Key, Row]) -> dict[str, list[Key]]:
    """Those that each qubit may have caused."""
    failures = defaultdict(list)
    for key, row in bad.items():
        if row["status"] != "flagged" and not _NOT_THE_QUBITS.intersection(row["reason_codes"]):
            for qubit in _suspects(row):
                failures[qubit].append(key)
    return failures


def _suspects(row: Row) -> Sequence[str]:
    """A qubit that cannot be read clears its partner."""
    named = [q for q in _qubits(row) if f"Qubit {q} is misread" in " ".join(row["reasons"])]
    return named or _qubits(row)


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


def largest_moves(run: FinishedRun) -> list[tuple[Key, Move]]:
    """Each pair's most significant change; largest first."""
    each = {key: list(moves(run, key)) for key in run.after}
    largest = [(key, max(own, key=lambda move: move.sigmas)) for key, own in each.items() if own]
    return sorted(largest, key=lambda each: -each[1].sigmas)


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
    elif current and current.name != run.snapshot.name:
        notes.append(f"This is not the current calibration. Snapshot {current.name} came later.")
    if run.store and run.state:
        if run.is_decision:
            command = files.read_manifest(run.state)["command"]
            notes.append(
                f"This is the chip after the {command} {run.state.name}, which measured nothing."
            )
        last = deciding_run(run.store) or {}
        if last.get("run_id", "") > run.state.name and last["status"] not in (
            "accepted",
            "running",
        ):
            notes.append(
                f"The later {last['command']} {last['run_id']} published nothing: {last['status']}."
            )
    active = [key for key, row in run.after.items() if row["status"] != "retired"]
    if others := sum(not run.tried(key) for key in active):
        notes.append(f"{others} of the {len(active)} pairs are shown as other runs left them.")
    passed_over = (row["attempted_at"] and not run.tried(k) for k, row in run.attempts.items())
    if not run.is_decision and any(passed_over):
        notes.append("Some pairs have newer results than this run's counts, and keep those.")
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
    verdicts = Counter(row["verdict"] for row in run.table("proofs"))
    if tally := ", ".join(f"{count} {verdict}" for verdict, count in verdicts.items()):
        notes.append(f"This run changed no value, and put them to the test: {tally}.")
    if run.manifest["command"] == "apply":
        notes.append("This run changed the stack's Zs, and so ζ and γ. The other values stay.")
    if run.manifest["command"] == "refresh":
        notes.append(
            "This run measured only ζ and γ. The other values are as the last sweep left them."
        )
    outcomes = Counter({row["pair"]: row["outcome"] for row in run.table("knobs")}.values())
    if tally := ", ".join(f"{count} {outcome}" for outcome, count in outcomes.items()):
        notes.append(f"The pairs' pulses: {tally}. Each pair's page shows the path that it took.")
    for name, table in TABLES.items():
        rows = [row for key, row in run.after.items() if key[0] == name and row["measured_at"]]
        for column in table.columns:
            blind = sum(row.get(column.name) is None for row in rows)
            if blind and column.flag and column.name in table.display.headings:
                notes.append(
                    f"The counts of {blind} of the pairs do not determine {column.flag.title}, so "
                    "its limit was not checked."
                )
    if run.counts is None:
        notes.append("The raw counts were pruned, so the fits cannot be drawn.")
    return notes
