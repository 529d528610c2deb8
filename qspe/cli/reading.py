"""The commands that only read a store. Each imports what it needs when it runs."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from qspe.cli.arguments import AsJson, RunName, StorePath


class Format(StrEnum):
    json = "json"
    csv = "csv"
    cirq = "cirq"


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
    pair: Annotated[str, typer.Argument(help="A pair, like q3_6-q3_7.")],
    as_json: AsJson = False,
    store: StorePath = None,
) -> None:
    """Show every published state of one pair."""
    from qspe.cli.queries import history_command

    history_command(store, pair, as_json)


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
    run: RunName = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: named after the run.")
    ] = None,
    store: StorePath = None,
) -> None:
    """Write a run's report, as one self-contained HTML file."""
    from qspe.cli.report import report_command

    report_command(store, run, out)


def export(
    format: Annotated[Format, typer.Option(help="cirq is for cirq.read_json.")] = Format.json,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: stdout.")] = None,
    allow_expired: Annotated[
        bool, typer.Option("--allow-expired", help="With cirq: keep pairs past valid_until.")
    ] = False,
    store: StorePath = None,
) -> None:
    """Write the current calibration for other tools."""
    from qspe.cli.export import export_command

    export_command(store, format, out, allow_expired)


COMMANDS = status, history, diff, runs, report, export
