"""Where one pair's knobs go next. Knobs are in safe steps from their old values."""

from collections.abc import Iterator, Sequence
from itertools import product
from math import hypot, sqrt
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from qspe_core.fit.threads import one_blas_thread
from qspe_core.gates import Array, Measured
from qspe_core.tuning.response import GUESSES, Response, Seen, fit_response

#: The infidelity is these times the squares of δθ, δφ and the leak's amplitude.
WEIGHTS = np.array([0.4, 0.05, 0.25])
#: The search ends once further trials are expected to gain less than this share of the target.
_REGRET = 0.1
#: The price of one step squared, which keeps the best value of a knob that does nothing finite.
_INERTIA = 2e-9
#: The gain in χ² from a knob's five slopes that chance does not reach.
_AN_EFFECT = 20
_CANDIDATES, _MOST_FAILURES = 300, 3
#: A size of fewer standard errors may be a peak that was not found, which tells little.
_FAINT_STDS = 10
#: In steps: a knob whose value a device moves by more is on a grid that matters.
_ROUNDED = 0.05

#: The least and the most of each knob.
Box = tuple[Array, Array]


class Trial(NamedTuple):
    """δθ, δφ and the leak's amplitude at some knobs. One that was not measured is NaN."""

    knobs: Array
    errors: Array
    stds: Array

    @property
    def infidelity(self) -> Measured:
        errors, stds = np.nan_to_num([self.errors, self.stds])
        variances = (2 * errors * stds) ** 2 + 2 * stds**4
        return Measured(float(WEIGHTS @ errors**2), sqrt(WEIGHTS**2 @ variances))


def gain(old: Trial, new: Trial) -> Measured:
    before, after = old.infidelity, new.infidelity
    return Measured(before.value - after.value, hypot(before.std, after.std))


class Tuner:
    """`sizes` says which errors have no sign. `earlier` holds the trials of earlier retunes."""

    def __init__(
        self,
        start: Trial,
        bounds: Box,
        sizes: Sequence[bool],
        target: float,
        earlier: Sequence[Sequence[Trial]] = (),
    ) -> None:
        self._trials, self._earlier, self._failed = [start], earlier, list[Array]()
        self._bounds, self._sizes, self._target = bounds, sizes, target
        self._random = np.random.default_rng(0)
        #: The best knobs as far as is known.
        self.best, count = start.knobs, len(start.knobs)
        self._variances, self._curvature = np.zeros(count), _INERTIA * np.eye(count)
        self._is_rounded = np.zeros(count, bool)
        self._probes = [] if earlier else self._single_moves()
        self._next: Array | None = None
        self._confirming = False
        self._think()

    def ask(self) -> Array | None:
        """The knobs to try next, or None if no trial is worth its shots."""
        return self._next

    def tell(self, trial: Trial | None) -> None:
        """What came of that; None if the gate could not be measured there."""
        assert self._next is not None
        if trial:
            self._trials.append(trial)
            self._is_rounded |= abs(trial.knobs - self._next) > _ROUNDED
        else:
            self._failed.append(self._next)
            if self._next.any() and np.count_nonzero(self._next) == 1:
                self._probes.append(np.clip(-self._next, *self._bounds))
        self._confirming &= bool(trial)
        self._think()

    @one_blas_thread()
    def proposal(self) -> Array:
        """`best`, but a knob without any effect stays, since it may do what is not measured."""
        full, moves = self._responses(), np.ones(len(self.best))
        responses, chi2 = full, sum(each.chi2 for each in full.values())
        for knob in range(len(moves)):
            fewer = moves * (np.arange(len(moves)) != knob)
            simpler = self._responses(fewer, full)
            if sum(each.chi2 for each in simpler.values()) < chi2 + _AN_EFFECT:
                responses, moves = simpler, fewer
        if moves.all():
            return self.best
        return moves * _least_on_average(*self._lines(responses), self._box(), self._grid)

    def error_bars(self, there: Trial) -> Array:
        """Of `best`, given a trial there. What error is left tells of what the guesses all miss."""
        left = sum(there.infidelity) / len(WEIGHTS)
        return np.sqrt(self._variances + left * np.linalg.inv(self._curvature).diagonal())

    @one_blas_thread()
    def _think(self) -> None:
        stuck = len(self._failed) >= _MOST_FAILURES
        if self._probes and not stuck:
            self._next = self._probes.pop(0)
            return
        box, centre = self._box(), self.best
        responses = self._responses()
        offsets, slopes = self._lines(responses)
        self.best = _least_on_average(offsets, slopes, box, grid := self._grid)
        each = np.array(
            [_least(*guess, self._bounds, grid) for guess in zip(offsets, slopes, strict=True)]
        )
        self._variances = np.mean((each - self.best) ** 2, axis=0)
        self._curvature = np.mean(slopes.mT @ slopes, axis=0) + _INERTIA * np.eye(len(centre))
        at_best, at_own = (
            np.sum((offsets + np.sum(slopes * knobs[..., None, :], axis=-1)) ** 2, axis=1)
            for knobs in (self.best, each)
        )
        is_known = np.mean(at_best - at_own) < _REGRET * self._target
        if stuck:
            self._next = None
        elif is_known and self._confirming:
            self._next = next(self._untried_beside(offsets, slopes), None)
        elif is_known:
            self._next = self.best
        else:
            metric = np.linalg.cholesky(self._curvature)
            self._next = self._most_telling(responses, centre, box, each @ metric)
        self._confirming = bool(is_known)

    @property
    def _grid(self) -> Array:
        """The spacing of each knob that the device rounds, as far as the trials show it; or 0."""
        gaps = np.diff(np.sort([trial.knobs for trial in self._trials], axis=0), axis=0)
        least = np.min(gaps, axis=0, where=gaps > _ROUNDED, initial=np.inf)
        return np.where(self._is_rounded & np.isfinite(least), least, 0)

    def _untried_beside(self, offsets: Array, slopes: Array) -> Iterator[Array]:
        """The next points of each grid. One step of it may be too far for a straight line."""
        tried = np.array([trial.knobs for trial in self._trials] + self._failed)
        for knob, side in product(np.flatnonzero(grid := self._grid), (-1, 1)):
            value, (low, high) = self.best[knob] + side * grid[knob], map(np.copy, self._box())
            if (
                low[knob] <= value <= high[knob]
                and abs(tried[:, knob] - value).min() > grid[knob] / 2
            ):
                low[knob], high[knob] = value - 1e-9, value + 1e-9
                yield _least_on_average(offsets, slopes, (low, high), grid)

    def _lines(self, responses: dict[int, Response]) -> tuple[Array, Array]:
        """The weighted amplitudes of each guess are offsets + slopes · knobs."""
        roots = np.sqrt(WEIGHTS)
        offsets = np.hstack([roots[k] * each.offsets for k, each in responses.items()])
        slopes = np.dstack([roots[k] * each.slopes for k, each in responses.items()]).mT
        return offsets - slopes @ self.best, slopes

    def _single_moves(self) -> list[Array]:
        """One step of each knob, to the side that has more room."""
        low, high = self._bounds
        return list(np.diag(np.where(high >= -low, np.minimum(high, 1), np.maximum(low, -1))))

    def _box(self) -> Box:
        """Each move may go as far again as those before it, and halfway to where a trial failed."""
        tried = np.array([trial.knobs for trial in self._trials])
        reach = max(1.0, abs(tried).max())
        low, high = np.clip([tried.min(axis=0) - reach, tried.max(axis=0) + reach], *self._bounds)
        for knobs in self._failed:
            beyond = knobs - np.clip(knobs, tried.min(axis=0), tried.max(axis=0))
            # The knob that went furthest is to blame.
            beyond *= abs(beyond) == abs(beyond).max()
            low = np.where(beyond < 0, np.maximum(low, knobs - beyond / 2), low)
            high = np.where(beyond > 0, np.minimum(high, knobs - beyond / 2), high)
        return low, high

    def _responses(
        self, moves: Array | float = 1.0, like: dict[int, Response] | None = None
    ) -> dict[int, Response]:
        """For each error that is measured, by its place. A knob whose `moves` is 0 does nothing."""
        centres = [
            self.best,
            *(min(own, key=lambda t: t.infidelity).knobs for own in self._earlier),
        ]
        rows = [
            (trial.knobs - centres[epoch], trial.errors, trial.stds, epoch)
            for epoch, own in enumerate([self._trials, *self._earlier])
            for trial in own
        ]
        knobs, errors, stds, epochs = map(np.array, zip(*rows, strict=True))
        return {
            k: fit_response(
                Seen(knobs, errors[:, k], stds[:, k], epochs).only(np.isfinite(errors[:, k])),
                is_size,
                self._random,
                moves,
                like[k] if like else None,
            )
            for k, is_size in enumerate(self._sizes)
            if np.isfinite(errors[0, k])
        }

    def _most_telling(
        self, responses: dict[int, Response], centre: Array, box: Box, optima: Array
    ) -> Array:
        """The trial that would explain most of how the guesses' `optima` differ."""
        width = np.max(box[1] - box[0]) * self._random.choice([0.03, 0.1, 0.3], (_CANDIDATES, 1))
        candidates = np.clip(
            self.best + width * self._random.normal(size=(_CANDIDATES, len(centre))), *box
        )
        if (on := (grid := self._grid) > 0).any():
            candidates[:, on] = np.round(candidates[:, on] / grid[on]) * grid[on]
        squares, gains = np.sum((candidates - self.best) ** 2, axis=1), np.zeros(_CANDIDATES)
        for k, response in responses.items():
            expected = response(candidates - centre)
            std = np.nanmedian([trial.stds[k] for trial in self._trials])
            faint = np.mean(expected < _FAINT_STDS * std, axis=0) * self._sizes[k]
            noise = (std * (1 + 4 * faint)) ** 2 + (response.bend * squares) ** 2
            expected = expected - expected.mean(axis=0)
            covariance = (optima - optima.mean(axis=0)).T @ expected / GUESSES
            gains += np.sum(covariance**2, axis=0) / (expected.var(axis=0) + noise)
        return candidates[np.argmax(gains)]


def _least_on_average(offsets: Array, slopes: Array, box: Box, grid: Array) -> Array:
    root = sqrt(GUESSES)
    return _least(offsets.ravel() / root, np.vstack(list(slopes)) / root, box, grid)


def _least(offsets: Array, slopes: Array, box: Box, grid: Array) -> Array:
    """The knobs within the box at which |offsets + slopes · knobs| is least.

    One with a `grid` takes the point of it on either side, and the others make up for that.
    """
    count = slopes.shape[1]
    matrix = np.vstack([slopes, sqrt(_INERTIA) * np.eye(count)]) / sqrt(_INERTIA)
    wanted = np.append(-offsets, np.zeros(count)) / sqrt(_INERTIA)
    best, on = lsq_linear(matrix, wanted, box, method="bvls").x.clip(*box), grid > 0
    if not on.any():
        return best
    options, (low, high) = [], box
    for sides in product((0, 1), repeat=on.sum()):
        knobs = best.copy()
        knobs[on] = np.clip((best[on] // grid[on] + sides) * grid[on], low[on], high[on])
        if not on.all():
            rest = matrix[:, ~on], wanted - matrix[:, on] @ knobs[on], (low[~on], high[~on])
            knobs[~on] = lsq_linear(*rest, method="bvls").x
        options.append(knobs.clip(*box))
    return min(options, key=lambda knobs: np.linalg.norm(matrix @ knobs - wanted))
