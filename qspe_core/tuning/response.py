"""How one error of a gate hangs on the knobs, as many guesses that all fit what was seen.

Near its zero, an amplitude is linear in the knobs. That of the swap or of the leak is complex, and
only its size is seen. So fits have several minima, and one fit's covariance would not show that.
Each guess is instead a fit to data and priors that are redrawn within their errors, from a start of
its own: randomize-then-optimize (Bardsley et al., SIAM J. Sci. Comput. 36, A1895).
"""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from qspe_core.gates import Array

GUESSES, _TRIED, _ITERATIONS = 48, 160, 30
#: What a straight line may miss at the furthest point, as a share of the largest error seen.
_BENDS = (0.02, 0.06, 0.2, 0.6)
#: The same for any point of an earlier retune, since when the slopes may have changed.
_AGEING = 0.04
#: Most knobs move an amplitude along one line, so half of the guesses expect little across it.
_ACROSS = 0.1


@dataclass(frozen=True)
class Seen:
    """One error's values at some `knobs` [point, knob], each measured from its epoch's best.

    Epoch 0 is this retune. Earlier ones share its slopes, and have offsets of their own.
    """

    knobs: Array
    values: Array
    stds: Array
    epochs: Array

    def only(self, kept: Array) -> "Seen":
        return Seen(*(column[kept] for column in vars(self).values()))


@dataclass(frozen=True)
class Response:
    """Each guess's amplitude is `offsets` [guess, part] + knobs · `slopes` [guess, knob, part]."""

    offsets: Array
    slopes: Array
    #: What the line may miss at a distance of 1 from the best point. It grows as the square.
    bend: float
    chi2: float
    #: Whether it rests on earlier epochs too.
    recalls: bool

    def __call__(self, knobs: Array) -> Array:
        """What each guess expects to see [guess, point]."""
        return _as_seen(self.offsets[:, None] + knobs @ self.slopes)


def fit_response(
    seen: Seen,
    is_size: bool,
    random: np.random.Generator,
    moves: Array | float = 1.0,
    like: Response | None = None,
) -> Response:
    """Earlier epochs are forgotten if they do not fit. `like` fixes that choice, and the bend."""
    if like and not like.recalls:
        seen = seen.only(seen.epochs == 0)
    scale = max(abs(seen.values).max(), 3 * seen.stds.min())
    squares, is_old = np.sum(seen.knobs**2, axis=1), seen.epochs > 0
    _, epochs = np.unique(seen.epochs, return_inverse=True)
    basis = np.column_stack([np.eye(epochs.max() + 1)[epochs], seen.knobs * moves])
    bends = np.array(_BENDS[:2] if is_old.any() else _BENDS) * scale / max(squares.max(), 1)
    for bend in [like.bend] if like else bends:
        stds = np.sqrt(seen.stds**2 + (bend * squares) ** 2 + (_AGEING * scale * is_old) ** 2)
        found, chi2 = _guesses(basis, seen.values, stds, scale, 1 + is_size, random)
        if like or chi2 < len(stds) + 2 * sqrt(2 * len(stds)):
            break
    else:
        if is_old.any():
            return fit_response(seen.only(~is_old), is_size, random)
    slopes = found[:, epochs.max() + 1 :] * np.reshape(moves, (-1, 1))
    return Response(found[:, 0], slopes, bend, chi2, recalls=bool(is_old.any()))


def _as_seen(amplitudes: Array) -> Array:
    return amplitudes[..., 0] if amplitudes.shape[-1] == 1 else np.linalg.norm(amplitudes, axis=-1)


def _guesses(
    basis: Array, values: Array, stds: Array, scale: float, parts: int, random: np.random.Generator
) -> tuple[Array, float]:
    """The coefficients [guess, term, part], and a low quantile of their χ²."""
    widths = np.full((_TRIED, basis.shape[1], parts), scale)
    widths[::2, :, 1:] *= _ACROSS
    centres, found = widths * random.normal(size=(2, *widths.shape))
    redrawn = values + stds * random.normal(size=(_TRIED, len(values)))
    prior = np.eye(widths[0].size) / widths.reshape(_TRIED, 1, -1) ** 2

    def cost(point: Array) -> Array:
        misses = (_as_seen(basis @ point) - redrawn) / stds
        return np.sum(misses**2, axis=1) + np.sum(((point - centres) / widths) ** 2, axis=(1, 2))

    damping, costs = np.full((_TRIED, 1, 1), 1e-3 * (parts - 1)), cost(found)
    for _ in range(_ITERATIONS if parts > 1 else 1):  # Levenberg and Marquardt's steps
        sizes = _as_seen(amplitudes := basis @ found)
        along = amplitudes / sizes[..., None]
        slopes = (basis[:, :, None] * along[:, :, None]).reshape(*sizes.shape, -1) / stds[:, None]
        curvature = slopes.mT @ slopes + prior
        pull = slopes.mT @ ((redrawn - sizes) / stds)[..., None]
        pull += prior @ (centres - found).reshape(_TRIED, -1, 1)
        damped = curvature * (1 + damping * np.eye(len(prior[0])))
        moved = found + np.linalg.solve(damped, pull).reshape(found.shape)
        better = (new := cost(moved)) < costs
        found[better], costs[better] = moved[better], new[better]
        damping *= np.where(better, 0.3, 8)[:, None, None]
    chi2 = np.sum(((_as_seen(basis @ found) - values) / stds) ** 2, axis=1)
    # Those that are stuck in a false minimum are left out.
    low = float(np.quantile(chi2, 0.05))
    sound = np.flatnonzero(chi2 < low + 2 * widths[0].size)
    return found[np.resize(sound, GUESSES)], low
