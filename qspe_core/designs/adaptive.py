"""The adaptive design: short rounds find the phases, and the rest go where they tell most."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from math import exp, inf
from typing import Literal, NamedTuple

import numpy as np

from qspe_core.circuits import Durations
from qspe_core.counts import Belief, Count, Hint, Request, since_restart, total_shots
from qspe_core.cycles import Frames, in_cycle
from qspe_core.designs import budget
from qspe_core.designs.aiming import PLAIN_CIRCUITS, Aim
from qspe_core.designs.base import AUTO_DEPTHS, Design, Plan
from qspe_core.designs.blocks import (
    RAMSEY_SHOTS,
    depth_ladder,
    phase_settings,
    population_settings,
    ramsey_settings,
    readout_settings,
    share_out,
    short_waits,
)
from qspe_core.designs.budget import Budget, Share
from qspe_core.designs.hints import Finding
from qspe_core.fit.gate.estimation import estimate
from qspe_core.fit.gate.misfit import OTHER_PHASE, PLAIN_PHASE
from qspe_core.fit.gate.result import Fit
from qspe_core.fit.gate.search import rough_fit
from qspe_core.fit.threads import one_blas_thread
from qspe_core.gates import Array, nominal_angles
from qspe_core.model import parameters as p
from qspe_core.readout import is_alive
from qspe_core.theory import omega_grid
from qspe_core.trains import Train

#: The Ramsey circuits alone cannot place θ well enough to aim deeper than this. A depth up to half
#: as much again is still taken in one step.
_FIRST_DEPTH, _ONE_STEP = 10, 1.5
_WATCH_DEPTH, _CHECK_SHOTS, _NEARLY_FULL_SWAP = 3, 80, 1.3
#: If a deeper circuit's phase is more uncertain than this, it could be taken for an alias.
_SAFE_TURN = 0.8
#: The most by which slow noise may scatter a qubit's phase in a whole train.
_SAFE_SCATTER = 0.6
#: With less of its shots left, a pair does not start again.
_RESTART_SHARE = 0.35
#: The rounds at the full depth. A search for the peak gains from one more.
_FULL_ROUNDS = 4
#: Where a search hurries, and how many times as many circuits it then takes.
_FEW_SHOTS, _FEW_ROUNDS, _SPREAD = 40_000, 5, 3


class Progress(Enum):
    """What a pair does in a round after its first."""

    #: No one gate fits the counts, so it has changed: the ladder again, once.
    RESTART = auto()
    #: Circuits that amplify the swap, at the deepest train that is safe.
    AMPLIFY = auto()
    #: θ has met its target. Shallow circuits show that the phases have not jumped meanwhile.
    WATCH = auto()
    DONE = auto()


class State(NamedTuple):
    """Where a pair stands. It follows from the counts, so an interrupted run finds it again.

    `reached` is the deepest train that has amplified the swap, and `depth` that of the next round.
    """

    stage: Progress
    restarts: int = 0
    reached: int = 0
    depth: int = 0


@dataclass(frozen=True)
class AdaptiveDesign(Design):
    """All five angles, with most of the shots on θ.

    With `target_theta_std` a pair stops once θ is known that well. With `max_depth="auto"` the
    depth goes from 10 to 27 and 62, as far as the pair's decay and slow noise allow. With
    `gate="idle"` the qubits wait for `wait_ns`. `frames` and `physical_z` are those of a device's
    configuration. Where calls are dear it takes `most_rounds`, and where loading circuits is, it
    is `sparing` with those. If it `knows_peak`, from last night, it goes deep sooner.
    """

    gate: str = "cz"
    max_depth: int | Literal["auto"] = 10
    shots: int = 400_000
    wait_ns: float = 200.0
    target_theta_std: float | None = None
    frames: Frames = "unknown"
    physical_z: bool | None = None
    most_rounds: int | None = None
    sparing: bool = False
    knows_peak: bool = False

    def __post_init__(self) -> None:
        self._check(self._rungs[0] if self.max_depth == "auto" else self.max_depth, self.shots)
        if self.target_theta_std is not None and not self.target_theta_std > 0:
            raise ValueError("target_theta_std must be above 0")

    def __call__(self, counts: Sequence[Count]) -> list[Request]:
        return list(self.plan(counts).requests)

    @one_blas_thread()
    def plan(
        self, counts: Sequence[Count], fits: Sequence[Fit] = (), hint: Hint | None = None
    ) -> Plan:
        if not counts:
            return Plan(self._with_wait(self._first_round(), self.wait_ns))
        if counts[-1].round >= self._budget.last_round or not is_alive(counts):
            return Plan([], fits=fits)
        # The next fit starts from this one, and the final fit may start from the one before.
        fits, searches = (*fits[-1:], rough_fit(counts, fits)), not self.cycles.main.shared
        state, told = self.state(counts, fits), None
        match state.stage:
            case Progress.DONE:
                return Plan([], fits=fits)
            case Progress.RESTART:
                requests = self._ladder()
            case Progress.WATCH:
                requests = self._watch()
            case _:
                if hint and state.restarts:  # Too few rounds are left to outgrow a wrong step.
                    hint = hint._replace(chance=0.0)
                requests = self._aimed_round(state, counts, fits[-1], hint)
                told = hint if searches else None
        found = Finding.of(fits[-1]) if requests and searches else None
        requests = self._with_wait(requests, self.wait_ns)
        return Plan(requests, Belief(state.restarts, told), fits, found)

    def longest_ns(self, durations: Durations) -> float:
        deepest = in_cycle(self.cycles.main, ramsey_settings(self._rungs[-1]), self.gate)[0]
        return deepest._replace(wait_ns=self.wait_ns * self.waits).circuit.nanos(durations)

    def state(self, counts: Sequence[Count], fits: Sequence[Fit] = ()) -> State:
        """Of a pair that has had its first round, and has shots left."""
        fit, restarts = rough_fit(counts, fits), counts[-1].belief.restarts
        round, left = counts[-1].round + 1, self.shots - total_shots(counts)
        has_time = left > _RESTART_SHARE * self.shots and round < self._budget.last_round
        if fit.is_broken and not restarts and has_time:
            return State(Progress.RESTART, restarts + 1)
        aimed = (c for c in since_restart(counts) if c.setting.kind in ("qspe", "population"))
        reached = max((count.train.depth for count in aimed), default=0)
        if reached and self._is_precise(counts, fits) and self._has_decay(counts):
            own = [c for c in counts if c.round == round - 1]
            watched = own[-1].train.depth == min(_WATCH_DEPTH, reached)
            is_done = watched or left < total_shots(self._watch())
            return State(Progress.DONE if is_done else Progress.WATCH, restarts, reached, reached)
        return State(Progress.AMPLIFY, restarts, reached, self._depth_in(round, reached, fit))

    def _first_round(self) -> list[Request]:
        """Readout, and the Ramsey ladder that finds the phases."""
        basis = readout_settings()
        first = share_out(basis, self._budget.of(budget.READOUT, len(basis)))
        if self.waits:
            first += short_waits(self.wait_ns, self._budget.of(budget.SHORT_WAITS, 2))
        return first + self._ladder()

    def _aimed_round(
        self, state: State, counts: Sequence[Count], fit: Fit, hint: Hint | None
    ) -> list[Request]:
        """The main circuits, between those that the stage puts before and after them."""
        aim, round = (
            Aim(
                self.gate,
                self.cycles,
                fit,
                state.depth,
                self.sparing,
                _SPREAD if self._hurries and self._searches else 1,
            ),
            counts[-1].round + 1,
        )
        is_new, is_last = state.depth > state.reached, round == self._budget.last_round
        before: list[Request] = []
        after: list[Request] = []
        plain = budget.PLAIN_CLIMB if is_new else None
        # After a restart too, and by the second depth at the latest.
        if not self._has_decay(counts) and (round > 1 or is_last or not self._budget.climbs):
            before = aim.decay(self._budget.of(budget.DECAY, 4)) if not self.waits else []
            full_swap = nominal_angles(self.gate).theta > _NEARLY_FULL_SWAP
            after = self._watch(budget.FULL_SWAP_WATCH if full_swap else budget.WATCH)
            plain = budget.PLAIN_CLIMB if self._budget.climbs else budget.PLAIN_AIM
        if is_last:
            after = aim.plain(self._plain_shots(budget.PLAIN_LAST)) + (after or self._watch())
        elif plain:
            before += aim.plain(self._plain_shots(plain))
        schedule = replace(self._budget, first=total_shots(self._first_round()))
        shots = schedule.until(round) - schedule.until(round - 1)
        if total_shots(before + after) > 0.8 * shots:  # The swap comes first.
            before, after = [], []
        # On the peak alone, θ looks like π/d − θ. A search sees the flanks, which tell them apart.
        checks = 2 * (self.knows_peak and not state.reached)
        shots -= total_shots(before + after) + checks * _CHECK_SHOTS
        main = aim.main(shots, hint, round - 1, is_new)
        counting = [s for s, _ in main if isinstance(s, Train) and s.kind == "population"][:checks]
        main += [Request(s._replace(depth=_WATCH_DEPTH), _CHECK_SHOTS) for s in counting]
        return before + main + after if main else []

    def _has_decay(self, counts: Sequence[Count]) -> bool:
        kinds = ("qspe", "population") if self.waits else ("decay",)
        return any(count.setting.kind in kinds for count in since_restart(counts))

    def _ladder(self) -> list[Request]:
        settings = phase_settings(self.gate, self.cycles, depth := self._rungs[0])
        if self._hurries:  # Populations need no aim, and show a swap that is too large to go deep.
            settings += in_cycle(self.cycles.main, ramsey_settings(depth), self.gate)
            settings += population_settings(self.gate, self.cycles.main, depth, omega_grid(depth))
        share = budget.LADDER if self.cycles.main == self.cycles.plain else budget.TWO_LADDERS
        return share_out(settings, self._budget.of(Share(share, RAMSEY_SHOTS), len(settings)))

    def _watch(self, share: Share = budget.WATCH) -> list[Request]:
        """Shallow Ramsey circuits. At one depth d, a jump in phase of 2π/d would not show."""
        depth = min(_WATCH_DEPTH, self._rungs[0])
        settings = in_cycle(self.cycles.plain, ramsey_settings(depth), self.gate)
        return share_out(settings, self._budget.of(share, len(settings)))

    def _plain_shots(self, share: Share) -> int:
        """None, where the main cycle is the plain one."""
        return int(self._budget.of(share, PLAIN_CIRCUITS)) * (self.cycles.main != self.cycles.plain)

    @property
    def _budget(self) -> Budget:
        rungs, searches = self._rungs, self._searches
        rounds = min(len(rungs), 2) if self.max_depth == "auto" else len(rungs)
        rounds += _FULL_ROUNDS + searches - (1 + searches) * self._hurries
        rounds = max(min(rounds, self.most_rounds or rounds), len(rungs) + 1, 3)
        planned = Budget.for_target(self.shots, rungs[-1], self.target_theta_std)
        return Budget(self.shots, planned, rounds, len(rungs) > 1, searches)

    @property
    def _searches(self) -> bool:
        return not (self.cycles.main.shared or self.knows_peak)

    @property
    def _hurries(self) -> bool:
        """With few shots or rounds, the ladder scans the first rung, and a search the second."""
        is_short = self.shots < _FEW_SHOTS or (self.most_rounds or inf) <= _FEW_ROUNDS
        return self.max_depth == "auto" and not self.cycles.main.shared and is_short

    @property
    def _rungs(self) -> Sequence[int]:
        if self.max_depth == "auto":
            return AUTO_DEPTHS
        if self.max_depth <= _ONE_STEP * _FIRST_DEPTH:
            return [self.max_depth]
        return depth_ladder(self.max_depth, _FIRST_DEPTH)

    def _depth_in(self, round: int, reached: int, fit: Fit) -> int:
        """At most one rung past that which it has `reached`, so that no phase wraps."""
        rungs, is_auto = self._rungs, self.max_depth == "auto"
        # A search gains nothing from the last rung, which only sharpens a peak that is found.
        is_early = round < self._budget.rounds - 2 + self._hurries or self.shots < _FEW_SHOTS
        rungs = rungs[:-1] if is_auto and self._searches and is_early else rungs
        doubt = np.sqrt(fit.covariance.diagonal()[[p.GAMMA, p.PHI]].max())
        deeper = [rung for rung in rungs if rung > reached][:1]
        options = [rung for rung in rungs if rung <= reached]
        options += [rung for rung in deeper if not reached or rung * doubt <= _SAFE_TURN]
        if not is_auto:
            return options[-1]
        misfit, rate = fit.effects.misfit, _decay_rate(fit.parameters)
        scatter = misfit.variances[[PLAIN_PHASE, OTHER_PHASE]].max() ** 0.5 if misfit else 0.0
        calm = [rung for rung in options if rung * scatter <= _SAFE_SCATTER] or options[:1]
        return max(calm, key=lambda depth: depth * exp(-min(rate * depth, 100)))

    def _is_precise(self, counts: Sequence[Count], fits: Sequence[Fit]) -> bool:
        target = self.target_theta_std
        return target is not None and estimate(counts, self.gate, fits=fits).std.theta <= target


def _decay_rate(parameters: Array) -> float:
    """How fast a superposition of |01⟩ and |10⟩ fades, in each cycle."""
    flips = parameters[p.RELAXATION].sum() + parameters[p.EXCITATION].sum()
    return max(float(parameters[p.DEPOLARIZING] + flips / 2 + parameters[p.DEPHASING].sum()), 0)
