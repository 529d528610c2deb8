"""The `qspe` command. Each subcommand imports what it needs, so that help comes at once."""

import gc
import os
import sys
import warnings
from typing import Annotated

import typer

from qspe.cli import maintenance as maintenance
from qspe.cli import measuring, reading
from qspe.cli.terminal import complain
from qspe.errors import QspeError
from qspe.runtime.leaving import leave_soon

app = typer.Typer(
    help="Calibrate two-qubit gates by quantum signal-processing phase estimation.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _say_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"qspe {version('qspe')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_say_version, help="Print the version.")
    ] = False,
) -> None:
    pass


for panel, group in (("Measure", measuring), ("Read", reading), ("Look after", maintenance)):
    for command in group.COMMANDS:
        app.command(command.__name__.rstrip("_"), rich_help_panel=panel)(command)


def main() -> None:
    # The fits are small, and threads inside the linear algebra only slow them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Prefect would log every task, and a traceback for each error that is reported here.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    # The libraries and the counts are a great many objects that never become garbage.
    gc.set_threshold(100_000)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    warnings.showwarning = lambda message, *_: complain(str(message), "warning")
    status = 1
    try:
        app(prog_name="qspe")
    except SystemExit as end:
        status = end.code if isinstance(end.code, int) else int(bool(end.code))
        raise
    except QspeError as error:
        complain(str(error))
        sys.exit(status := error.exit_status)
    except OSError as error:
        complain(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        sys.exit(status)
    finally:
        leave_soon(status)
        gc.freeze()  # Or Python would spend a second on those objects as it exits.
