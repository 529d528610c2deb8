"""Where to look for a pair's peak first: where it was last time, or where the chip's others are."""

from collections.abc import Mapping

from qspe_core.counts import Hint
from qspe_core.gates import wrap
from qspe_core.pairs import Pair
from qspe_core.swap import Measured

#: How often each guess holds before any pair has shown it, and how many pairs that belief is worth.
_UNCHANGED, _MATCHED, _WORTH = 0.8, 0.3, 1.0
_MOST = 0.98


class Hints:
    """Learns, as pairs find their peaks, how far each of the two guesses holds on this chip."""

    def __init__(self, last_steps: Mapping[Pair, float]) -> None:
        self._last, self._found = last_steps, dict[Pair, Measured]()

    def note(self, pair: Pair, step: Measured | None) -> None:
        if step:
            self._found[pair] = step

    def __call__(self, pair: Pair) -> Hint:
        others = {other: step for other, step in self._found.items() if other != pair}
        hints = [Hint(0.0, _chance(_MATCHED, [_agree(step, 0.0) for step in others.values()]))]
        if pair in self._last:
            kept = [_agree(step, self._last[o]) for o, step in others.items() if o in self._last]
            hints.append(Hint(self._last[pair], _chance(_UNCHANGED, kept)))
        return max(hints, key=lambda hint: hint.chance)


def _agree(step: Measured, guess: float) -> bool:
    return abs(wrap(step.value - guess)) < 4 * step.std + 0.05


def _chance(before: float, held: list[bool]) -> float:
    return min((_WORTH * before + sum(held)) / (_WORTH + len(held)), _MOST)
