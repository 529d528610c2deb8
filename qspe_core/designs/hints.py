"""What last night and the chip's other pairs say of a pair's peak, and of its linear signal."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qspe_core.counts import Hint
from qspe_core.fit.gate.result import Fit
from qspe_core.fit.gate.swap.summary import found_step, swap_samples
from qspe_core.fit.gate.swap.survival import ON_ANY_STACK, SURVIVALS
from qspe_core.gates import Array, Measured, wrap
from qspe_core.pairs import Pair

#: How often each guess holds before any pair has shown it, and how many pairs that belief is worth.
_UNCHANGED, _MATCHED, _WORTH = 0.8, 0.3, 1.0
_MOST = 0.98
#: A stack gives its pairs one survival, but for a share of them that may have any. These are the
#: shares that it may be, and their chances.
_EXCEPTIONS, _THEIR_CHANCES = np.array([[0.02], [0.2], [0.7]]), np.array([[0.8], [0.1], [0.1]])
#: The chance that the stack is as it was last night.
_SAME_STACK = 0.9


class Finding(NamedTuple):
    """What a pair's own counts show: its step, and the likelihood of each of the `SURVIVALS`."""

    step: Measured | None
    by_survival: Array

    @classmethod
    def of(cls, fit: Fit) -> "Finding | None":
        """A pair that has seen nothing says nothing, since its swap may just be faint."""
        step, samples = found_step(fit), swap_samples(fit)
        wanders = fit.peak and fit.wanders(fit.peak.cycle)
        return cls(step, samples.by_survival) if samples and (step or wanders) else None


class Hints:
    """Learns, as pairs find their peaks, how far two guesses of the step hold on this chip.

    They are last night's step, and 0. It learns the stack's survival likewise.
    """

    def __init__(
        self, last_steps: Mapping[Pair, float], last_survivals: Sequence[float] = ()
    ) -> None:
        self._last = last_steps
        self._matched: dict[Pair, bool] = {}
        self._unchanged: dict[Pair, bool] = {}
        self._evidence: dict[Pair, Array] = {}
        prior = ON_ANY_STACK
        if last_survivals:
            nearest = abs(np.subtract.outer(last_survivals, SURVIVALS)).argmin(axis=1)
            seen = np.bincount(nearest, minlength=len(SURVIVALS)) / len(nearest)
            prior = _SAME_STACK * seen + (1 - _SAME_STACK) * prior
        self._logs = np.log(_THEIR_CHANCES * prior)  # [share of exceptions, the stack's survival]

    def note(self, pair: Pair, found: Finding | None) -> None:
        if found is None:
            return
        if found.step:
            self._matched[pair] = _agree(found.step, 0.0)
        if found.step and pair in self._last:
            self._unchanged[pair] = _agree(found.step, self._last[pair])
        odds = found.by_survival / (found.by_survival @ ON_ANY_STACK)
        evidence = np.log((1 - _EXCEPTIONS) * odds + _EXCEPTIONS)
        self._logs = self._logs + evidence - self._evidence.get(pair, 0)
        self._evidence[pair] = evidence

    def __call__(self, pair: Pair) -> Hint:
        """By the other pairs alone, since the pair's own counts are in its likelihood."""
        guesses = [(0.0, _chance(_MATCHED, self._matched, pair))]
        if pair in self._last:
            guesses.append((self._last[pair], _chance(_UNCHANGED, self._unchanged, pair)))
        logs = self._logs - self._evidence.get(pair, 0)
        chances = np.exp(logs - logs.max())
        survival = (
            np.sum(chances * (1 - _EXCEPTIONS), 0) + np.sum(chances * _EXCEPTIONS) * ON_ANY_STACK
        )
        rounded = (survival / chances.sum()).round(6)
        return Hint(*max(guesses, key=lambda guess: guess[1]), tuple(rounded.tolist()))


def _agree(step: Measured, guess: float) -> bool:
    return abs(wrap(step.value - guess)) < 4 * step.std + 0.05


def _chance(before: float, held: Mapping[Pair, bool], pair: Pair) -> float:
    successes, others = sum(held.values()) - held.get(pair, 0), len(held) - (pair in held)
    return min((_WORTH * before + successes) / (_WORTH + others), _MOST)
