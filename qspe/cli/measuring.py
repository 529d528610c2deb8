"""The commands that spend shots or fit counts. Each imports what it needs when it runs."""

import json
import signal
from functools import partial
from pathlib import Path
from shlex import quote
from typing import Annotated

import typer

import qspe
from qspe.cli.arguments import (
    AsJson,
    ConfigPath,
    LastConfig,
    PairList,
    RunName,
    Seconds,
    Seed,
    StorePath,
)
from qspe.cli.starts import Kind, start_for
from qspe.cli.terminal import keep_stdout_clean, say
from qspe.errors import UsageError


def sweep(
    config: ConfigPath = None,
    pairs: PairList = None,
    seconds: Seconds = None,
    seed: Seed = None,
    resume: Annotated[bool, typer.Option("--resume", help="Finish an interrupted run.")] = False,
    as_json: AsJson = False,
    store: StorePath = None,
) -> None:
    """Measure, estimate, validate and publish every pair."""
    from qspe.cli.runs import sweep_command
    from qspe.store.layout import Store

    keep_stdout_clean()
    run = partial(
        qspe.sweep, config, pairs=pairs or None, seconds=seconds, seed=seed, resume=resume
    )
    sweep_command(run, resume, Store(store), as_json)


def rerun(
    config: LastConfig = None,
    pairs: PairList = None,
    seconds: Seconds = None,
    seed: Seed = None,
    submit: Annotated[bool, typer.Option("--submit", help="Queue it on `qspe serve`.")] = False,
    as_json: AsJson = False,
    store: StorePath = None,
) -> None:
    """Measure again the pairs that are not ok, or those named."""
    from qspe.cli.runs import rerun_command
    from qspe.store.layout import Store

    keep_stdout_clean()
    if submit and seconds is not None:
        raise UsageError("a queued rerun takes its cap from protocol.device_seconds, not --seconds")
    if submit:
        from qspe.deployments.service import submit_rerun

        name = submit_rerun(Store(store), pairs or (), config)
        say(json.dumps({"flow_run": name}) if as_json else f"Queued as flow run {name}.")
    else:
        run = partial(qspe.rerun, config, pairs=pairs or None, seconds=seconds, seed=seed)
        rerun_command(run, config, Store(store), as_json)


def refresh(
    config: LastConfig = None,
    pairs: PairList = None,
    seconds: Seconds = None,
    seed: Seed = None,
    as_json: AsJson = False,
    store: StorePath = None,
) -> None:
    """Measure ζ and γ again, cheaply. θ, φ and leakage stay as they are."""
    from qspe.cli.runs import refresh_command
    from qspe.store.layout import Store

    keep_stdout_clean()
    run = partial(qspe.refresh, config, pairs=pairs or None, seconds=seconds, seed=seed)
    refresh_command(run, Store(store), as_json)


def retune(
    config: LastConfig = None,
    pairs: PairList = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Propose values, and put the old ones back.")
    ] = False,
    seconds: Seconds = None,
    seed: Seed = None,
    as_json: AsJson = False,
    store: StorePath = None,
) -> None:
    """Turn the pulses' knobs until the flagged gates, or those named, are right."""
    from qspe.cli.runs import measure

    keep_stdout_clean()
    run = partial(
        qspe.retune, config, pairs=pairs or None, dry_run=dry_run, seconds=seconds, seed=seed
    )
    if not (measure(run, store, as_json).run_id or as_json):
        say("Nothing to retune: no pair is flagged for θ, φ or leakage. --pairs names others.")


def prove(
    config: LastConfig = None,
    pairs: PairList = None,
    seconds: Seconds = None,
    seed: Seed = None,
    as_json: AsJson = False,
    store: StorePath = None,
) -> None:
    """Test the current values on the device. Exits with 1 if it contradicts one."""
    from qspe.cli.runs import measure

    keep_stdout_clean()
    run = partial(qspe.prove, config, pairs=pairs or None, seconds=seconds, seed=seed)
    if any(row["verdict"] == "contradicted" for row in measure(run, store, as_json).rows("proofs")):
        raise typer.Exit(1)


def apply(
    config: LastConfig = None,
    pairs: PairList = None,
    undo: Annotated[bool, typer.Option("--undo", help="Take the last ones back.")] = False,
    done: Annotated[
        bool, typer.Option("--done", help="You have done it yourself; only tell the store.")
    ] = False,
    seconds: Seconds = None,
    seed: Seed = None,
    as_json: AsJson = False,
    store: StorePath = None,
) -> None:
    """Write the corrections into the control stack, and check them on the device."""
    from qspe.cli.runs import measure

    keep_stdout_clean()
    run = partial(
        qspe.apply, config, pairs=pairs or None, undo=undo, done=done, seconds=seconds, seed=seed
    )
    if not ((result := measure(run, store, as_json)).run_id or as_json):
        say("Nothing to apply: no correction stands clear of its error bar.")
    if {row["outcome"] for row in result.rows("additions")} == {"restored"}:
        raise typer.Exit(1)


def refit(
    run: RunName = None,
    config: Annotated[Path | None, typer.Option(help="Another estimator or other limits.")] = None,
    publish: Annotated[bool, typer.Option("--publish", help="Make the result current.")] = False,
    as_json: AsJson = False,
    store: StorePath = None,
) -> None:
    """Estimate again from a run's stored counts, as a new run."""
    from qspe.cli.runs import report_run

    report_run(partial(qspe.refit, run, config, publish=publish), store, as_json)


def import_(
    counts: Annotated[
        Path, typer.Argument(help="CSV, TSV or Parquet; or a plan's results as JSON.")
    ],
    gate: Annotated[str | None, typer.Option(help="The gate's name. Default: cz.")] = None,
    config: Annotated[
        Path | None, typer.Option(help="The device's name, limits and so on.")
    ] = None,
    plan: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The plan of a JSON file. Default: beside it."),
    ] = None,
    as_json: AsJson = False,
    store: StorePath = None,
) -> None:
    """Estimate, validate and publish counts measured elsewhere."""
    from qspe.cli.runs import report_run

    report_run(partial(qspe.import_counts, counts, config, gate=gate, plan=plan), store, as_json)


def plan(
    config: ConfigPath = None,
    pairs: PairList = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write circuits and a counts file to fill in."),
    ] = None,
    seconds: Seconds = None,
    shot_us: Annotated[
        float | None, typer.Option(min=0, max=1e7, help="One shot's time. Default: the device's.")
    ] = None,
    call_seconds: Annotated[
        float | None, typer.Option(min=0, max=1e5, help="One job's overhead. Likewise.")
    ] = None,
    as_json: AsJson = False,
    store: StorePath = None,
) -> None:
    """Show layers, circuits, shots, device time and expected precision. Measures nothing."""
    from qspe.cli.plan import plan_command
    from qspe.store.layout import Store

    keep_stdout_clean()
    costs = {"shot_us": shot_us, "call_seconds": call_seconds}
    plan_command(config, pairs or None, out, as_json, seconds, Store(store), **costs)


def check(
    config: ConfigPath = None,
    pairs: PairList = None,
    seconds: Seconds = None,
    as_json: AsJson = False,
    store: StorePath = None,
) -> None:
    """Test a new hook-up with few shots: bit order, the sign of Z, whether Z is physical."""
    from qspe.cli.check import check_command
    from qspe.store.layout import Store

    keep_stdout_clean()
    check_command(config, pairs or None, Store(store), as_json, seconds)


def serve(
    config: Annotated[Path, typer.Argument(help="A TOML file.")],
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Of the server. Default: 4200, if free.")
    ] = None,
    store: StorePath = None,
) -> None:
    """Run the nightly schedule and queued reruns, until stopped."""
    from qspe.deployments.service import serve
    from qspe.steps.inputs import read_setup
    from qspe.store.layout import Store

    setup = read_setup(config)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        serve(setup, Store(store), port, say)
    except KeyboardInterrupt:
        say("Stopped while starting.")
    else:
        say("Stopped.")


def init(
    file: Annotated[Path, typer.Argument(help="The file to write.")] = Path("qspe.toml"),
    device: Annotated[
        Kind, typer.Option(case_sensitive=False, help="cirq is any cirq.Sampler of your own.")
    ] = Kind.virtual,
    full: Annotated[bool, typer.Option("--full", help="Every key, with its default.")] = False,
    store: StorePath = None,
) -> None:
    """Write a short configuration for your kind of device."""
    if full and device != Kind.virtual:
        raise UsageError("--full lists the keys of every kind of device; leave out --device")
    try:
        with file.open("xb") as target:
            target.write(start_for(device, full))
    except OSError as error:
        raise UsageError(f"cannot write {file}: {error.strerror}") from None
    if device == Kind.virtual:
        say(f"Wrote {file}, for a simulated chip; --device names another kind.")
        say(f"Next: qspe sweep {quote(str(file))}")
    else:
        say(f"Wrote {file}. Edit it, and test the hook-up with: qspe check {quote(str(file))}")


COMMANDS = sweep, rerun, refresh, retune, prove, apply, refit, import_, plan, check, serve, init
