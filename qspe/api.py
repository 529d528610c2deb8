"""The front door in Python. The commands and the schedule come through it too."""

import os
import secrets
from collections.abc import Callable
from functools import wraps
from numbers import Integral
from pathlib import Path
from typing import ParamSpec
from warnings import warn

from qspe import recall
from qspe.config_file import ConfigSource
from qspe.errors import BadDriver, QspeError, RejectedRun, StoreBusy, UsageError
from qspe.inputs import Setup, check_sampler, read_setup
from qspe.launch import launch
from qspe.pair_lists import PairsGiven, pair_names, typed_pairs
from qspe.runtime.arguments import InMemory, Progress
from qspe.runtime.notices import announce_failure, announced, cause_of, is_announced
from qspe.selection import Wanted
from qspe.store.edits import retire_excluded
from qspe.store.layout import AT_ONCE, Owner, Store
from qspe.store.result import RunResult

_Path = str | os.PathLike[str]
_Arguments = ParamSpec("_Arguments")


def _public(run: Callable[_Arguments, RunResult]) -> Callable[_Arguments, RunResult]:
    """A file that cannot be used is a `QspeError` too, and a rejection is a warning."""

    @wraps(run)
    def call(*given: _Arguments.args, **named: _Arguments.kwargs) -> RunResult:
        try:
            result = run(*given, **named)
        except OSError as error:
            cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
            failure = QspeError(cause)
            raise (announced(failure) if is_announced(error) else failure) from error
        if result.rejections:
            warn(result.rejection, RejectedRun, stacklevel=2)
        return result

    return call


@_public
def sweep(
    config: ConfigSource = None,
    *,
    sampler: object = None,
    store: _Path | None = None,
    pairs: PairsGiven = None,
    seed: int | None = None,
    resume: bool = False,
    wait: float = AT_ONCE,
    progress: Progress | None = None,
) -> RunResult:
    """Measure, estimate, validate and publish every pair, as `qspe sweep` does.

    Args:
        config: A TOML file, a dict of that shape, or None for the defaults.
        sampler: A `cirq.Sampler` or a Qiskit `BackendV2`, which stands in for `device.sampler`.
        store: The folder of results. Default: `QSPE_STORE`, then ./qspe-store.
        pairs: Measure only these: names like "q3_6-q3_7", or pairs of Cirq's qubits.
        seed: Seeds the virtual device.
        resume: Finish an interrupted run, if there is one.
        wait: The seconds to wait for another run to let go of the store.
        progress: Called with a stage's name, how much more of it is done, and its total.

    Returns:
        The result. A run that is rejected gives a warning, and is not `published`.

    Raises:
        QspeError: The input is bad, or the device, the store or Prefect cannot be used.
    """
    target, typed = Store(store), typed_pairs(pairs)
    setup = None if resume and config is None else read_setup(config, sampler, target, typed)
    named = pair_names(typed, setup.config.device.named if setup else target.named)
    if resume:
        if run := recall.interrupted(target, setup, named):
            return _measure(*run, target, sampler, wait, progress)
        if setup:
            warn("no run was interrupted, so this is a new sweep", stacklevel=3)
    if not setup:  # A new sweep would be of the virtual chip, whatever was meant.
        raise UsageError(f"{target.root} holds no interrupted run; sweep without --resume")
    return _measure(setup, "sweep", named, seed, None, target, sampler, wait, progress)


@_public
def rerun(
    config: ConfigSource = None,
    *,
    sampler: object = None,
    store: _Path | None = None,
    pairs: PairsGiven = None,
    seed: int | None = None,
    wait: float = AT_ONCE,
    progress: Progress | None = None,
) -> RunResult:
    """Measure the `pairs` again, or else all that are neither ok nor acknowledged.

    The arguments are those of `sweep`. The default `config` is that of the store's last sweep.
    """
    target, typed = Store(store), typed_pairs(pairs)
    setup = (
        recall.last_setup(target) if config is None else read_setup(config, sampler, target, typed)
    )
    named = pair_names(typed, setup.config.device.named)
    target.admit(Owner.of(setup.config))
    if wanted := named or recall.needing_a_rerun(target, setup.config):
        return _measure(setup, "rerun", wanted, seed, None, target, sampler, wait, progress)
    retire_excluded(target, setup.config.device.excludes)
    return RunResult()


@_public
def refit(
    run: _Path | None = None,
    config: ConfigSource = None,
    *,
    store: _Path | None = None,
    publish: bool = False,
    progress: Progress | None = None,
) -> RunResult:
    """Estimate again from the counts of a `run`: an id, a part of one, a folder, or the latest.

    A `config` can change the estimator and the limits.
    """
    target = Store(store)
    folder = target.find_run(None if run is None else os.fspath(run))
    settled = recall.refit_config(folder, target, config)
    return launch(
        "refit", "refit", settled, target, progress, source=str(folder.absolute()), publish=publish
    )


@_public
def import_counts(
    counts: _Path,
    config: ConfigSource = None,
    *,
    gate: str | None = None,
    plan: _Path | None = None,
    store: _Path | None = None,
    pairs: PairsGiven = None,
    progress: Progress | None = None,
) -> RunResult:
    """Estimate, validate and publish the `counts` in a CSV, TSV or Parquet file.

    They may also be a `plan`'s results as JSON. By default that is the folder which holds the file.
    """
    from qspe.exchange.importing import read_import

    if not isinstance(counts, str | os.PathLike):
        raise UsageError(f"counts is {type(counts).__name__}; give the path of a file")
    target, path = Store(store), Path(counts).expanduser()
    folder = None if plan is None else Path(plan).expanduser()
    found = read_import(path, folder, gate, config, target, typed_pairs(pairs))
    file = {"source": path.name, "sha256": found.sha256, "counts": InMemory(found.counts)}
    result = launch("import_counts", "import", found.config, target, progress, **file)
    if result.rejections and found.guessed:
        warn("the gate was taken to be cz; if it is not, give --gate", stacklevel=3)
    return result


def _measure(
    setup: Setup,
    command: str,
    pairs: Wanted,
    seed: int | None,
    resumes: str | None,
    store: Store,
    sampler: object,
    wait: float,
    progress: Progress | None,
) -> RunResult:
    check_sampler(setup.config, sampler)
    if seed is not None and not (isinstance(seed, Integral) and seed >= 0):
        raise UsageError(f"seed should be a whole number from 0, not {seed!r}")
    try:
        return launch(
            "sweep",
            command,
            setup.config,
            store,
            progress,
            config_path=setup.path,
            pairs=pairs,
            seed=secrets.randbits(32) if seed is None else int(seed),
            command=command,
            resumes=resumes,
            wait=wait,
            sampler=None if sampler is None else InMemory(sampler),
        )
    except Exception as error:
        # A refusal that comes at once is seen by whoever asked.
        refused = isinstance(error, (UsageError, StoreBusy) if wait <= AT_ONCE else UsageError)
        if isinstance(error, BadDriver) or not refused:
            announce_failure(setup.config, store, command, pairs, cause_of(announced(error)))
        raise
