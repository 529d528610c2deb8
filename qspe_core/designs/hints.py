"""Where to look for a pair's peak first: where it was last time, or where the chip's others are."""

from collections.abc import Mapping

from qspe_core.counts import Hint
from qspe_core.gates import Measured, wrap
from qspe_core.pairs import Pair

#: How often each guess holds before any pair has shown it, and how many pairs that belief is worth.
_UNCHANGED, _MATCHED, _WORTH = 0.8, 0.3, 1.0
_MOST = 0.98


class Hints:
    """Learns, as pairs find their peaks, how far each of the two guesses holds on this chip."""

    def __init__(self, last_steps: Mapping[Pair, float]) -> None:
        self._last = last_steps
        self._matched: dict[Pair, bool] = {}
        self._unchanged: dict[Pair, bool] = {}

    def note(self, pair: Pair, step: Measured | None) -> None:
        if step is None:
            return
        self._matched[pair] = _agree(step, 0.0)
        if pair in self._last:
            self._unchanged[pair] = _agree(step, self._last[pair])

    def __call__(self, pair: Pair) -> Hint:
        hints = [Hint(0.0, _chance(_MATCHED, self._matched, pair))]
        if pair in self._last:
            hints.append(Hint(self._last[pair], _chance(_UNCHANGED, self._unchanged, pair)))
        return max(hints, key=lambda hint: hint.chance)


def _agree(step: Measured, guess: float) -> bool:
    return abs(wrap(step.value - guess)) < 4 * step.std + 0.05


def _chance(before: float, held: Mapping[Pair, bool], pair: Pair) -> float:
    """By the other pairs alone, since the pair's own counts are in its likelihood."""
    successes, others = sum(held.values()) - held.get(pair, 0), len(held) - (pair in held)
    return min((_WORTH * before + successes) / (_WORTH + others), _MOST)
