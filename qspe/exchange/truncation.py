"""The signs of a counts file that was cut off at a place where it still parses."""

from collections.abc import Sequence
from datetime import datetime
from itertools import product
from math import pi
from typing import Generic, NamedTuple, TypeVar

from qspe_core.counts import Setting
from qspe_core.preparation import BELL_PHASES
from qspe_core.trains import CUSTOM, Cycle, Train

S = TypeVar("S", Train, Setting | Train)


class Entry(NamedTuple, Generic[S]):
    """One row of the file. `planned` is the cycle that a plan wrote there."""

    row: int
    setting: S
    outcomes: tuple[int, ...]
    leaked: tuple[int, ...]
    time: datetime | None
    has_omega: bool
    planned: Cycle | None

    @property
    def shots(self) -> int:
        return sum(self.outcomes + self.leaked)


def sign_of_a_cut(pairs: Sequence[Sequence[Entry]], unterminated: bool) -> str | None:
    """What is amiss with the end of the file, given each pair's rows in the file's order."""
    own = max(pairs, key=lambda entries: entries[-1].row)
    last = own[-1]
    others = [entry for entries in pairs for entry in entries if entry is not last]
    alike = {e.shots for e in others if _purpose(e.setting) == _purpose(last.setting)}
    if unterminated and len(alike) == 1 and last.shots < min(alike):
        return "it has fewer shots than its like, and no line end"
    if _stops_within_the_grid([entry.setting for entry in own]):
        return "the file ends in the middle of the grid of omega"
    if len(pairs) > 1 and pairs[-1][0].row > pairs[-2][-1].row:
        *earlier, before, final = ([entry.setting for entry in entries] for entries in pairs[-3:])
        if set(final) < set(before) and final == before[: len(final)]:
            # One pair may have had a whole series more than another.
            split = not _series(final).isdisjoint(_series(before[len(final) :]))
            if split or earlier == [before]:
                return f"the last pair has only the first {len(final)} of {len(before)} rows"
    return None


def _purpose(setting: Setting | Train) -> tuple[str, bool]:
    """Circuits with one purpose tend to get the same shots."""
    return setting.kind, setting.prep == CUSTOM and not setting.depth


def _series(settings: Sequence[Setting | Train]) -> set[tuple[int, str]]:
    return {(s.depth, s.prep if s.depth else s.kind) for s in settings}


def _stops_within_the_grid(settings: Sequence[Setting | Train]) -> bool:
    """Whether the deepest circuits come last, and are a beginning of the paper's, in order."""
    bell = [s for s in settings if isinstance(s, Train) and s.prep in BELL_PHASES]
    depth = max((setting.depth for setting in bell), default=0)
    if not depth or settings[-1] is not bell[-1] or bell[-1].depth < depth:
        return False
    size = 2 * depth - 1
    # A pair that is named in reverse has −ω.
    grid = [(s.prep, abs(s.omega) * size / pi) for s in dict.fromkeys(bell) if s.depth == depth]
    if any(abs(step - round(step)) > 0.02 for _, step in grid):
        return False
    seen, preps = [(p, round(step)) for p, step in grid], list(dict.fromkeys(p for p, _ in grid))
    orders = list(product(preps, range(size))), [(p, i) for i in range(size) for p in preps]
    return any(len(seen) < len(order) and seen == order[: len(seen)] for order in orders)
