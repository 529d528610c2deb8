"""The commands that only read a store. Each imports what it needs when it runs."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from qspe.cli.arguments import AsJson, PairList, Since, StoreOrMirror, StorePath
from qspe.errors import UsageError


class Format(StrEnum):
    json = "json"
    csv = "csv"
    cirq = "cirq"
    phases = "phases"
    prometheus = "prometheus"


class Unit(StrEnum):
    radians = "radians"
    degrees = "degrees"
    turns = "turns"


def status(
    as_json: AsJson = False,
    check: Annotated[
        bool, typer.Option("--check", help="Exit with 1 if anything needs attention.")
    ] = False,
    store: StorePath = None,
) -> None:
    """Show the current calibration and its age."""
    from qspe.cli.status import status_command

    status_command(store, as_json, check)


def history(
    pair: Annotated[str, typer.Argument(help="A pair, like q3_6-q3_7, or a qubit.")],
    since: Since = None,
    as_json: AsJson = False,
    store: StoreOrMirror = None,
) -> None:
    """Show every published state of one pair or qubit."""
    from qspe.cli.history import history_command

    history_command(store, pair, as_json, since)


def trends(
    since: Since = None,
    pairs: PairList = None,
    error: Annotated[
        float | None,
        typer.Option(metavar="X", help="The error a gate that drift may add, like 1e-3."),
    ] = None,
    as_json: AsJson = False,
    store: StoreOrMirror = None,
) -> None:
    """Show what drifts, what upkeep gained, and what it cost. Default: the last 30 days."""
    from qspe.cli.history import trends_command

    trends_command(store, pairs or None, since, error, as_json)


def diff(
    old: Annotated[str, typer.Argument(metavar="RUN", help="The earlier run's id, or a part.")],
    new: Annotated[str, typer.Argument(metavar="RUN", help="The later one's.")],
    as_json: AsJson = False,
    store: StorePath = None,
) -> None:
    """Show what changed between two runs."""
    from qspe.cli.queries import diff_command

    diff_command(store, old, new, as_json)


def runs(as_json: AsJson = False, store: StorePath = None) -> None:
    """List the runs and other publications."""
    from qspe.cli.queries import runs_command

    runs_command(store, as_json)


def report(
    run: Annotated[
        str | None,
        typer.Argument(
            metavar="[RUN]",
            help="An id from `qspe runs`, or a run's folder. Default: the current state.",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: named after the run.")
    ] = None,
    as_json: AsJson = False,
    store: StorePath = None,
) -> None:
    """Write a report of the chip, as one self-contained HTML file."""
    from qspe.cli.report import report_command

    report_command(store, run, out, as_json)


def export(
    format: Annotated[
        Format, typer.Option(help="cirq is for cirq.read_json, and phases for a control stack.")
    ] = Format.json,
    unit: Annotated[Unit, typer.Option("--unit", "--units", help="Of phases.")] = Unit.radians,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: stdout.")] = None,
    allow_expired: Annotated[
        bool, typer.Option("--allow-expired", help="Keep pairs past valid_until.")
    ] = False,
    as_json: AsJson = False,
    store: StoreOrMirror = None,
) -> None:
    """Write the current calibration for other tools."""
    from qspe.cli.export import export_command

    if unit != Unit.radians and format != Format.phases:
        raise UsageError("--unit goes with --format phases; the other formats are in radians")
    if as_json and format in (Format.csv, Format.prometheus):
        raise UsageError(f"give either --json or --format {format}")
    export_command(store, format, out, allow_expired, unit, as_json)


COMMANDS = status, history, trends, diff, runs, report, export
