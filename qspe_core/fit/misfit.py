"""Each circuit's own error: what real counts miss the model by, beyond shot noise.

It is a sum of random effects, each with a variance that the counts themselves give. Circuits are
then weighed by generalized least squares, so an angle's error grows by what they can do to it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qspe_core.counts import Setting, distinct
from qspe_core.gates import Array
from qspe_core.model import parameters as p
from qspe_core.model.gate import phase_directions
from qspe_core.model.scatter import Scatter

# Drawn anew for each burst of shots: each qubit's phase in a plain cycle and in another, the phase
# that an echo leaves, the contrast that a phase error costs at second order, and an error of no
# known form.
PLAIN_PHASE, OTHER_PHASE, ECHO_PHASE, FADING, ANY_BURST = range(5)
# The same whenever the circuit runs: each qubit's prepared population, an offset of the swap's
# signal, and again an error of no known form.
POPULATION, SIGNAL, ANY_CIRCUIT, KINDS = range(5, 9)
#: Added to both the seen and the expected counts. It biases nothing, and keeps the likelihood
#: smooth where an outcome is never seen.
OFFSET = 0.5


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

    @property
    def scatter(self) -> Scatter:
        """ζ and γ are half the difference and half the sum of the qubits' phases."""
        variances = self.variances[[PLAIN_PHASE, OTHER_PHASE]] * (not self.rough)
        return Scatter(*np.sqrt(variances / 2).tolist())


def effects(
    settings: Sequence[Setting], point: Array, chances: Array, slopes: Array
) -> list[Array]:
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
    return [*by_burst, slopes[..., p.RESET_ERROR], signal, formless]


class Weights:
    """The inverse covariance of the counts. Called on [count, outcome, column], it weighs them."""

    def __init__(
        self, settings: Sequence[Setting], expected: Array, moves: list[Array], variances: Array
    ) -> None:
        """`moves` are the `effects`, in counts."""
        self.moves, self.variances = moves, variances
        self._settings, self._expected = settings, expected
        self._places = distinct(settings)[1]
        size = len(self._places)
        self._sum = csr_array((np.ones(size), (self._places, np.arange(size))))
        self._shot_noise = np.maximum(expected + OFFSET, OFFSET / 2)[..., None]
        if not variances.any():
            return
        scaled = [move * np.sqrt(size) for move, size in zip(moves, variances, strict=True)]
        own, common = np.dstack(scaled[:POPULATION]), np.dstack(scaled[POPULATION:])
        self._bursts = np.linalg.inv(self._shot_noise * np.eye(4) + own @ own.mT)
        # Woodbury's identity takes care of what a circuit's bursts have in common.
        self._reach = self._bursts @ common
        self._inner = np.linalg.inv(np.eye(common.shape[2]) + self.summed(common.mT @ self._reach))

    def __call__(self, columns: Array) -> Array:
        if not self.variances.any():
            return columns / self._shot_noise
        common = self._inner @ self.summed(self._reach.mT @ columns)
        return self._bursts @ columns - self._reach @ common[self._places]

    def circuit_error(self, shots: Array) -> float:
        """The RMS, over circuits and outcomes, of what the misfit adds to a chance."""
        squares = [np.sum(move**2, axis=2) / shots**2 for move in self.moves]
        return float(np.sqrt(self.variances @ np.mean(squares, axis=(1, 2))))

    def with_variances(self, variances: Array) -> "Weights":
        return Weights(self._settings, self._expected, self.moves, variances)

    def summed(self, values: Array) -> Array:
        """Over each circuit's bursts."""
        return (self._sum @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])

    def pulls(self, kind: int, weighed: Array) -> Array:
        """How weighed columns pull on each draw of a kind, as [draw, component, column]."""
        pulls = self.moves[kind].mT @ weighed
        return pulls if kind < POPULATION else self.summed(pulls)

    def spread(self, kind: int, draws: Array) -> Array:
        """What those draws do to the counts."""
        return self.moves[kind] @ (draws if kind < POPULATION else draws[self._places])

    def trace(self, kind: int) -> float:
        """The information on a kind's draws, summed."""
        move = self.moves[kind]
        if kind >= POPULATION or not self.variances.any():
            return float(np.sum(move * self(move)))
        common = self._reach.mT @ move
        inner = self._inner[self._places]
        return float(np.sum(move * (self._bursts @ move)) - np.sum(common * (inner @ common)))
