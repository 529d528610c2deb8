"""`qspe sweep`."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from qspe.cli.terminal import complain, progress_bars, say
from qspe.config_file import read_config
from qspe.errors import UsageError
from qspe_core.pairs import Pair

if TYPE_CHECKING:
    from qspe.flows.job import Outcome

_WORST_SHOWN = 10


def sweep_command(
    config_path: Path | None, names: Sequence[str] | None, seed: int | None, path: Path | None
) -> None:
    config, pairs = read_config(config_path), parse_pairs(names) if names else None
    if config.device.sampler:
        idle = config.crosstalk.pairs if config.crosstalk else []
        for name in config.device.strays([*config.device.exclude, *config.limits.pairs], idle):
            complain(f"{name}, in exclude or limits.pairs, matches no configured pair", "warning")
    from qspe.flows.job import RunRejected
    from qspe.flows.launch import run_sweep
    from qspe.store.layout import Store

    store = Store(path)
    try:
        with progress_bars() as progress:
            outcome = run_sweep(
                config, store, config_path=config_path, pairs=pairs, seed=seed, progress=progress
            )
    except RunRejected as rejection:
        _summarize(rejection.outcome, f"Rejected: {store.owner()}")
        raise
    _summarize(outcome, f"Published: {store.owner()}")
    say(f"Table:  {(store.link if store.link.exists() else outcome.folder) / 'gates.parquet'}")


def parse_pairs(lists: Sequence[str]) -> list[Pair]:
    """Pairs between commas. A comma inside parentheses is part of a qubit's name."""
    names = [name for text in lists for name in re.split(r",(?![^()]*\))", text) if name.strip()]
    if not names:
        raise UsageError("--pairs names no pair")
    try:
        return [Pair.parse(name) for name in names]
    except ValueError as error:
        raise UsageError(f"--pairs: {error}") from None


def _summarize(outcome: "Outcome", headline: str) -> None:
    from qspe.cli.summary import say_crosstalk, say_pairs

    say(headline)
    say_pairs(outcome.gates, _WORST_SHOWN)
    say_crosstalk(outcome.crosstalk, _WORST_SHOWN)
    say(f"Shots:  {outcome.shots:,} over all pairs")
    say(f"Run:    {outcome.folder}")
