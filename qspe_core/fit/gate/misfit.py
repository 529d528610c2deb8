"""Each circuit's own error: what real counts miss the model by, beyond shot noise.

It is a sum of random effects, each with a variance that the counts themselves give. Circuits are
then weighed by generalized least squares, so an angle's error grows by what they can do to it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qspe_core.counts import Count
from qspe_core.gates import Array
from qspe_core.model import parameters as p
from qspe_core.model.gate import has_survival, phase_directions, to_angles
from qspe_core.model.scatter import Scatter
from qspe_core.trains import Cycle, Train

# Drawn anew for each burst of shots: each qubit's phase in a plain cycle and in another, the phase
# that an echo leaves, the contrast that a phase error costs at second order, and an error of no
# known form.
PLAIN_PHASE, OTHER_PHASE, ECHO_PHASE, FADING, ANY_BURST = range(5)
# And the swap's linear signal, amplified or not, if the drives' phase is new each time.
MAIN_BY_BURST, UNAMPLIFIED_BY_BURST = 5, 6
# The same whenever the circuit runs: each qubit's prepared population, an offset of the swap's
# signal, and again an error of no known form.
POPULATION, SIGNAL, ANY_CIRCUIT = range(7, 10)
# The same in a whole call: the linear signal again, if that phase is new in each call, or hangs on
# the circuits' length.
MAIN_BY_CALL, UNAMPLIFIED_BY_CALL, KINDS = range(10, 13)
#: These say nothing against the gate, and are no part of `circuit_error`.
MAIN_WANDERS, UNAMPLIFIED_WANDERS = (
    [MAIN_BY_BURST, MAIN_BY_CALL],
    [UNAMPLIFIED_BY_BURST, UNAMPLIFIED_BY_CALL],
)
WANDERS = MAIN_WANDERS + UNAMPLIFIED_WANDERS
#: The variance of one of those, if the phase can be anything.
FULL_WANDER = 0.5
#: Added to both the seen and the expected counts. It biases nothing, and keeps the likelihood
#: smooth where an outcome is never seen.
OFFSET = 0.5
#: A swap whose linear signal wanders may be this large and show no populations yet.
_UNSEEN_SWAP = 0.005
#: A gate that is meant to swap more than this would not work if the drives' phase wandered.
_SMALL_SWAP = 0.3
#: A linear signal is steady while its variance is under this share of its mean's square.
_STEADY = 0.1


class Misfit(NamedTuple):
    """The variance of each kind, and the point of the fit at which circuits are weighed.

    A `rough` one saves time by leaving out the contrast that scattered phases cost on average.
    """

    variances: Array
    point: Array
    rough: bool = False

    def prior_widths(self, widths: Array, depth: int) -> Array:
        """Errors that differ between circuits have a mean too, of about their own size."""
        doubts = np.zeros(p.SIZE)
        populations = 2 * np.sqrt(self.variances[[POPULATION, SIGNAL]].sum())
        doubts[p.RESET_ERROR] = doubts[p.START_DEPHASING] = populations
        doubts[p.EXTRA_DEPHASING] = self.variances[[PLAIN_PHASE, OTHER_PHASE]].sum() * depth / 2
        return np.where(widths > p.HELD, np.hypot(widths, doubts), widths)

    def wanders(self, cycle: Cycle) -> bool:
        """Whether the linear signal varies between bursts or calls by a good part of its mean."""
        main, unamplified = (
            2 * self.variances[kinds].sum() for kinds in (MAIN_WANDERS, UNAMPLIFIED_WANDERS)
        )
        mean = self.point[p.SWAP] / _reach(self.point)
        return bool(
            main > _STEADY * mean @ mean or (cycle.is_unamplified and unamplified > _STEADY)
        )

    @property
    def scatter(self) -> Scatter:
        """ζ and γ are half the difference and half the sum of the qubits' phases."""
        variances = self.variances[[PLAIN_PHASE, OTHER_PHASE]] * (not self.rough)
        return Scatter(*np.sqrt(variances / 2).tolist())


def effects(settings: Sequence[Train], point: Array, chances: Array, slopes: Array) -> list[Array]:
    """What one unit of each kind does to the chances, as [circuit, outcome, component]."""
    phases = slopes[..., p.GATE] @ phase_directions(point)[:, ::2] / np.sqrt(2)
    plain = np.array([setting.cycle.is_plain for setting in settings])[:, None, None]
    # An error of no known form is taken to be like the noise of 1/variance shots.
    roots = np.sqrt(np.maximum(chances, 1e-3))
    roots /= np.linalg.norm(roots, axis=1, keepdims=True)
    formless = roots[..., None] * (np.eye(4) - roots[..., None] * roots[:, None])
    amplifies = [setting.kind in ("qspe", "peak") for setting in settings]
    signal = np.outer(amplifies, [0, 1, -1, 0])[..., None]
    depths = np.array([setting.depth for setting in settings])[:, None, None]
    fading = slopes[..., p.DEPHASING] * depths / max(depths.max(), 1)
    by_burst = phases * plain, phases * ~plain, slopes[..., [p.ECHO_PHI]], fading, formless
    wanders = _linear_signals(settings, point, slopes)
    return [*by_burst, *wanders, slopes[..., p.RESET_ERROR], signal, formless, *wanders]


def _linear_signals(settings: Sequence[Train], point: Array, slopes: Array) -> list[Array]:
    """Of a swap as large as the gate's, in each quadrature.

    The unamplified step may be fitted wrongly, so there the swaps of a train add up as at any step.
    """
    reach, main = _reach(point), slopes[..., p.indices(p.SWAP, p.ENTANGLER_SWAP)]
    unamplified, is_small = (
        slopes[..., p.UNAMPLIFIED_SWAP],
        has_survival(point) or reach < _SMALL_SWAP,
    )
    rows = [(s.cycle.turns and is_small, s.depth**0.5 * (s.kind == "ramsey")) for s in settings]
    amplifies, gains = np.array(rows).T[..., None, None]
    sizes = np.linalg.norm(unamplified, axis=(1, 2), keepdims=True) + 1e-9
    return [reach * main * amplifies, reach * unamplified * gains / sizes * has_survival(point)]


def _reach(point: Array) -> float:
    return float(np.hypot(to_angles(point).theta, _UNSEEN_SWAP))


def calls(counts: Sequence[Count]) -> Array:
    """Whether each count [count, call] is among those of one round, cycle and depth."""
    keys = [(count.round, count.train.cycle, count.train.depth) for count in counts]
    places = {key: place for place, key in enumerate(dict.fromkeys(keys))}
    return np.equal.outer([places[key] for key in keys], range(len(places)))


class Weights:
    """The inverse covariance of the counts. Called on [count, outcome, column], it weighs them."""

    def __init__(
        self, circuits: Array, calls: Array, expected: Array, moves: list[Array], variances: Array
    ) -> None:
        """`circuits` numbers each count's, and `moves` are the `effects`, in counts."""
        self.moves, self.variances = moves, variances
        self._places, self._calls, self._expected = circuits, calls, expected
        size = len(self._places)
        self._sum = csr_array((np.ones(size), (self._places, np.arange(size))))
        self._shot_noise = np.maximum(expected + OFFSET, OFFSET / 2)[..., None]
        if not variances.any():
            return
        scaled = [move * np.sqrt(size) for move, size in zip(moves, variances, strict=True)]
        own, common = np.dstack(scaled[:POPULATION]), np.dstack(scaled[POPULATION:MAIN_BY_CALL])
        self._bursts = np.linalg.inv(self._shot_noise * np.eye(4) + own @ own.mT)
        # Woodbury's identity takes care of what a circuit's bursts have in common, then a call's.
        self._reach = self._bursts @ common
        self._inner = np.linalg.inv(np.eye(common.shape[2]) + self.summed(common.mT @ self._reach))
        wide = self._by_call(np.dstack(scaled[MAIN_BY_CALL:]))
        reach = flat(self._within_calls(wide))
        self._call_root = np.linalg.cholesky(np.eye(wide.shape[2]) + flat(wide).T @ reach)
        self._call_reach = np.linalg.solve(self._call_root, reach.T) if wide.size else reach.T

    def __call__(self, columns: Array) -> Array:
        if not self.variances.any():
            return columns / self._shot_noise
        weighed = self._within_calls(columns)
        if len(self._call_reach):
            weighed -= (self._call_reach.T @ (self._call_reach @ flat(columns))).reshape(
                weighed.shape
            )
        return weighed

    def _within_calls(self, columns: Array) -> Array:
        common = self._inner @ self.summed(self._reach.mT @ columns)
        return self._bursts @ columns - self._reach @ common[self._places]

    def _by_call(self, move: Array) -> Array:
        """A column for each component in each call that it reaches."""
        calls, components = np.nonzero(self._calls.T @ move.any(axis=1))
        return move[..., components] * self._calls[:, None, calls]

    @property
    def log_volume(self) -> float:
        """The log of the covariance's determinant."""
        if not self.variances.any():
            return float(np.log(self._shot_noise).sum())
        within = sum(np.linalg.slogdet(part)[1].sum() for part in (self._bursts, self._inner))
        return 2 * np.log(self._call_root.diagonal()).sum() - within

    def circuit_error(self, shots: Array) -> float:
        """The RMS, over circuits and outcomes, of what the misfit adds to a chance."""
        squares = [np.sum(move**2, axis=2) / shots**2 for move in self.moves]
        return float(np.sqrt(np.delete(self.variances * np.mean(squares, (1, 2)), WANDERS).sum()))

    @property
    def without_misfit(self) -> Array:
        """The variance of each count [count, outcome] from its shots and the swap's wander."""
        wanders = (self.variances[k] * np.sum(self.moves[k] ** 2, axis=2) for k in WANDERS)
        return sum(wanders, self._shot_noise[..., 0])

    def with_variances(self, variances: Array) -> "Weights":
        return Weights(self._places, self._calls, self._expected, self.moves, variances)

    def summed(self, values: Array) -> Array:
        """Over each circuit's bursts."""
        return (self._sum @ values.reshape(len(values), values[0].size)).reshape(
            self._sum.shape[0], *values.shape[1:]
        )

    def pulls(self, kind: int, weighed: Array) -> Array:
        """How weighed columns pull on each draw of a kind, as [draw, component, column]."""
        pulls = self.moves[kind].mT @ weighed
        if kind >= MAIN_BY_CALL:
            return np.tensordot(self._calls, pulls, (0, 0))
        return pulls if kind < POPULATION else self.summed(pulls)

    def spread(self, kind: int, draws: Array) -> Array:
        """What those draws do to the counts."""
        if kind >= MAIN_BY_CALL:
            return self.moves[kind] @ np.tensordot(self._calls, draws, 1)
        return self.moves[kind] @ (draws if kind < POPULATION else draws[self._places])

    def trace(self, kind: int) -> float:
        """The information on a kind's draws, summed."""
        move = self.moves[kind]
        if kind >= MAIN_BY_CALL:
            move = self._by_call(move)
        if kind >= MAIN_BY_CALL or not self.variances.any():
            return float(np.sum(move * self(move)))
        by_calls = np.sum(
            self.pulls(kind, self._call_reach.T.reshape(len(move), 4, len(self._call_reach))) ** 2
        )
        if kind >= POPULATION:
            return float(np.sum(move * self._within_calls(move)) - by_calls)
        common = self._reach.mT @ move
        by_circuits = np.sum(common * (self._inner[self._places] @ common))
        return float(np.sum(move * (self._bursts @ move)) - by_circuits - by_calls)


def flat(columns: Array) -> Array:
    return columns.reshape(np.prod(columns.shape[:-1]), columns.shape[-1])
