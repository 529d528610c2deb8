"""The adaptive design's circuits at one depth, aimed by what a fit knows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import sqrt

import numpy as np

from qspe_core.counts import Hint, Request
from qspe_core.cycles import Cycles
from qspe_core.designs.allocation import Twins, allocate, believed
from qspe_core.designs.blocks import share_out
from qspe_core.designs.candidates import (
    candidates,
    decay_states,
    in_train,
    plain_candidates,
    ramsey_twins,
)
from qspe_core.designs.exploring import explore, is_searching
from qspe_core.fit.gate.misfit import PLAIN_PHASE
from qspe_core.fit.gate.result import Fit
from qspe_core.gates import Angles, Array, is_cphase, wrap
from qspe_core.model import parameters as p
from qspe_core.model.gate import peak_omega, to_angles, with_angles
from qspe_core.preparation import BASIS_PREPS, product_state

#: The circuits of a round, in the main cycle and in the plain one. Two make a twin.
MAIN_CIRCUITS, PLAIN_CIRCUITS = 40, 32
#: The decay's shots at the end of the depths that other circuits lack, and in the middle.
_DECAY_END, _DECAY_MIDDLE = 0.8, 0.2


@dataclass(frozen=True)
class Aim:
    gate: str
    cycles: Cycles
    fit: Fit
    depth: int
    #: With half as many circuits.
    sparing: bool = False
    #: How many times as many main circuits a search needs to cover every ω in few rounds.
    spread: int = 1

    def main(self, shots: float, hint: Hint | None, round: int, is_new: bool) -> list[Request]:
        """Those that amplify the swap: spread out while its peak is sought, then on the peak."""
        cycle, fit, parameters, twins = (
            self.cycles.main,
            self.fit,
            self._latest,
            self._twins(MAIN_CIRCUITS),
        )
        omega = wrap(2 * peak_omega(parameters, cycle)) / 2
        ramsey = [in_train(self.gate, each, cycle, self.depth, omega) for each in ramsey_twins([0])]
        # A cycle that the ladder did not climb needs all its phases at each new depth.
        chosen = ramsey if is_new and cycle != self.cycles.plain else []
        if (repetitions := int(shots) // (2 * (self.spread * twins + len(chosen)))) < 1:
            return []
        if fit.peak and hint:
            fit = replace(fit, peak=fit.peak.told(hint))
        if fit.peak and is_searching(fit):
            picks, bets = self.spread * twins - 1, self.spread > 1 and not round
            chosen += [
                ramsey[round % 4],
                *explore(self.gate, fit.peak, parameters, self.depth, picks, round, bets),
            ]
        else:
            z_std = sqrt(fit.covariance[p.Z_OVER_ROTATION, p.Z_OVER_ROTATION])
            parameters, fit = believed(parameters, fit)
            options = candidates(self.gate, parameters, cycle, self.depth, z_std)
            chosen += (
                allocate(options, parameters, fit, twins, self.spread * repetitions) * self.spread
            )
        return _requests(chosen, repetitions)

    def plain(self, shots: int) -> list[Request]:
        """Many short bursts of Ramsey circuits, since slow noise gives each a phase of its own."""
        if not (repetitions := shots // (2 * (twins := self._twins(PLAIN_CIRCUITS)))):
            return []
        misfit = self.fit.effects.misfit
        echoes = is_cphase(self.gate) and bool(misfit and misfit.variances[PLAIN_PHASE])
        options = plain_candidates(self.cycles.plain, self.depth, echoes)
        chosen = allocate(options, self._latest, self.fit, twins, repetitions)
        return _requests(chosen, repetitions)

    def decay(self, shots: float) -> list[Request]:
        """The depths that the depolarizing regression lacks."""
        main, plain = self.cycles
        states = [product_state("decay", prep)._replace(cycle=plain) for prep in BASIS_PREPS[1:3]]
        if main == plain:
            states = decay_states(self.gate, to_angles(self._latest))
        # The deepest circuits or the readout circuits already give one end of the decay.
        end = 0 if states[0].second else self.depth
        return [
            request
            for depth, share in ((end, _DECAY_END), (self.depth // 2, _DECAY_MIDDLE))
            for request in share_out([s._replace(depth=depth) for s in states], share * shots)
        ]

    def _twins(self, circuits: int) -> int:
        return circuits // (4 if self.sparing else 2)

    @cached_property
    def _latest(self) -> Array:
        """The parameters as they were in the last circuit."""
        if self.fit.drift is None:
            return self.fit.parameters
        moved = np.add(to_angles(self.fit.parameters), [0, *self.fit.drift[-1], 0])
        return with_angles(self.fit.parameters, Angles(*moved))


def _requests(chosen: Sequence[Twins], repetitions: int) -> list[Request]:
    return [Request(s, repetitions) for twins in chosen for s in twins]
