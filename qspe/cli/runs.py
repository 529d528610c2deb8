"""The commands that make a run. They call the functions of the same name, and print the result."""

import signal
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from shlex import quote

from qspe.cli.export import to_json
from qspe.cli.loop import say_additions, say_proofs
from qspe.cli.qubits import say_qubits
from qspe.cli.retune import say_knobs
from qspe.cli.status import run_notes
from qspe.cli.summary import next_command, say_phase_changes, say_summary, say_worth
from qspe.cli.terminal import complain, progress_bars, say
from qspe.errors import QspeError, RejectedRun
from qspe.experiments import TABLES
from qspe.schemas.config import Config
from qspe.schemas.records import Row
from qspe.schemas.results import BAD
from qspe.steps.inputs import read_setup
from qspe.steps.past_runs import last_setup
from qspe.store import files
from qspe.store.layout import Store
from qspe.store.publication import current_rows, live_pairs
from qspe.store.result import RunResult
from qspe.store.runs import deciding_run, measuring_runs, saved_counts, total_outcomes
from qspe_core.pairs import Pair

_WORST_SHOWN = 10
#: A function of the API, which lacks only its store and its progress.
Run = Callable[..., RunResult]


def sweep_command(run: Run, resume: bool, store: Store, as_json: bool) -> None:
    last = deciding_run(store, failures=False) if resume and store.ids(store.unfinished) else None
    if last and (folder := store.unfinished / last["run_id"]).exists():
        shots = total_outcomes(saved_counts(folder))
        complain(f"run {folder.name} has {shots:,} shots saved", "resuming")
    measure(run, store.root, as_json)


def rerun_command(run: Run, config: Path | None, store: Store, as_json: bool) -> None:
    before = _live(store)
    if not (measure(run, store.root, as_json).run_id or as_json):
        if retired := sorted(before - _live(store)):
            say(f"Retired {', '.join(map(str, retired))}.")
        _say_nothing_to_measure((read_setup(config) if config else last_setup(store)).config, store)


def refresh_command(run: Run, store: Store, as_json: bool) -> None:
    measure(run, store.root, as_json, current_rows(store)["gates"])


def _live(store: Store) -> set[Pair]:
    return {pair for pairs in live_pairs(store).values() for pair in pairs}


def _say_nothing_to_measure(config: Config, store: Store) -> None:
    say("Nothing to measure: no pair of this configuration has a row that needs a rerun.")
    rows = [row for table in current_rows(store).values() for row in table]
    for note in run_notes(store, rows):
        say(note)
    if bad := sum(row["status"] in BAD and not row["acknowledged"] for row in rows):
        say(f"Bad pairs that it lacks, or whose [timing] or [leakage] it lacks: {bad}.")
    if new := set(config.device.pairs or ()) - {row["pair"] for row in rows}:
        say(f"Configured pairs without a row, which `qspe sweep` measures: {len(new)}.")


def measure(run: Run, path: Path | None, as_json: bool, before: Sequence[Row] = ()) -> RunResult:
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        signal.signal(signal.SIGHUP, signal.default_int_handler)  # So the device is released.
    try:
        return report_run(run, path, as_json, before)
    except KeyboardInterrupt:
        store = Store(path)
        last = (
            next(measuring_runs(store, failures=False), {}) if store.ids(store.unfinished) else {}
        )
        if last.get("command") in ("sweep", "rerun"):
            complain("`qspe sweep --resume` goes on from the counts that are saved", "interrupted")
        raise


def report_run(run: Run, path: Path | None, as_json: bool, before: Sequence[Row] = ()) -> RunResult:
    """Given the gates' rows from `before`, it says how far their phases have moved."""
    warnings.simplefilter("ignore", RejectedRun)  # Here it is an error.
    with progress_bars() as progress:
        result = run(store=path, progress=progress)
    if as_json:
        say(to_json(result.record()))
    elif result.run_id:
        _summarize(result, Store(path), result.run_id, before)
    if result.rejections:
        raise QspeError(result.rejection)
    return result


def _summarize(result: RunResult, store: Store, run_id: str, before: Sequence[Row]) -> None:
    proofs = result.rows("proofs")
    say(f"{'Proof' if proofs else result.verdict}: {store.owner()}")
    if knobs := result.rows("knobs"):
        say_knobs(knobs)
    if additions := result.rows("additions"):
        say_additions(additions)
    if proofs:
        say_proofs(proofs)
    else:
        for name, table in TABLES.items():
            say_summary(table.display, result.rows(name), _WORST_SHOWN)
        say_qubits(result.rows("qubits"), _WORST_SHOWN)
        if not (additions or result.rejections):
            say_worth(result.rows("gates"))
    say_phase_changes(before, result.rows("gates"))
    say(f"Shots:  {result.shots:,} over all pairs")
    if result.jobs:
        say(f"Device: {result.seconds:,.1f} s, in {result.jobs:,} job{'s' * (result.jobs != 1)}")
    say(f"Run:    {store.runs / run_id}")
    if result.published and not proofs:
        folder = store.link if store.link.exists() else store.snapshots / run_id
        say(f"Table:  {folder / 'gates.parquet'}")
        if result.superseded:
            say(f"{result.superseded} of these rows are newer than the counts, and stay.")
        command = files.read_manifest(store.runs / run_id)["command"]
        name, purpose = next_command(command, result.rows("gates"), bool(result.jobs))
        where = "" if store.root == Store().root else f" --store {quote(str(store.root))}"
        say(f"Next:   `qspe {name}{where}` {purpose}")
