"""The commands that make a run: `sweep`, `rerun` and `refit`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from qspe.cli.summary import say_crosstalk, say_pairs
from qspe.cli.terminal import complain, progress_bars, say
from qspe.flows.job import Outcome, Progress, RunRejected
from qspe.flows.launch import run_refit, run_sweep
from qspe.flows.orders import Order, rerun_order, resume_order, sweep_order
from qspe.store.layout import Store
from qspe_core.pairs import Pair

_WORST_SHOWN = 10


def sweep_command(
    config: Path | None, pairs: Sequence[Pair], seed: int | None, resume: bool, store: Store
) -> None:
    if resume and (order := resume_order(store, config, pairs)):
        return _measure(order, store)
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
        say("Nothing to measure: every pair is ok, acknowledged or retired.")


def refit_command(run: str | None, config: Path | None, publish: bool, store: Store) -> None:
    folder = store.find_run(run)
    report_run(lambda progress: run_refit(folder, store, config, publish, progress), store)


def _measure(order: Order, store: Store) -> None:
    config = order.config
    if config.device.sampler:
        idle = config.crosstalk.pairs if config.crosstalk else []
        for name in config.device.strays([*config.device.exclude, *config.limits.pairs], idle):
            complain(f"{name}, in exclude or limits.pairs, matches no configured pair", "warning")
    try:
        report_run(lambda progress: run_sweep(order, store, progress), store)
    except KeyboardInterrupt:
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
    say_pairs(outcome.gates, _WORST_SHOWN)
    say_crosstalk(outcome.crosstalk, _WORST_SHOWN)
    say(f"Shots:  {outcome.shots:,} over all pairs")
    say(f"Run:    {outcome.folder}")
    if outcome.published:
        say(f"Table:  {(store.link if store.link.exists() else outcome.folder) / 'gates.parquet'}")
        if outcome.superseded:
            say(f"{outcome.superseded} of these rows are older than the current ones, which stay.")
