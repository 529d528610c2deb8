"""The adaptive design: short rounds find the phases, and the rest go where they tell most."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import exp, sqrt
from typing import Literal

import numpy as np

from qspe_core import parameters as p
from qspe_core.allocation import Twins, allocate
from qspe_core.candidates import candidates, decay_states, in_train, plain_candidates, ramsey_twins
from qspe_core.counts import Count, Hint, Request, latest_attempt
from qspe_core.cycles import Cycles, Frames, cycles_for, in_cycle
from qspe_core.designs import (
    RAMSEY_SHOTS,
    check_budget,
    depth_ladder,
    phase_settings,
    ramsey_settings,
    readout_settings,
    share_out,
    total_shots,
    with_wait,
)
from qspe_core.estimation import estimate
from qspe_core.exploring import explore, is_searching
from qspe_core.fit import Fit
from qspe_core.gates import Angles, Array, GateName, wrap
from qspe_core.misfit import PLAIN_PHASE
from qspe_core.preparation import BASIS_PREPS, product_state
from qspe_core.readout import confusion_matrix
from qspe_core.search import quick_fit
from qspe_core.swap import Measured, found_step
from qspe_core.threads import one_blas_thread

#: The Ramsey circuits alone cannot place θ well enough to aim deeper than this.
_FIRST_DEPTH = 10
_AUTO_DEPTHS = (10, 30, 100)
#: Shares of the planned shots.
_READOUT, _RAMSEY, _RUNG, _DECAY, _AIM, _BULK = 0.025, 0.025, 0.03, 0.03, 0.07, 0.33
_ODD, _WATCH, _WATCH_DEPTH = 0.12, 0.004, 3
#: And those of the plain cycle, where that is not the main one: on a rung, and first and last.
_PLAIN_RUNG, _PLAIN_FIRST, _PLAIN_LAST = 0.01, 0.04, 0.06
#: A round's shots over all before it. A search gains from more rounds.
_GROWTH, _SEARCH_GROWTH = 1.4, 0.45
_LEAST_PLAN = 20_000
_TWINS, _PLAIN_TWINS = 20, 16
#: If a deeper circuit's phase is more uncertain than this, it could be taken for an alias.
_SAFE_TURN = 0.8


@dataclass(frozen=True)
class AdaptiveDesign:
    """All five angles, with most of the shots on θ.

    With `target_theta_std` a pair stops once θ is known that well. With `max_depth="auto"` the
    depth is 10, 30 or 100, whichever its measured decay makes best. `wait_ns` matters for the
    "idle" gate alone. `frames` and `physical_z` are those of a device's configuration.
    """

    gate: GateName = "cz"
    max_depth: int | Literal["auto"] = 10
    shots: int = 400_000
    wait_ns: float = 200.0
    target_theta_std: float | None = None
    frames: Frames = "unknown"
    physical_z: bool | None = None

    def __post_init__(self) -> None:
        deepest = _AUTO_DEPTHS[-1] if self.max_depth == "auto" else self.max_depth
        check_budget(self.gate, deepest, self.shots)
        cycles_for(self.gate, self.frames)
        if self.target_theta_std is not None and not self.target_theta_std > 0:
            raise ValueError("target_theta_std must be above 0")

    @one_blas_thread()
    def __call__(self, counts: Sequence[Count], hint: Hint | None = None) -> list[Request]:
        """`hint` says where the swap's peak may be. It is kept with the circuits that it aims."""
        return with_wait(self._next_round(counts, hint), self.gate, self.wait_ns)

    @one_blas_thread()
    def found_step(self, counts: Sequence[Count]) -> Measured | None:
        """The frames' step, once the counts show it."""
        return (
            None
            if self._cycles.main.shared or self._is_over(counts)
            else found_step(quick_fit(counts))
        )

    def _is_over(self, counts: Sequence[Count]) -> bool:
        left = self.shots - total_shots(counts)
        return left < 0.001 * self._plan or abs(np.linalg.det(confusion_matrix(counts))) < 1e-3

    def _next_round(self, counts: Sequence[Count], hint: Hint | None) -> list[Request]:
        left = self.shots - total_shots(counts)
        if not counts:
            readout = share_out(readout_settings(), self._share(_READOUT, least=400))
            return readout + self._find_phases()
        if self._is_over(counts):
            return []
        attempt, fit = latest_attempt(counts), quick_fit(counts)
        if fit.is_broken and len(attempt) == len(counts) and left > 0.35 * self.shots:
            return self._find_phases()
        aimed = [(c.round, c.setting.depth) for c in attempt if c.setting.kind == "qspe"]
        depths = [depth for _, depth in sorted(set(aimed))]
        reached = max(depths, default=0)
        # The climb ends at the last rung, or where a depth was worth a second round.
        settled = reached == self._rungs[-1] or depths.count(reached) > 1
        depth = reached if settled else self._depth_after(reached, fit)
        before: list[Request] = []
        after: list[Request] = []
        if reached < depth < self._rungs[-1]:
            before, shots = self._plain(fit, depth, _PLAIN_RUNG), self._share(_RUNG, least=1000)
        elif not settled:
            before = self._decay(fit, depth) + self._plain(fit, depth, _PLAIN_FIRST)
            shots = self._share(_AIM)
            # Two Sycamore gates cancel each other's χ, and depth does not amplify it.
            after = self._watch(_ODD if self.gate == "sycamore" else _WATCH)
        elif self._is_precise(counts):
            watched = counts[-1].setting.depth == min(_WATCH_DEPTH, depth)
            return [] if watched or left < total_shots(self._watch()) else self._watch()
        else:
            # Every pair of a layer has spent the same, so their rounds stay the same size.
            spent = total_shots(counts)
            growth = _GROWTH if self._cycles.main.shared else _SEARCH_GROWTH
            shots = min(growth * spent, _BULK * max(self._plan, spent))
        left -= total_shots(before)
        closing = total_shots(self._watch()) + self._plain_shots(_PLAIN_LAST)
        if left - total_shots(after) < 1.3 * shots + closing:  # The last round.
            after = after or self._watch()
            if left - total_shots(after) > 2 * self._plain_shots(_PLAIN_LAST):
                after = self._plain(fit, depth, _PLAIN_LAST) + after
            shots = left - total_shots(after)
        main = self._main(fit, depth, shots, hint, attempt[-1].round, is_new=depth > reached)
        return before + main + after if main else []

    def _main(
        self, fit: Fit, depth: int, shots: float, hint: Hint | None, round: int, is_new: bool
    ) -> list[Request]:
        """The circuits that amplify the swap: spread out while its peak is sought, then aimed."""
        cycle, parameters = self._cycles.main, _latest_parameters(fit)
        omega = wrap(2 * p.peak_omega(parameters, cycle)) / 2
        ramsey = [in_train(self.gate, twins, cycle, depth, omega) for twins in ramsey_twins([0])]
        # A cycle that the ladder did not climb needs all its phases at each new depth.
        chosen = ramsey if is_new and cycle != self._cycles.plain else []
        if (repetitions := int(shots) // (2 * (_TWINS + len(chosen)))) < 1:
            return []
        if fit.peak:
            fit = replace(fit, peak=replace(fit.peak, hint=hint))
        if fit.peak and is_searching(fit):
            chosen += [
                ramsey[round % 4],
                *explore(self.gate, fit.peak, parameters, depth, _TWINS - 1, round),
            ]
        else:
            z_std = sqrt(fit.covariance[p.Z_OVER_ROTATION, p.Z_OVER_ROTATION])
            options = candidates(self.gate, parameters, cycle, depth, z_std)
            chosen += allocate(options, parameters, fit, _TWINS, repetitions)
        return _requests(chosen, repetitions, None if cycle.shared else hint)

    def _plain(self, fit: Fit, depth: int, share: float) -> list[Request]:
        """Many short bursts of Ramsey circuits, since slow noise gives each a phase of its own."""
        repetitions = self._plain_shots(share) // (2 * _PLAIN_TWINS)
        if not repetitions:
            return []
        misfit = fit.effects.misfit
        echoes = self.gate == "cz" and bool(misfit and misfit.variances[PLAIN_PHASE])
        options = plain_candidates(self._cycles.plain, depth, echoes)
        chosen = allocate(options, _latest_parameters(fit), fit, _PLAIN_TWINS, repetitions)
        return _requests(chosen, repetitions)

    def _plain_shots(self, share: float) -> int:
        return int(self._share(share, least=10 * 2 * _PLAIN_TWINS)) * (
            self._cycles.main != self._cycles.plain
        )

    @property
    def _cycles(self) -> Cycles:
        return cycles_for(self.gate, self.frames, self.physical_z)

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
        settings = phase_settings(self.gate, self._cycles, self._rungs[0])
        share = _RAMSEY * (1 if self._cycles.main == self._cycles.plain else 1.2)
        return share_out(settings, self._share(share, least=RAMSEY_SHOTS * len(settings)))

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

    def _decay(self, fit: Fit, depth: int) -> list[Request]:
        """The depths that the depolarizing regression lacks."""
        if self.gate == "idle":
            return []
        main, plain = self._cycles
        states = [product_state("decay", prep)._replace(cycle=plain) for prep in BASIS_PREPS[1:3]]
        if main == plain:
            states = decay_states(self.gate, p.to_angles(_latest_parameters(fit)))
        shots = self._share(_DECAY)
        # The deepest circuits or the readout circuits already give one end of the decay.
        ends = [(0 if states[0].second else depth, 0.8), (depth // 2, 0.2)]
        return [
            request
            for rung, share in ends
            for request in share_out([s._replace(depth=rung) for s in states], share * shots)
        ]

    def _watch(self, share: float = _WATCH) -> list[Request]:
        """Shallow Ramsey circuits. At one depth d, a jump in phase of 2π/d would not show."""
        depth = min(_WATCH_DEPTH, self._rungs[0])
        settings = in_cycle(self._cycles.plain, ramsey_settings(depth), self.gate)
        return share_out(settings, self._share(share, least=25 * len(settings)))

    def _is_precise(self, counts: Sequence[Count]) -> bool:
        target = self.target_theta_std
        return target is not None and estimate(counts, self.gate).std.theta <= target


def _requests(chosen: Sequence[Twins], repetitions: int, hint: Hint | None = None) -> list[Request]:
    return [Request(s._replace(hint=hint), repetitions) for twins in chosen for s in twins]


def _latest_parameters(fit: Fit) -> Array:
    if fit.drift is None:
        return fit.parameters
    moved = np.add(p.to_angles(fit.parameters), [0, *fit.drift[-1], 0])
    return p.with_angles(fit.parameters, Angles(*moved))


def _decay_rate(parameters: Array) -> float:
    """How fast a superposition of |01⟩ and |10⟩ fades, in each cycle."""
    flips = parameters[p.RELAXATION].sum() + parameters[p.EXCITATION].sum()
    return max(float(parameters[p.DEPOLARIZING] + flips / 2 + parameters[p.DEPHASING].sum()), 0)
