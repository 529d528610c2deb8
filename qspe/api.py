"""The front door in Python. The commands and the schedule come through it too."""

import os
import secrets
from collections.abc import Callable
from functools import wraps
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec
from warnings import warn

from qspe.config_file import ConfigSource, read_config
from qspe.errors import BadDriver, QspeError, RejectedRun, StoreBusy, UsageError, WrongType, expect
from qspe.flows.launch import launch
from qspe.pair_lists import PairsGiven, pair_names, typed_pairs
from qspe.redaction import redact
from qspe.runtime.notices import announce_failure, announced, cause_of, is_announced
from qspe.schemas.config import Config
from qspe.steps import past_runs
from qspe.steps.inputs import Setup, check_sampler, checked_seconds, read_setup
from qspe.steps.job import Job, Progress, Tasks
from qspe.steps.selection import Wanted
from qspe.store.edits import retire_excluded
from qspe.store.journal import read_journal
from qspe.store.layout import AT_ONCE, Owner, Store
from qspe.store.result import RunResult
from qspe.store.snapshot import load
from qspe.usage import Usage, usage_of

if TYPE_CHECKING:
    from qspe.steps.plan import Plan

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
            failure = QspeError(redact(cause))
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
    circuit: object = None,
    seconds: float | None = None,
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
        circuit: Or those of this Cirq or Qiskit circuit, in its own layers, and its idle qubits.
        seconds: The most of the device's time that it may take.
        seed: Seeds the virtual device.
        resume: Finish an interrupted run, if there is one.
        wait: The seconds to wait for another run to let go of the store.
        progress: Called with a stage's name, how much more of it is done, and its total.

    Returns:
        The result. A run that is rejected gives a warning, and is not `published`.

    Raises:
        QspeError: The input is bad, or the device, the store or Prefect cannot be used.
    """
    target = Store(store)
    usage, typed = _asked(pairs, circuit, target)
    setup = None if resume and config is None else read_setup(config, sampler, target, typed)
    named = pair_names(typed, setup.config.device.named if setup else target.named)
    if resume:
        if run := past_runs.interrupted(target, setup, named):
            if run.resumes and seconds not in (None, run.seconds):
                raise UsageError("a resumed run keeps the cap that it had; leave out --seconds")
            return _measure(*run[:-1], target, sampler, wait, progress, resumes=run.resumes)
        if setup:
            warn("no run was interrupted, so this is a new sweep", stacklevel=3)
    if not setup:  # A new sweep would be of the virtual chip, whatever was meant.
        raise UsageError(f"{target.root} holds no interrupted run; sweep without --resume")
    return _measure(setup, "sweep", named, usage, seed, seconds, target, sampler, wait, progress)


def plan(
    config: ConfigSource = None,
    *,
    sampler: object = None,
    store: _Path | None = None,
    pairs: PairsGiven = None,
    circuit: object = None,
    seconds: float | None = None,
) -> "Plan":
    """What `sweep` would cost and find, given the same arguments. It measures nothing."""
    from qspe.backends.lab import lab_code
    from qspe.device.device import Device
    from qspe.steps.plan import plan_of, selected

    usage, typed = _asked(pairs, circuit, target := Store(store))
    settled, path = read_setup(config, sampler, target, typed)
    check_sampler(settled, sampler)
    named, seconds = settled.device.named, checked_seconds(seconds)
    own = target if target.owner() == Owner.of(settled) else None
    with lab_code(path):
        device = Device(settled, 0, sampler, own, usage and usage.settled(named))
        device.reach_a_cloud()
        return plan_of(device, selected(settled, device, pair_names(typed, named)), own, seconds)


@_public
def rerun(
    config: ConfigSource = None,
    *,
    sampler: object = None,
    store: _Path | None = None,
    pairs: PairsGiven = None,
    circuit: object = None,
    seconds: float | None = None,
    seed: int | None = None,
    wait: float = AT_ONCE,
    progress: Progress | None = None,
) -> RunResult:
    """Measure the `pairs` again, or else all that are neither ok nor acknowledged.

    The arguments are those of `sweep`. The default `config` is that of the store's last sweep.
    """
    setup, named, usage = _recalled(config, sampler, target := Store(store), pairs, circuit)
    if wanted := named or past_runs.needing_a_rerun(target, setup.config):
        return _measure(
            setup, "rerun", wanted, usage, seed, seconds, target, sampler, wait, progress
        )
    retire_excluded(target, setup.config.device.excludes)
    return RunResult()


@_public
def refresh(
    config: ConfigSource = None,
    *,
    sampler: object = None,
    store: _Path | None = None,
    pairs: PairsGiven = None,
    circuit: object = None,
    seconds: float | None = None,
    seed: int | None = None,
    wait: float = AT_ONCE,
    progress: Progress | None = None,
) -> RunResult:
    """Measure ζ and γ again, of the `pairs` or of all that have values. All else stays as it is.

    The arguments are those of `rerun`. On an empty store it gives each pair its phases alone.
    """
    target = Store(store)
    setup, named, usage = _recalled(config, sampler, target, pairs, circuit, ("refresh",))
    return _measure(setup, "refresh", named, usage, seed, seconds, target, sampler, wait, progress)


@_public
def retune(
    config: ConfigSource = None,
    *,
    sampler: object = None,
    store: _Path | None = None,
    pairs: PairsGiven = None,
    circuit: object = None,
    dry_run: bool = False,
    seconds: float | None = None,
    seed: int | None = None,
    wait: float = AT_ONCE,
    progress: Progress | None = None,
) -> RunResult:
    """Turn the knobs of the `pairs`, or of those that are flagged for θ, φ or leakage.

    New values stay only where a fresh measurement shows a gain. With `dry_run` none stay, and
    nothing is published. The result's `knobs` has them. The other arguments are those of `rerun`.
    """
    setup, named, usage = _recalled(config, sampler, target := Store(store), pairs, circuit)
    if not setup.config.retune:
        raise UsageError("the configuration has no [retune] section, which names the knobs")
    journal = read_journal(target)  # One that was cut short is made again.
    if (
        wanted := named
        or (journal and journal.pairs)
        or past_runs.needing_a_retune(target, setup.config)
    ):
        return _measure(
            setup,
            "retune",
            wanted,
            usage,
            seed,
            seconds,
            target,
            sampler,
            wait,
            progress,
            dry_run=dry_run,
        )
    return RunResult()


@_public
def prove(
    config: ConfigSource = None,
    *,
    sampler: object = None,
    store: _Path | None = None,
    pairs: PairsGiven = None,
    circuit: object = None,
    seconds: float | None = None,
    seed: int | None = None,
    wait: float = AT_ONCE,
    progress: Progress | None = None,
) -> RunResult:
    """Test the current values on the device, and flag the pairs that it contradicts.

    No value changes. The result's `proofs` has the verdicts. The arguments are those of `rerun`.
    """
    target = Store(store)
    setup, named, usage = _recalled(config, sampler, target, pairs, circuit, ("refresh",))
    load(target.root)  # It says why there is nothing to prove, if so.
    return _measure(setup, "prove", named, usage, seed, seconds, target, sampler, wait, progress)


@_public
def apply(
    config: ConfigSource = None,
    *,
    sampler: object = None,
    store: _Path | None = None,
    pairs: PairsGiven = None,
    circuit: object = None,
    undo: bool = False,
    done: bool = False,
    seconds: float | None = None,
    seed: int | None = None,
    wait: float = AT_ONCE,
    progress: Progress | None = None,
) -> RunResult:
    """Write the corrections into the control stack, and keep those that lower the measured error.

    `undo` takes the last ones back. `done` says that the lab has done either itself, and only
    tells the store. The result's `additions` has the Zs. The other arguments are those of `rerun`.
    """
    expect("undo", undo, bool, "True or False")
    expect("done", done, bool, "True or False")
    load((target := Store(store)).root)
    if done:
        usage, typed = _asked(pairs, circuit, target)
        settled = past_runs.last_setup(target, ("refresh", "import")).config
        if config is not None:
            settled = settled.model_copy(update={"apply": read_config(config, "always").apply})
        named = pair_names(typed, settled.device.named)
        job = _job("apply", settled, target, progress, None, named, 0, wait)
        return _launch("apply", job, undo=undo, done=True)
    setup, named, usage = _recalled(config, sampler, target, pairs, circuit, ("refresh",))
    given = named, usage, seed, seconds, target, sampler, wait, progress
    return _measure(setup, "apply", *given, undo=undo, done=False)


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
    folder = past_runs.to_refit(target, run)
    settled = past_runs.refit_config(folder, target, config)
    job = _job("refit", settled, target, progress)
    return _launch("refit", job, source=str(folder.absolute()), publish=publish)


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

    expect("counts", counts, str | os.PathLike, "the path of a file")
    expect("plan", plan, str | os.PathLike | None, "the path of a folder")
    expect("gate", gate, str | None, 'its name, such as "cz"')
    target, path = Store(store), Path(counts).expanduser()
    folder = None if plan is None else Path(plan).expanduser()
    found = read_import(path, folder, gate, config, target, typed_pairs(pairs))
    file = {"source": path.name, "source_sha256": found.sha256}
    file |= {"source_written_at": found.written.isoformat()}
    result = _launch(
        "import_counts",
        _job("import", found.config, target, progress),
        file=file,
        counts=found.counts,
    )
    if result.rejections and found.guessed:
        warn("the gate was taken to be cz; if it is not, give --gate", stacklevel=3)
    return result


def _recalled(
    config: ConfigSource,
    sampler: object,
    store: Store,
    pairs: PairsGiven,
    circuit: object,
    or_else: tuple[str, ...] = (),
) -> tuple[Setup, list[str] | None, Usage | None]:
    """The configuration, by default that of the last sweep, `or_else` of those commands."""
    usage, typed = _asked(pairs, circuit, store)
    is_new = or_else and sampler is not None and not store.owner()
    setup = (
        past_runs.last_setup(store, or_else)
        if config is None and not is_new
        else read_setup(config, sampler, store, typed)
    )
    store.admit(Owner.of(setup.config))
    return setup, pair_names(typed, setup.config.device.named), usage


def _asked(
    pairs: PairsGiven, circuit: object, store: Store
) -> tuple[Usage | None, list[str] | None]:
    if circuit is None:
        return None, typed_pairs(pairs)
    if pairs is not None:
        raise UsageError("give either pairs or a circuit")
    usage = usage_of(circuit, store.backend().get("qubits", "").split())
    return usage, usage.pairs


def _job(command: str, config: Config, store: Store, progress: Progress | None, *rest: Any) -> Job:
    if not (progress is None or callable(progress)):
        raise WrongType(f"progress is {type(progress).__name__}; give a function")
    told = progress or (lambda *_: None)
    return Job(command, config, Store(store.root.absolute()), Tasks(), told, *rest)


def _launch(name: str, job: Job, **own: Any) -> RunResult:
    """The steps of that `name`. Refusals that need no slow import come first."""
    job.store.admit(Owner.of(job.config))
    past_runs.check_engine_config(job.store, job.config)
    job.store.check_free(job.wait)
    return launch(name, job, **own)


def _measure(
    setup: Setup,
    command: str,
    pairs: Wanted,
    usage: Usage | None,
    seed: int | None,
    seconds: float | None,
    store: Store,
    sampler: object,
    wait: float,
    progress: Progress | None,
    **own: object,
) -> RunResult:
    """`own` are the further parameters of the command's steps."""
    check_sampler(setup.config, sampler)
    if seed is not None and not (isinstance(seed, Integral) and seed >= 0):
        raise UsageError(f"seed should be a whole number from 0, not {seed!r}")
    expect("wait", wait, Real, "a number of seconds")
    seed = secrets.randbits(32) if seed is None else int(seed)
    job = _job(
        command,
        setup.config,
        store,
        progress,
        setup.path,
        pairs,
        seed,
        wait,
        sampler,
        usage and usage.settled(setup.config.device.named),
        checked_seconds(seconds),
    )
    try:
        return _launch("sweep" if command == "rerun" else command, job, **own)
    except Exception as error:
        # A refusal that comes at once is seen by whoever asked.
        refused = isinstance(error, (UsageError, StoreBusy) if wait <= AT_ONCE else UsageError)
        if isinstance(error, BadDriver) or not refused:
            announce_failure(setup.config, store, command, pairs, cause_of(announced(error)))
        raise
