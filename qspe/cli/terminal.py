"""Printing. Results go to stdout and all else to stderr, and users' text stays text."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO


def printable(text: str) -> str:
    """The text with its control characters spelt out."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


#: Where results go, once stdout itself is given over to a lab's code.
_results: list[TextIO] = []


def keep_stdout_clean() -> None:
    """From here on only `say` reaches it. What a driver prints, from C too, goes to stderr."""
    sys.stdout.flush()
    _results.append(
        os.fdopen(os.dup(1), "w", encoding=sys.stdout.encoding, errors="backslashreplace")
    )
    os.dup2(2, 1)


def say(text: str = "") -> None:
    print(printable(text), file=_results[0] if _results else None, flush=True)


def complain(text: str, label: str = "error") -> None:
    print(f"{label}: {printable(text)}", file=sys.stderr)


def say_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Aligned columns, one line a row, so that `grep` finds whole rows."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in (header, *rows):
        say("  " + "  ".join(map(str.ljust, row, widths)).rstrip())


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None]]:
    """A bar for each stage in a terminal; in a log, a line at every quarter."""
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    console = Console(stderr=True)
    columns = *Progress.get_default_columns()[:3], TimeElapsedColumn()
    with Progress(*columns, console=console, disable=not console.is_terminal) as bars:
        starting = bars.add_task("Starting", total=None)

        def advance(stage: str, done: int, total: int) -> None:
            bars.update(starting, total=1, completed=1)
            if stage not in [task.description for task in bars.tasks]:
                bars.add_task(stage, total=total)
            task = next(task for task in bars.tasks if task.description == stage)
            before = task.percentage
            bars.advance(task.id, done)
            if bars.disable and round(task.percentage) // 25 > round(before) // 25:
                console.print(f"{stage} {task.percentage:.0f}%")

        yield advance
