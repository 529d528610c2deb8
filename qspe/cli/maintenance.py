"""The commands that look after a store."""

import json
from datetime import UTC, datetime, timedelta
from typing import Annotated

import typer

from qspe.cli.arguments import AsJson, StorePath
from qspe.cli.terminal import say
from qspe.errors import QspeError
from qspe.pair_lists import pair_names
from qspe_core.pairs import Pair

Pairs = Annotated[list[str], typer.Option(metavar="A,B", help="These pairs, like q3_6-q3_7.")]


def invalidate(pairs: Pairs, store: StorePath = None) -> None:
    """Withdraw the values of pairs that you have retuned by hand, and forget their drift."""
    from qspe.store import edits
    from qspe.store.layout import Store

    edits.invalidate(found := Store(store), named := _parsed(pairs, found.named))
    say(f"Withdrew the values of {', '.join(map(str, named))}. Measure them again.")


def acknowledge(pairs: Pairs, store: StorePath = None) -> None:
    """Accept these flagged pairs, so that reruns skip them until they change."""
    from qspe.store import edits
    from qspe.store.layout import Store

    edits.acknowledge(found := Store(store), named := _parsed(pairs, found.named))
    say(f"Acknowledged {', '.join(map(str, named))}.")


def rollback(
    run: Annotated[str, typer.Argument(help="A published run's id, or a part of it.")],
    store: StorePath = None,
) -> None:
    """Publish an earlier state again."""
    from qspe.store import edits
    from qspe.store.layout import Store

    say(f"The chip's state is again that of {edits.rollback(Store(store), run)}.")


def verify(as_json: AsJson = False, store: StorePath = None) -> None:
    """Check every file against its manifest."""
    from qspe.store.layout import Store
    from qspe.store.upkeep import find_damage

    found = Store(store)
    problems = find_damage(found)
    runs, snapshots = (len(found.folders(part)) for part in (found.runs, found.snapshots))
    if as_json:
        say(json.dumps({"runs": runs, "snapshots": snapshots, "problems": problems}, indent=2))
    else:
        say("\n".join(problems) or f"All is whole. Runs: {runs}; snapshots: {snapshots}.")
    if problems:
        raise QspeError(f"{found.root} is damaged")


def prune(
    older_than: Annotated[float, typer.Option(min=0, max=36500, metavar="DAYS")],
    store: StorePath = None,
) -> None:
    """Delete old runs' raw counts, except those behind current values, and thin refreshes."""
    from qspe.store import upkeep
    from qspe.store.layout import Store

    before = datetime.now(UTC) - timedelta(days=older_than if older_than >= 0 else 36500)
    runs, refreshes = upkeep.prune(Store(store), before)
    say(f"Runs whose counts were deleted: {len(runs)}.")
    if refreshes:
        say(f"Refreshes that were deleted, leaving each day's last: {len(refreshes)}.")


def _parsed(pairs: list[str], named: bool) -> list[Pair]:
    return list(map(Pair.settled, pair_names(pairs, named) or ()))


COMMANDS = invalidate, acknowledge, rollback, verify, prune
