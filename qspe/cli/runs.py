"""The commands that make a run: `sweep`, `rerun` and `refit`."""

import signal
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from qspe.cli.status import run_notes
from qspe.cli.summary import say_crosstalk, say_pairs
from qspe.cli.terminal import complain, progress_bars, say
from qspe.errors import UsageError
from qspe.flows.job import Outcome, Progress, RunRejected
from qspe.flows.launch import run_sweep
from qspe.flows.orders import Order, last_order, rerun_order, resume_order, sweep_order
from qspe.flows.refitting import run_refit
from qspe.schemas.config import Config
from qspe.schemas.tables import BAD
from qspe.store import files
from qspe.store.edits import retire
from qspe.store.layout import Store
from qspe.store.publication import current_rows, live_pairs
from qspe_core.pairs import Pair

_WORST_SHOWN = 10


def sweep_command(
    config: Path | None, pairs: Sequence[Pair], seed: int | None, resume: bool, store: Store
) -> None:
    if resume and (order := resume_order(store, config, pairs)):
        return _measure(order, store)
    if resume and not config:  # A new sweep would be of the virtual chip, whatever was meant.
        raise UsageError(f"{store.root} holds no interrupted run; sweep without --resume")
    order = sweep_order(config, pairs)
    if resume:
        complain("no run was interrupted, so this is a new sweep", "note")
    return _measure(order if seed is None else replace(order, seed=seed), store)


def rerun_command(
    config: Path | None, pairs: Sequence[Pair], seed: int | None, submit: bool, store: Store
) -> None:
    if submit:
        from qspe.deployments.service import submit_rerun

        say(f"Queued as flow run {submit_rerun(store, pairs, config)}.")
    elif order := rerun_order(store, config, pairs):
        _measure(order if seed is None else replace(order, seed=seed), store)
    else:
        _rerun_nothing((sweep_order(config) if config else last_order(store)).config, store)


def _rerun_nothing(config: Config, store: Store) -> None:
    live = {pair for pairs in live_pairs(store).values() for pair in pairs}
    if excluded := sorted(filter(config.device.excludes, live)):
        retire(store, excluded)
        say(f"Retired {', '.join(map(str, excluded))}.")
    say("Nothing to measure: no pair of this configuration has a row that needs a rerun.")
    rows = [row for table in current_rows(store).values() for row in table]
    for note in run_notes(store, rows):
        say(note)
    if bad := sum(row["status"] in BAD and not row["acknowledged"] for row in rows):
        say(f"Bad pairs that this configuration does not measure: {bad}.")
    if new := set(config.device.pairs or ()) - {row["pair"] for row in rows}:
        say(f"Configured pairs without a row, which `qspe sweep` measures: {len(new)}.")


def refit_command(run: str | None, config: Path | None, publish: bool, store: Store) -> None:
    folder = store.find_run(run)
    report_run(lambda progress: run_refit(folder, store, config, publish, progress), store)


def _measure(order: Order, store: Store) -> None:
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        signal.signal(signal.SIGHUP, signal.default_int_handler)  # So the device is released.
    try:
        report_run(lambda progress: run_sweep(order, store, progress), store)
    except KeyboardInterrupt:
        if store.folders(store.unfinished):
            complain("`qspe sweep --resume` goes on from the counts that are saved", "interrupted")
        raise


def report_run(run: Callable[[Progress], Outcome], store: Store) -> None:
    try:
        with progress_bars() as progress:
            outcome = run(progress)
    except RunRejected as rejection:
        _summarize(rejection.outcome, store)
        raise
    _summarize(outcome, store)


def _summarize(outcome: Outcome, store: Store) -> None:
    say(f"{outcome.verdict}: {store.owner()}")
    # As published, where a pair that failed may be stale.
    state = files.read_state(store.snapshots / outcome.folder.name) if outcome.published else {}
    say_pairs([state.get(("gates", r["pair"]), r) for r in outcome.gates], _WORST_SHOWN)
    say_crosstalk([state.get(("crosstalk", r["pair"]), r) for r in outcome.crosstalk], _WORST_SHOWN)
    say(f"Shots:  {outcome.shots:,} over all pairs")
    say(f"Run:    {outcome.folder}")
    if outcome.published:
        say(f"Table:  {(store.link if store.link.exists() else outcome.folder) / 'gates.parquet'}")
        if outcome.superseded:
            say(f"{outcome.superseded} of these rows are newer than the counts, and stay.")
