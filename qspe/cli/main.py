"""The `qspe` command. Each subcommand imports what it needs, so that help comes at once."""

import os
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from qspe.cli.terminal import complain, say
from qspe.errors import QspeError, UsageError

app = typer.Typer(
    help="Calibrate two-qubit gates by quantum signal-processing phase estimation.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

ConfigPath = Annotated[
    Path | None,
    typer.Argument(metavar="[CONFIG]", help="A TOML file. Default: the virtual Willow device."),
]
StorePath = Annotated[
    Path | None,
    typer.Option("--store", metavar="DIR", help="Default: QSPE_STORE, then ./qspe-store."),
]
PairList = Annotated[
    list[str] | None, typer.Option(metavar="A,B", help="Only these pairs, like q3_6-q3_7.")
]
Seed = Annotated[
    int | None,
    typer.Option(min=0, metavar="N", help="Seeds the virtual device. Default: a new one."),
]


@app.command()
def sweep(
    config: ConfigPath = None, pairs: PairList = None, seed: Seed = None, store: StorePath = None
) -> None:
    """Measure, estimate, validate and publish every pair."""
    from qspe.cli.sweep import sweep_command

    sweep_command(config, pairs, seed, store)


@app.command()
def status(
    as_json: Annotated[bool, typer.Option("--json", help="Print every row, for scripts.")] = False,
    store: StorePath = None,
) -> None:
    """Show the current calibration."""
    from qspe.cli.status import status_command

    status_command(store, as_json)


class Format(StrEnum):
    json = "json"
    csv = "csv"
    cirq = "cirq"


@app.command()
def export(
    format: Annotated[
        Format, typer.Option(help="cirq: the gates, for cirq.read_json.")
    ] = Format.json,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: stdout.")] = None,
    allow_expired: Annotated[
        bool, typer.Option("--allow-expired", help="With cirq: keep pairs past valid_until.")
    ] = False,
    store: StorePath = None,
) -> None:
    """Write the current calibration for other tools."""
    from qspe.cli.export import export_command

    export_command(store, format, out, allow_expired)


@app.command()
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


def main() -> None:
    # The fits are small, and threads inside the linear algebra only slow them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Prefect would log every task, and a traceback for each error that is reported here.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="qspe")
    except QspeError as error:
        complain(str(error))
        sys.exit(error.exit_status)
    except OSError as error:
        complain(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        sys.exit(1)
