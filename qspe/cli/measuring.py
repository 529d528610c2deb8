"""The commands that spend shots or fit counts. Each imports what it needs when it runs."""

import signal
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from qspe.cli.arguments import AsJson, ConfigPath, PairList, RunName, Seed, StorePath, parse_pairs
from qspe.cli.terminal import say
from qspe.errors import UsageError


def sweep(
    config: ConfigPath = None,
    pairs: PairList = None,
    seed: Seed = None,
    resume: Annotated[bool, typer.Option("--resume", help="Finish an interrupted run.")] = False,
    store: StorePath = None,
) -> None:
    """Measure, estimate, validate and publish every pair."""
    from qspe.cli.runs import sweep_command
    from qspe.store.layout import Store

    sweep_command(config, parse_pairs(pairs), seed, resume, Store(store))


def rerun(
    config: Annotated[
        Path | None, typer.Argument(metavar="[CONFIG]", help="Default: the store's last.")
    ] = None,
    pairs: PairList = None,
    seed: Seed = None,
    submit: Annotated[bool, typer.Option("--submit", help="Queue it on `qspe serve`.")] = False,
    store: StorePath = None,
) -> None:
    """Measure again the pairs that are not ok, or those named."""
    from qspe.cli.runs import rerun_command
    from qspe.store.layout import Store

    rerun_command(config, parse_pairs(pairs), seed, submit, Store(store))


def refit(
    run: RunName = None,
    config: Annotated[Path | None, typer.Option(help="Another estimator or other limits.")] = None,
    publish: Annotated[bool, typer.Option("--publish", help="Make the result current.")] = False,
    store: StorePath = None,
) -> None:
    """Estimate again from a run's stored counts, as a new run."""
    from qspe.cli.runs import refit_command
    from qspe.store.layout import Store

    refit_command(run, config, publish, Store(store))


class Gate(StrEnum):
    cz = "cz"
    sqrt_iswap = "sqrt_iswap"
    sycamore = "sycamore"


def import_(
    counts: Annotated[Path, typer.Argument(help="A CSV, TSV or Parquet file.")],
    gate: Annotated[Gate | None, typer.Option(case_sensitive=False, help="Default: cz.")] = None,
    config: Annotated[
        Path | None, typer.Option(help="The device's name, limits and so on.")
    ] = None,
    store: StorePath = None,
) -> None:
    """Estimate, validate and publish counts measured elsewhere."""
    from qspe.cli.runs import report_run
    from qspe.flows.importing import run_import
    from qspe.store.layout import Store

    found, name = Store(store), gate and gate.value
    report_run(lambda progress: run_import(counts, name, config, found, progress), found)


def plan(
    config: ConfigPath = None,
    pairs: PairList = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write circuits and a counts file to fill in."),
    ] = None,
    shot_us: Annotated[float, typer.Option(min=0, help="Readout and reset of one shot.")] = 100,
    call_seconds: Annotated[float, typer.Option(min=0, help="The overhead of one call.")] = 1,
    as_json: AsJson = False,
    store: StorePath = None,
) -> None:
    """Show layers, circuits, shots, device time and expected precision. Measures nothing."""
    from qspe.cli.plan import plan_command

    plan_command(config, parse_pairs(pairs), out, shot_us * 1e-6, call_seconds, as_json)


def check(config: ConfigPath = None, pairs: PairList = None, store: StorePath = None) -> None:
    """Test a new hook-up with few shots: bit order, the sign of Z, whether Z is physical."""
    from qspe.cli.check import check_command
    from qspe.store.layout import Store

    check_command(config, parse_pairs(pairs), Store(store))


def serve(
    config: Annotated[Path, typer.Argument(help="A TOML file.")],
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Of the server. Default: 4200, if free.")
    ] = None,
    store: StorePath = None,
) -> None:
    """Run the nightly schedule and queued reruns, until stopped."""
    from qspe.deployments.service import serve
    from qspe.flows.orders import sweep_order
    from qspe.store.layout import Store

    order = sweep_order(config)
    when = f"{order.config.schedule.cron} ({order.config.schedule.timezone})"
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        serve(order, Store(store), port, lambda url: say(f"Sweeping at {when}. Prefect: {url}"))
    except KeyboardInterrupt:
        say("Stopped while starting.")
    else:
        say("Stopped.")


def init(
    file: Annotated[Path, typer.Argument(help="The file to write.")] = Path("qspe.toml"),
    store: StorePath = None,
) -> None:
    """Write a commented configuration to start from."""
    from importlib.resources import files

    try:
        with file.open("xb") as target:
            target.write(files("qspe.deployments").joinpath("default.toml").read_bytes())
    except OSError as error:
        raise UsageError(f"cannot write {file}: {error.strerror}") from None
    say(f"Wrote {file}. Edit it, then run: qspe sweep {file}")


COMMANDS = sweep, rerun, refit, import_, plan, check, serve, init
