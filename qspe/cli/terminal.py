"""Printing. Results go to stdout and all else to stderr, and users' text stays text."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import zip_longest
from typing import TextIO

Cells = Sequence[Sequence[str]]
_COLUMNS = 100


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


def say_table(header: Sequence[str], rows: Cells, notes: Cells = ()) -> None:
    """Aligned columns, one line a row, so that `grep` finds whole rows. `notes` go under theirs."""
    widths = _widths(header, rows)
    for row, own in zip_longest((header, *rows), ((), *notes), fillvalue=()):
        say("  " + "  ".join(map(str.ljust, row, widths)).rstrip())
        for note in own:
            say(f"      {note}")


def say_wide_table(header: Sequence[str], rows: Cells, notes: Cells = ()) -> None:
    """In as many parts as fit a terminal. Each begins with the first column."""
    widths, parts = _widths(header, rows), [[0]]
    for place in range(1, len(header)):
        if sum(widths[k] + 2 for k in (*parts[-1], place)) > _COLUMNS:
            parts.append([0])
        parts[-1].append(place)
    for part in parts:
        heads, *lines = ([row[k] for k in part] for row in (header, *rows))
        if part is not parts[0]:
            say()
        say_table(heads, lines, notes if part is parts[0] else ())


def _widths(header: Sequence[str], rows: Cells) -> list[int]:
    return [max(map(len, column)) for column in zip(header, *rows, strict=True)]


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
