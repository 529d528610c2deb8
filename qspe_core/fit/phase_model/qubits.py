"""A qubit's own figures: how far its pulses turn, how it is read, and how fast it decays."""

from collections import defaultdict
from collections.abc import Iterable
from math import nan, pi
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from qspe_core.counts import Counts
from qspe_core.fit.phase_model.twins import Twins
from qspe_core.gates import Array, Measured

UNKNOWN = Measured(nan, nan)
#: The over-rotations from which the fit may start.
_STARTS = np.linspace(-0.6, 0.6, 241)
#: What a π/2 pulse costs in contrast, and how far that varies.
_LOSS, _LOSS_STD = 0.002, 0.01
_LEAST_CONTRAST, _MOST_CHI2 = 0.2, 30
#: Trains of so many quarter turns show an over-rotation.
_AMPLIFYING = 3


class PulseFit(NamedTuple):
    """An over-rotation of 0.04 is 4% too far. The readout errors are those of a 0 and of a 1."""

    over_rotation: Measured
    readout_error_0: Measured
    readout_error_1: Measured


def estimate_pulses(every: Iterable[Counts]) -> dict[str, PulseFit]:
    """From the trains of π/2 pulses, and from the basis states of all of a qubit's pairs."""
    tallies: dict[str, dict[int, Array]] = defaultdict(lambda: defaultdict(lambda: np.zeros(2)))
    for unit, own in (each for counts in every for each in counts.items()):
        for count in (c for c in own if c.setting.kind in ("pulses", "readout")):
            pulses = [op for m in count.setting.circuit.moments for op in m if op.name == "pulse"]
            for side, name in enumerate(unit.names):
                turned = sum(op.arguments[0] for op in pulses if op.qubits == (side,))
                ones = count.outcomes[2 - side] + count.outcomes[3]
                tallies[name][round(2 * turned / pi)] += ones, count.shots
    return {
        name: _pulses(np.array(list(own)), *np.array(list(own.values())).T)
        for name, own in tallies.items()
    }


def _pulses(quarters: Array, ones: Array, shots: Array) -> PulseFit:
    shots = np.maximum(shots, 1)
    seen, is_amplified = ones / shots, quarters.max() >= _AMPLIFYING
    errors = np.sqrt((seen * (1 - seen) + 1 / shots) / shots)

    def misses(x: Array) -> Array:
        excess, up, down, loss = x
        excited = (1 - np.exp(-loss * quarters) * np.cos(quarters * pi / 2 * (1 + excess))) / 2
        priors = (
            (loss - _LOSS) / (_LOSS_STD if is_amplified else 1e-4),
            excess / (1 if is_amplified else 1e-4),
        )
        return np.append((up + (1 - up - down) * excited - seen) / errors, priors)

    starts = [np.array([excess, seen.min(), 1 - seen.max(), _LOSS]) for excess in _STARTS]
    found = least_squares(misses, min(starts, key=lambda x: np.sum(misses(x) ** 2)), x_scale=0.01)
    chi2 = 2 * found.cost / max(len(quarters) - 3, 1)
    stds = np.sqrt(np.linalg.pinv(found.jac.T @ found.jac).diagonal() * max(chi2, 1))
    excess, up, down = (
        Measured(float(x), float(std)) for x, std in zip(found.x[:3], stds, strict=False)
    )
    is_seen = is_amplified and 1 - up.value - down.value > _LEAST_CONTRAST and chi2 < _MOST_CHI2
    return PulseFit(
        excess if is_seen else UNKNOWN,
        *(x._replace(value=min(max(x.value, 0), 1)) for x in (up, down)),
    )


def decay_rates(twins: Twins, qubit: str) -> tuple[Measured, Measured]:
    """Of relaxation and of pure dephasing, in 1/µs, from the twins that hold no gate."""
    spans, fringes = twins.spans, twins.fringes[qubit]
    micros, excited = spans.wait_ns / 1000, (spans.gates == 0) & (twins.bits[qubit] == 1)
    shots, ones = twins.shots[qubit][excited], twins.ones[qubit][excited]
    mean = np.mean(ones) if len(ones) else 0.0
    # Moments of pulses count too, and last about as long as this on any transmon chip.
    micros = micros + 0.025 * spans.pulses
    relaxation = _rate(micros[excited], ones, (mean * (1 - mean) + 1 / shots) / shots)
    idle = spans.gates[fringes.twins] == 0
    contrasts = fringes.contrasts[idle]
    coherence = _rate(
        micros[fringes.twins][idle], contrasts, 0.7 / twins.shots[qubit][fringes.twins][idle]
    )
    dephasing = coherence.value - relaxation.value / 2, np.hypot(coherence.std, relaxation.std / 2)
    return relaxation, Measured(*map(float, dephasing))


def _rate(times: Array, sizes: Array, variances: Array) -> Measured:
    if len(times) < 3 or np.ptp(times) < 1 or sizes.min() <= 0:
        return UNKNOWN
    weights = sizes / np.sqrt(variances)
    line, covariance = np.polyfit(times, np.log(sizes), 1, w=weights, cov="unscaled")
    chi2 = np.sum((weights * (np.polyval(line, times) - np.log(sizes))) ** 2) / (len(times) - 2)
    return Measured(float(-line[0]), float(np.sqrt(covariance[0, 0] * max(chi2, 1))))
