"""The idle coupling of two qubits, from QSPE with a wait in place of the gate."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import nan, pi

import numpy as np

from qspe_core.circuits import Circuit, Durations, Repeat
from qspe_core.counts import Count, check_counts, since_restart
from qspe_core.fit.gate.estimation import Estimate, estimate
from qspe_core.fit.trust import LIMIT_STDS
from qspe_core.gates import WAIT, Array, Measured, wrap
from qspe_core.readout import confusion_matrix, correct_readout

_PER_HZ_NS = 2e-9 * pi
#: A swap beyond π/2 folds back, and this near the fold the short waits cannot tell the side.
_NEAR_FOLD = 1.2
#: The most that errors of reset and preparation put into 01, from |10⟩.
_BACKGROUND = 0.02
_AS_ESTIMATED = (
    *("reduced_chi2", "degrees_of_freedom", "circuit_error", "disagreement", "contrast"),
    *("frame_step", "frame_step_std", "theta_is_limit", "survival", "survival_std"),
)
#: How far two qubits may be off their own drives, and how well a configured detuning is known.
_DRIVE_ERROR_HZ, _DETUNING_STD_HZ = 400e3, 20e3
#: The share of ζ that may come from the pulses between the waits.
_IN_PULSES = 0.2


@dataclass(frozen=True)
class Coupling:
    """`theta` is the swap angle of one wait, and `coupling_hz` is g/2π, or NaN if that is open.

    It is at least `least_coupling_hz` in any case. `detuning_hz` is the first qubit's frequency
    minus the second's. The wait cannot tell detunings apart that differ by `detuning_alias_hz`.
    """

    wait_ns: float
    theta: float
    theta_std: float
    coupling_hz: float
    coupling_hz_std: float
    detuning_hz: float
    detuning_alias_hz: float
    consistent_with_zero: bool
    reduced_chi2: float
    degrees_of_freedom: float
    frame_step: float = nan
    frame_step_std: float = nan
    circuit_error: float = 0.0
    disagreement: float = 0.0
    contrast: float = 1.0
    theta_is_limit: bool = False
    survival: float = nan
    survival_std: float = nan
    least_coupling_hz: float = 0.0


def estimate_coupling(
    counts: Sequence[Count], expected_detuning_hz: float | None = None
) -> Coupling:
    """Solve sin θ = (g/Ω) sin Ωt, with Ω² = g² + Δ²/4, on the alias of Δ nearest the expected.

    Qubits with drives of their own show no Δ in any of these circuits. The drives are then as far
    apart as expected, and without that there is no g.
    """
    check_counts(counts)
    _wait_ns(counts)
    return coupling_from(estimate(counts, WAIT), counts, expected_detuning_hz)


def _wait_ns(counts: Sequence[Count]) -> float:
    waits = {count.train.wait_ns for count in since_restart(counts) if count.train.depth}
    if len(waits) != 1 or not (wait_ns := waits.pop()):
        raise ValueError("the counts must come from idle circuits with one length of wait")
    return wait_ns


def coupling_from(
    result: Estimate, counts: Sequence[Count], expected_detuning_hz: float | None
) -> Coupling:
    """The same, given the angles of one wait."""
    wait_ns, theta, theta_std = _wait_ns(counts), result.angles.theta, result.std.theta
    # No detuning lets a wait of t swap by more than gt.
    rates = [(angle - LIMIT_STDS * std) / nanos for nanos, angle, std in _short_swaps(counts)]
    least = np.fmax.reduce([0, (theta - LIMIT_STDS * theta_std) / wait_ns, *rates]) / _PER_HZ_NS
    coupling, detuning = Measured(nan, nan), nan
    if expected_detuning_hz is not None:
        detuning = expected_detuning_hz
        if theta < _NEAR_FOLD:
            solved, shown = _solved(result, 1e-9 * wait_ns, expected_detuning_hz)
            if max(rates, default=0) / _PER_HZ_NS < solved.value + LIMIT_STDS * solved.std:
                coupling, detuning = solved, shown
    return Coupling(
        wait_ns=wait_ns,
        theta=theta,
        theta_std=theta_std,
        coupling_hz=coupling.value,
        coupling_hz_std=coupling.std,
        least_coupling_hz=float(least),
        detuning_hz=detuning,
        detuning_alias_hz=1e9 / wait_ns,
        consistent_with_zero=theta < LIMIT_STDS * theta_std,
        **{name: getattr(result, name) for name in _AS_ESTIMATED},
    )


def _short_swaps(counts: Sequence[Count]) -> Iterator[tuple[float, float, float]]:
    """Each short wait's length with its pulse, the least angle of its swap, and the error."""
    totals: dict[Repeat, Array] = defaultdict(lambda: np.zeros(4))
    for count in counts:
        if count.setting.kind == "short_wait":
            totals[count.setting.circuit.train] += count.outcomes
    for wait, row in totals.items():
        swapped = correct_readout(row, confusion_matrix(counts))[1] - _BACKGROUND
        angle = np.arcsin(np.sqrt(np.clip(swapped, 0, 1)))
        nanos = Circuit((wait,)).nanos(Durations()) + Durations().pulse_ns / 2
        yield nanos, angle, 0.5 / np.sqrt(row.sum())


def _solved(result: Estimate, seconds: float, expected_hz: float) -> tuple[Measured, float]:
    """The weakest coupling that gives this swap, and the detuning, in Hz.

    Drives that follow their qubits hide the phase of the expected detuning. They are taken to do so
    if the frames have a step, or if the detuning then comes out nearer to what is expected.
    """
    zeta, doubt = result.angles.zeta, pi * seconds * _DETUNING_STD_HZ
    one = _exchange(result, Measured(zeta, result.std.zeta), seconds, expected_hz)
    doubt = np.hypot(doubt, _IN_PULSES * wrap(2 * zeta) / 2)
    own = _exchange(
        result, Measured(zeta - pi * expected_hz * seconds, doubt), seconds, expected_hz
    )
    miss_one, miss_own = (abs(detuning - expected_hz) for _, detuning in (one, own))
    steps = abs(result.frame_step) > 5 * result.frame_step_std + 0.02
    nearer = miss_own < min(miss_one, max(_DRIVE_ERROR_HZ, miss_one / 2))
    return own if steps or nearer else one


def _exchange(
    result: Estimate, in_lab: Measured, seconds: float, expected_hz: float
) -> tuple[Measured, float]:
    """The same, given the wait's ζ in one frame for both qubits."""
    theta, zeta = result.angles.theta, wrap(2 * in_lab.value) / 2
    turns = round(-expected_hz * seconds - zeta / pi)
    gain = _gain(theta, zeta, turns)
    swap = gain * np.sin(theta)
    slope = (_gain(theta + 1e-6, zeta, turns) * np.sin(theta + 1e-6) - swap) / 1e-6
    # Near a node of sin Ωt, the gain hangs on ζ.
    by_zeta = max(abs(_gain(theta, zeta + s * in_lab.std, turns) - gain) for s in (-1, 1))
    swap_std = np.hypot(slope * result.std.theta, by_zeta * np.hypot(theta, result.std.theta))
    along_z = gain * np.cos(theta) * np.sin(zeta) * (-1 if turns * zeta < 0 else 1)
    coupling = Measured(*(float(x / (2 * pi * seconds)) for x in (swap, swap_std)))
    return coupling, float(-along_z / (pi * seconds))


def _gain(theta: float, zeta: float, turns: int) -> float:
    """Ωt / |sin Ωt|, when the rotation makes `turns` more half turns than it shows."""
    shown = max(np.arccos(np.cos(theta) * np.cos(zeta)), 1e-7)
    return float(abs(np.copysign(shown, zeta) + turns * pi) / np.sin(shown))
