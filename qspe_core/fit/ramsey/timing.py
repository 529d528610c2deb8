"""A gate's own phases, its qubits' detunings, their ZZ and the tails, from the timing design.

A train's phase is linear in all of those but the tails' decay times. So a Kalman filter takes the
trains from the shortest on, unwrapping each by what the earlier ones predict, and does so for a
whole grid of decay times at once. Every figure is a mean over that grid.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log, nan, pi, sqrt
from typing import NamedTuple

import numpy as np

from qspe_core.circuits import Durations
from qspe_core.counts import Count
from qspe_core.fit.kalman import Kalman
from qspe_core.fit.ramsey.fringes import Fringe, Spacing, fringes
from qspe_core.fit.threads import one_blas_thread
from qspe_core.gates import Angles, Array, Measured, nominal_angles, wrap
from qspe_core.model.swap_pull import STEPS, pull

# The unknowns; the first four are of qubit a, and then of b. A tail is the settled one of a plain
# cycle, an offset is what the first and the last pulse add, and rates are in radians a nanosecond.
_GATE, _DETUNING, _TAIL, _OFFSET, _PHI, _ZZ = 0, 2, 4, 6, 8, 9
_PRIOR_WIDTHS = np.array([10, 10, 0.02, 0.02, 10, 10, 1, 1, 10, 0.02])
_HERTZ = 1e9 / (2 * pi)
#: The prior on log τ: its mean, its width, and how far the two qubits go together.
_USUAL_DECAY, _DECAY_WIDTH, _ALIKE = log(100), 0.8, 0.6
_GRID, _ZOOMS = 15, 3
#: A phase that is predicted worse than this may be taken for its alias.
_SAFE_TURN, _SHORT_DEPTH, _SHORT_WAIT_NS = 0.7, 4, 500


class TrainPhase(NamedTuple):
    """What a train's fringe shows, what the fit makes of it, and the tails' part in that."""

    train: Spacing
    qubit: int
    partner: int
    phase: float
    std: float
    fitted: float
    of_tails: float


@dataclass(frozen=True)
class TimingFit:
    """Each tuple holds the figure of qubit a, and then that of b.

    `tails` are settled in a train of gates with one moment of pulses between them. `offsets` are
    what a Ramsey circuit's own pulses add to a qubit's phase, and `unsettled` is what the first
    gates of such a train lack of their tails, in all.
    """

    zeta: Measured
    gamma: Measured
    phi: Measured
    zz_hz: Measured
    detunings_hz: tuple[Measured, ...]
    tails: tuple[Measured, ...]
    decays_ns: tuple[Measured, ...]
    offsets: tuple[Measured, ...]
    unsettled: tuple[Measured, ...]
    durations: Durations
    reduced_chi2: float
    degrees_of_freedom: int
    trains: Sequence[TrainPhase]
    #: Of those that were measured.
    duration_stds: Durations = Durations(nan, nan)  # noqa: RUF009


class _Posterior(Kalman):
    """Its guesses are pairs of decay times [guess, qubit]."""

    def __init__(
        self, found: Sequence[Fringe], durations: Durations, decays_ns: Array, phi: float
    ) -> None:
        self.decays_ns = decays_ns
        self.rows = np.array([_row(fringe, durations, decays_ns) for fringe in found])
        # The prior is on what the tails add to some train, so it favours no decay time itself.
        widths = np.tile(_PRIOR_WIDTHS, (len(decays_ns), 1))
        widths[:, _TAIL:_OFFSET] /= abs(self.rows[..., _TAIL:_OFFSET]).max(axis=0) + 1e-9
        mean, phases = phi * np.eye(len(_PRIOR_WIDTHS))[_PHI], np.array([f.phase for f in found])
        super().__init__(mean, widths, self.rows, phases, [fringe.std for fringe in found])
        a, b = (np.log(decays_ns).T - _USUAL_DECAY) / _DECAY_WIDTH
        prior = (a**2 + b**2 - 2 * _ALIKE * a * b) / (1 - _ALIKE**2)
        self.weigh(prior + self.chi2 + np.log(self.spreads).sum(axis=0))


@one_blas_thread()
def estimate_timing(
    counts: Sequence[Count], gate: str, durations: Durations, theta: float, depth: int = 10
) -> TimingFit:
    """`theta` is the gate's swap angle, roughly. `unsettled` is for a train of this `depth`."""
    found = [_with_pull(fringe, theta) for fringe in fringes(counts, durations.gate_ns)]
    found = [fringe for fringe in found if fringe.train.filler != "idle"]  # See `lengths`.
    found.sort(key=lambda fringe: _place(fringe, durations))
    nominal = nominal_angles(gate).phi
    while True:
        if (freedom := len(found) - len(_PRIOR_WIDTHS) - 2) < 1:
            raise ValueError(f"only {len(found)} of its trains show a phase")
        posterior = _zoomed(found, durations, nominal)
        each_std = zip(found, np.sqrt(posterior.spreads @ posterior.weights), strict=True)
        if not (unsafe := [f for f, std in each_std if std > _SAFE_TURN and _could_wrap(f.train)]):
            break
        found.remove(unsafe[0])
    chi2 = float(posterior.weights @ posterior.chi2) / freedom
    widening, unit = sqrt(max(chi2, 1)), np.eye(len(_PRIOR_WIDTHS))

    def figure(row: Array) -> Measured:
        value, std = posterior.linear(row)
        return Measured(value, std * widening)

    def each(index: int, scale: Array) -> tuple[Measured, ...]:
        return tuple(figure(unit[index + q] * scale[..., q, None]) for q in (0, 1))

    a, b, one = unit[_GATE], unit[_GATE + 1], np.ones(2)
    zeta, gamma, phi = figure((a - b) / 2), figure(-(a + b) / 2), figure(unit[_PHI])
    alone = Angles(0, zeta.value, 0, gamma.value, phi.value).canonical(nominal)
    kept = np.exp(-sum(durations) / posterior.decays_ns)
    return TimingFit(
        zeta=zeta._replace(value=alone.zeta),
        gamma=gamma._replace(value=alone.gamma),
        phi=phi._replace(value=alone.phi),
        zz_hz=figure(unit[_ZZ] * _HERTZ),
        detunings_hz=each(_DETUNING, _HERTZ * one),
        tails=each(_TAIL, one),
        decays_ns=tuple(_decay(posterior, q, widening) for q in (0, 1)),
        offsets=each(_OFFSET, one),
        unsettled=each(_TAIL, (1 - kept**depth) / (1 - kept)),
        durations=durations,
        reduced_chi2=chi2,
        degrees_of_freedom=freedom,
        trains=[
            _unwrapped(f, posterior, row) for f, row in zip(found, posterior.rows, strict=True)
        ],
    )


def _place(fringe: Fringe, durations: Durations) -> tuple[float, ...]:
    """Short trains come first. Of the deep ones, those with long gaps have least of the tails."""
    depth, period = fringe.train.depth, fringe.train.period_ns(durations)
    if depth > _SHORT_DEPTH:
        return _SHORT_DEPTH + 1, fringe.partner, -period, depth
    return depth, fringe.partner, period


def _could_wrap(train: Spacing) -> bool:
    """The shortest train of each kind fixes an unknown, and every later one must be foreseen."""
    return train.depth > _SHORT_DEPTH or train.wait_ns > _SHORT_WAIT_NS


def _zoomed(found: Sequence[Fringe], durations: Durations, phi: float) -> _Posterior:
    """A strong tail's decay time is known far better than the first grid's step."""
    centres, reaches = np.full(2, _USUAL_DECAY + 0.5), np.full(2, 2.5)
    low, high = centres - reaches, centres + reaches
    for _ in range(_ZOOMS):
        axes = np.linspace(low, high, _GRID)
        logs = np.stack(np.meshgrid(*axes.T), axis=-1).reshape(-1, 2)
        posterior = _Posterior(found, durations, np.exp(logs), phi)
        centres, stds = np.array([posterior.of(column) for column in logs.T]).T
        reaches = 5 * stds + axes[1] - axes[0]
        low, high = np.maximum(low, centres - reaches), np.minimum(high, centres + reaches)
    return posterior


def _row(fringe: Fringe, durations: Durations, decays_ns: Array) -> Array:
    """How the fringe's phase hangs on the unknowns [point, unknown]."""
    train, qubit, partner = fringe[:3]
    row = np.zeros((len(decays_ns), len(_PRIOR_WIDTHS)))
    # Between the middles of the first and the last pulse, a circuit has one moment more.
    row[:, _OFFSET + qubit], row[:, _ZZ] = 1, -partner * durations.pulse_ns
    if train.filler == "echo":  # The partner spends half of the time in each state.
        row[:, _ZZ] -= (partner - 0.5) * train.depth * train.period_ns(durations)
    elif train.filler == "gap":
        idle_ns = train.depth * train.wait_ns
        row[:, _DETUNING + qubit] = -idle_ns
        row[:, _ZZ] -= partner * idle_ns
    if train.has_gate:
        row[:, _GATE + qubit], row[:, _PHI] = train.depth, -partner * train.depth
        # Each gate has one begun m cycles earlier in depth − m cases.
        decays, apart = decays_ns[:, qubit], np.arange(1, train.depth)
        left = np.exp(-np.outer(train.period_ns(durations) / decays, apart))
        row[:, _TAIL + qubit] = left @ (train.depth - apart) * np.expm1(sum(durations) / decays)
    return row


def _with_pull(fringe: Fringe, theta: float) -> Fringe:
    """The swap's pull at an unknown step is one more error, unless flips average it out."""
    train = fringe.train
    if not train.has_gate or train.filler == "flip":
        return fringe
    return fringe._replace(std=float(np.hypot(fringe.std, pull(theta, STEPS, train.depth).std())))


def _decay(posterior: _Posterior, qubit: int, widening: float) -> Measured:
    mean, std = posterior.of(np.log(posterior.decays_ns[:, qubit]))
    return Measured(float(np.exp(mean)), float(np.exp(mean) * np.expm1(std * widening)))


def _unwrapped(fringe: Fringe, posterior: _Posterior, row: Array) -> TrainPhase:
    tail = np.arange(row.shape[1]) == _TAIL + fringe.qubit
    fitted, of_tails = (posterior.linear(part).value for part in (row, row * tail))
    phase = fitted + wrap(fringe.phase - fitted)
    return TrainPhase(*fringe[:3], phase, fringe.std, fitted, of_tails)
