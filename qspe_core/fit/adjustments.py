"""What the timing and leakage experiments tell the fit of a gate's five angles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import hypot, log, pi

from qspe_core.circuits import Durations
from qspe_core.counts import Count
from qspe_core.fit.gate.estimation import Estimate
from qspe_core.fit.gate.result import Priors
from qspe_core.fit.leakage.estimation import LeakageFit
from qspe_core.fit.ramsey.timing import TimingFit
from qspe_core.gates import Measured
from qspe_core.model import parameters as p
from qspe_core.model import surroundings

#: In trains with an echo, leakage pulls φ by about this times itself.
_ECHOED_PULL = 0.8
_ANY_SURROUNDINGS = 2.0
#: The RMS pull on φ of a leakage at its default limit.
_ANY_PULL = 0.006


def plain_depth(counts: Sequence[Count]) -> int:
    """That of the trains which give ζ, γ and φ."""
    return max((c.train.depth for c in counts if c.train.cycle.is_plain), default=0) or 1


@dataclass(frozen=True)
class Adjustments:
    """For plain trains of this `depth`. Either experiment may be missing.

    A pair that `was_timed` or `was_scanned` in vain gets the errors that unknown surroundings or an
    unknown leak cause.
    """

    depth: int
    was_timed: bool = False
    was_scanned: bool = False
    timing: TimingFit | None = None
    leakage: LeakageFit | None = None

    @property
    def priors(self) -> Priors:
        priors = surroundings.priors(_ANY_SURROUNDINGS) if self.was_timed else {}
        if self.timing:
            stretch = sum(Durations()) / sum(self.timing.durations) / surroundings.USUAL_DECAY_NS
            for qubit, (value, std) in enumerate(self.timing.unsettled):
                # The doubt about the decay time is in that of the tail.
                decay = log(stretch * self.timing.decays_ns[qubit].value)
                tails = float(surroundings.unsettled("idle", self.depth, decay))
                priors[p.TAIL_DECAYS.start + qubit] = Measured(decay, p.HELD)
                priors[p.TAILS.start + qubit] = Measured(value / tails, std / tails)
                priors[p.PULSE_PHASES.start + qubit] = self.timing.offsets[qubit]
        if self.timing or self.leakage:
            # Echoed trains have another pull, and their pulses average up to half of the ZZ away.
            leakage, zz = self.leakage.total.value if self.leakage else 0.0, self._zz_in_a_pulse / 4
            width = hypot(p.PRIOR_WIDTH[p.ECHO_PHI], _ECHOED_PULL * leakage, self._pull.std, zz)
            priors[p.ECHO_PHI] = Measured(-self._pull.value - zz, width)
        return priors

    def applied(self, found: Estimate) -> Estimate:
        """φ without the pull of leakage, and without the ZZ during the first and last pulses."""
        phi = found.angles.phi - self._pull.value - self._zz_in_a_pulse / self.depth
        std = found.std._replace(phi=hypot(found.std.phi, self._pull.std))
        return replace(found, angles=found.angles._replace(phi=phi), std=std)

    @property
    def _pull(self) -> Measured:
        unknown = Measured(0.0, _ANY_PULL * self.was_scanned)
        return self.leakage.pull_on_phi(self.depth) if self.leakage else unknown

    @property
    def _zz_in_a_pulse(self) -> float:
        timing = self.timing
        return 2e-9 * pi * timing.zz_hz.value * timing.durations.pulse_ns if timing else 0.0
