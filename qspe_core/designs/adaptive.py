"""The adaptive design: short rounds find the phases, and the rest go where they tell most."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from math import exp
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
    ramsey_settings,
    readout_settings,
    share_out,
    short_waits,
)
from qspe_core.designs.budget import Budget, Share
from qspe_core.designs.hints import Finding
from qspe_core.fit.gate.estimation import estimate
from qspe_core.fit.gate.result import Fit
from qspe_core.fit.gate.search import rough_fit
from qspe_core.fit.threads import one_blas_thread
from qspe_core.gates import Array, nominal_angles
from qspe_core.model import parameters as p
from qspe_core.readout import is_alive

#: The Ramsey circuits alone cannot place θ well enough to aim deeper than this. A depth up to half
#: as much again is still taken in one step.
_FIRST_DEPTH, _ONE_STEP = 10, 1.5
_WATCH_DEPTH, _NEARLY_FULL_SWAP = 3, 1.3
#: If a deeper circuit's phase is more uncertain than this, it could be taken for an alias.
_SAFE_TURN = 0.8
#: With less of its shots left, a pair does not start again.
_RESTART_SHARE = 0.35
#: The last round takes all that is left, which may be this many times its usual size.
_LAST_ROUND = 1.3


class Progress(Enum):
    """From its second round a pair goes down this list, or skips some. CLIMB and REFINE repeat."""

    #: No one gate fits the counts, so it has changed: the ladder again, once, from any later stage.
    RESTART = auto()
    #: A short round at a depth on the way, so that no phase wraps at the next.
    CLIMB = auto()
    #: The first round at the depth where the pair stays, with the decay.
    AIM = auto()
    #: Growing rounds at that depth.
    REFINE = auto()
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
    depth is 10, 30 or 100, whichever its measured decay makes best. With `gate="idle"` the qubits
    wait for `wait_ns`. `frames` and `physical_z` are those of a device's configuration.
    """

    gate: str = "cz"
    max_depth: int | Literal["auto"] = 10
    shots: int = 400_000
    wait_ns: float = 200.0
    target_theta_std: float | None = None
    frames: Frames = "unknown"
    physical_z: bool | None = None

    def __post_init__(self) -> None:
        self._check(AUTO_DEPTHS[-1] if self.max_depth == "auto" else self.max_depth, self.shots)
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
        if self._budget.is_spent(total_shots(counts)) or not is_alive(counts):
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
        left = self.shots - total_shots(counts)
        if fit.is_broken and not restarts and left > _RESTART_SHARE * self.shots:
            return State(Progress.RESTART, restarts + 1)
        aimed = {
            (c.round, c.train.depth)
            for c in since_restart(counts)
            if c.setting.kind in ("qspe", "population")
        }
        depths = [depth for _, depth in aimed]
        reached, deepest = max(depths, default=0), self._rungs[-1]
        # The climb ends at the last rung, or where a depth was worth a second round.
        if reached < deepest and depths.count(reached) < 2:
            depth = self._depth_after(reached, fit)
            stage = Progress.CLIMB if reached < depth < deepest else Progress.AIM
            return State(stage, restarts, reached, depth)
        stage = Progress.REFINE
        if self._is_precise(counts, fits):
            watched = counts[-1].train.depth == min(_WATCH_DEPTH, reached)
            stage = (
                Progress.DONE if watched or left < total_shots(self._watch()) else Progress.WATCH
            )
        return State(stage, restarts, reached, reached)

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
        aim, spent = Aim(self.gate, self.cycles, fit, state.depth), total_shots(counts)
        before: list[Request] = []
        after: list[Request] = []
        if state.stage is Progress.CLIMB:
            before = aim.plain(self._plain_shots(budget.PLAIN_CLIMB))
            shots = self._budget.of(budget.CLIMB)
        elif state.stage is Progress.AIM:
            before = [] if self.waits else aim.decay(self._budget.of(budget.DECAY))
            before += aim.plain(self._plain_shots(budget.PLAIN_AIM))
            shots = self._budget.of(budget.AIM)
            full_swap = nominal_angles(self.gate).theta > _NEARLY_FULL_SWAP
            after = self._watch(budget.FULL_SWAP_WATCH if full_swap else budget.WATCH)
        else:
            shots = self._budget.next_round(spent, searches=not self.cycles.main.shared)

        left, plain = self.shots - spent - total_shots(before), self._plain_shots(budget.PLAIN_LAST)
        if left - total_shots(after) < _LAST_ROUND * shots + total_shots(self._watch()) + plain:
            after = after or self._watch()
            if left - total_shots(after) > 2 * plain:
                after = aim.plain(plain) + after
            shots = left - total_shots(after)
        main = aim.main(shots, hint, counts[-1].round, is_new=state.depth > state.reached)
        return before + main + after if main else []

    def _ladder(self) -> list[Request]:
        settings = phase_settings(self.gate, self.cycles, self._rungs[0])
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
        return Budget.for_target(self.shots, self._rungs[-1], self.target_theta_std)

    @property
    def _rungs(self) -> Sequence[int]:
        if self.max_depth == "auto":
            return AUTO_DEPTHS
        if self.max_depth <= _ONE_STEP * _FIRST_DEPTH:
            return [self.max_depth]
        return depth_ladder(self.max_depth, _FIRST_DEPTH)

    def _depth_after(self, reached: int, fit: Fit) -> int:
        deeper = next(rung for rung in self._rungs if rung > reached)
        if not reached:
            return deeper
        if deeper * np.sqrt(fit.covariance.diagonal()[[p.GAMMA, p.PHI]].max()) > _SAFE_TURN:
            return reached
        if self.max_depth != "auto":
            return deeper
        rate = _decay_rate(fit.parameters)
        return max(reached, deeper, key=lambda depth: depth * exp(-min(rate * depth, 100)))

    def _is_precise(self, counts: Sequence[Count], fits: Sequence[Fit]) -> bool:
        target = self.target_theta_std
        return target is not None and estimate(counts, self.gate, fits=fits).std.theta <= target


def _decay_rate(parameters: Array) -> float:
    """How fast a superposition of |01⟩ and |10⟩ fades, in each cycle."""
    flips = parameters[p.RELAXATION].sum() + parameters[p.EXCITATION].sum()
    return max(float(parameters[p.DEPOLARIZING] + flips / 2 + parameters[p.DEPHASING].sum()), 0)
