"""The adaptive design: short rounds find the phases, and the rest go where they tell most."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import exp, sqrt
from typing import Literal

import numpy as np

from qspe_core import parameters as p
from qspe_core.allocation import allocate
from qspe_core.candidates import candidates, decay_states
from qspe_core.counts import Count, Request, latest_attempt
from qspe_core.designs import (
    RAMSEY_SHOTS,
    check_budget,
    depth_ladder,
    ramsey_settings,
    readout_settings,
    share_out,
    total_shots,
    with_wait,
)
from qspe_core.estimation import estimate
from qspe_core.gates import Angles, Array, GateName
from qspe_core.likelihood import Fit
from qspe_core.readout import confusion_matrix
from qspe_core.search import quick_fit
from qspe_core.threads import one_blas_thread

#: The Ramsey circuits alone cannot place θ well enough to aim deeper than this.
_FIRST_DEPTH = 10
_AUTO_DEPTHS = (10, 30, 100)
#: Shares of the planned shots.
_READOUT, _RAMSEY, _RUNG, _DECAY, _AIM, _BULK = 0.025, 0.025, 0.03, 0.03, 0.07, 0.33
_ODD, _WATCH, _WATCH_DEPTH = 0.12, 0.004, 3
_LEAST_PLAN = 20_000
_TWINS = 20
#: If a deeper circuit's phase is more uncertain than this, it could be taken for an alias.
_SAFE_TURN = 0.8


@dataclass(frozen=True)
class AdaptiveDesign:
    """All five angles, with most of the shots on θ.

    With `target_theta_std` a pair stops once θ is known that well. With `max_depth="auto"` the
    depth is 10, 30 or 100, whichever its measured decay makes best. `wait_ns` matters for the
    "idle" gate alone.
    """

    gate: GateName = "cz"
    max_depth: int | Literal["auto"] = 10
    shots: int = 400_000
    wait_ns: float = 200.0
    target_theta_std: float | None = None

    def __post_init__(self) -> None:
        deepest = _AUTO_DEPTHS[-1] if self.max_depth == "auto" else self.max_depth
        check_budget(self.gate, deepest, self.shots)
        if self.target_theta_std is not None and not self.target_theta_std > 0:
            raise ValueError("target_theta_std must be above 0")

    @one_blas_thread()
    def __call__(self, counts: Sequence[Count]) -> list[Request]:
        return with_wait(self._next_round(counts), self.gate, self.wait_ns)

    def _next_round(self, counts: Sequence[Count]) -> list[Request]:
        left = self.shots - total_shots(counts)
        if not counts:
            readout = share_out(readout_settings(), self._share(_READOUT, least=400))
            return readout + self._find_phases()
        if left < 0.001 * self._plan or abs(np.linalg.det(confusion_matrix(counts))) < 1e-3:
            return []
        attempt, fit = latest_attempt(counts), quick_fit(counts)
        if _has_jumped(fit) and len(attempt) == len(counts) and left > 0.35 * self.shots:
            return self._find_phases()
        parameters = _latest_parameters(fit)
        aimed = [(c.round, c.setting.depth) for c in attempt if c.setting.kind == "qspe"]
        depths = [depth for _, depth in sorted(set(aimed))]
        reached = max(depths, default=0)
        # The climb ends at the last rung, or where a depth was worth a second round.
        settled = reached == self._rungs[-1] or depths.count(reached) > 1
        depth = reached if settled else self._depth_after(reached, fit)
        before: list[Request] = []
        after: list[Request] = []
        if reached < depth < self._rungs[-1]:
            shots = self._share(_RUNG, least=1000)
        elif not settled:
            before, shots = self._decay(parameters, depth), self._share(_AIM)
            # Two Sycamore gates cancel each other's χ, and depth does not amplify it.
            after = self._watch(_ODD if self.gate == "sycamore" else _WATCH)
        elif self._is_precise(counts):
            watched = counts[-1].setting.depth == min(_WATCH_DEPTH, depth)
            return [] if watched or left < total_shots(self._watch()) else self._watch()
        else:
            # Every pair of a layer has spent the same, so their rounds stay the same size.
            spent = total_shots(counts)
            shots = min(1.4 * spent, _BULK * max(self._plan, spent))
        left -= total_shots(before)
        if left - total_shots(after) < 1.1 * shots + total_shots(self._watch()):  # The last round.
            after = after or self._watch()
            shots = left - total_shots(after)
        if shots < 2 * _TWINS:
            return []
        z_std = sqrt(fit.covariance[p.Z_OVER_ROTATION, p.Z_OVER_ROTATION])
        options = candidates(self.gate, p.to_angles(parameters), depth, z_std)
        return (
            before + allocate(options, parameters, fit, _TWINS, int(shots) // (2 * _TWINS)) + after
        )

    @property
    def _rungs(self) -> Sequence[int]:
        if self.max_depth == "auto":
            return _AUTO_DEPTHS
        first = min(self.max_depth, _FIRST_DEPTH)
        return (
            depth_ladder(self.max_depth, first)
            if self.max_depth > 1.5 * first
            else [self.max_depth]
        )

    @property
    def _plan(self) -> float:
        """The shots that the rounds are sized for: all, or about what the target needs."""
        if self.target_theta_std is None:
            return self.shots
        needed = 1.8 / (2 * self._rungs[-1] * self.target_theta_std) ** 2
        return min(self.shots, max(needed, _LEAST_PLAN))

    def _share(self, share: float, least: int = 0) -> float:
        return max(share * self._plan, min(least, 0.3 * self.shots))

    def _find_phases(self) -> list[Request]:
        settings = [s for depth in depth_ladder(self._rungs[0]) for s in ramsey_settings(depth)]
        return share_out(settings, self._share(_RAMSEY, least=RAMSEY_SHOTS * len(settings)))

    def _depth_after(self, reached: int, fit: Fit) -> int:
        deeper = next((rung for rung in self._rungs if rung > reached), reached)
        if not reached:
            return deeper
        if deeper * np.sqrt(fit.covariance.diagonal()[[p.GAMMA, p.PHI]].max()) > _SAFE_TURN:
            return reached
        if self.max_depth != "auto":
            return deeper
        rate = _decay_rate(fit.parameters)
        return max(reached, deeper, key=lambda depth: depth * exp(-min(rate * depth, 100)))

    def _decay(self, parameters: Array, depth: int) -> list[Request]:
        """The depths that the depolarizing regression lacks."""
        if self.gate == "idle":
            return []
        states, shots = decay_states(self.gate, p.to_angles(parameters)), self._share(_DECAY)
        # The deepest circuits or the readout circuits already give one end of the decay.
        ends = [(0 if states[0].second else depth, 0.8), (depth // 2, 0.2)]
        return [
            request
            for rung, share in ends
            for request in share_out([s._replace(depth=rung) for s in states], share * shots)
        ]

    def _watch(self, share: float = _WATCH) -> list[Request]:
        """Shallow Ramsey circuits. At one depth d, a jump in phase of 2π/d would not show."""
        settings = ramsey_settings(min(_WATCH_DEPTH, self._rungs[0]))
        return share_out(settings, self._share(share, least=25 * len(settings)))

    def _is_precise(self, counts: Sequence[Count]) -> bool:
        target = self.target_theta_std
        return target is not None and estimate(counts, self.gate).std.theta <= target


def _has_jumped(fit: Fit) -> bool:
    return fit.reduced_chi2 > 1.5 and fit.misfit_stds > 5


def _latest_parameters(fit: Fit) -> Array:
    if fit.drift is None:
        return fit.parameters
    moved = np.add(p.to_angles(fit.parameters), [0, *fit.drift[-1], 0])
    return p.with_angles(fit.parameters, Angles(*moved))


def _decay_rate(parameters: Array) -> float:
    """How fast a superposition of |01⟩ and |10⟩ fades, in each cycle."""
    flips = parameters[p.RELAXATION].sum() + parameters[p.EXCITATION].sum()
    return max(float(parameters[p.DEPOLARIZING] + flips / 2 + parameters[p.DEPHASING].sum()), 0)
