"""The idle coupling of two qubits, from QSPE with a wait in place of the gate."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import nan, pi

import numpy as np

from qspe_core.counts import Count
from qspe_core.fit.estimation import Estimate, estimate
from qspe_core.gates import WAIT, wrap

_DETECTION_STDS = 3
#: How far two qubits may be off their own drives, and how well a configured detuning is known.
_DRIVE_ERROR_HZ, _DETUNING_STD_HZ = 400e3, 20e3


@dataclass(frozen=True)
class Coupling:
    """`coupling_hz` is g/2π. `detuning_hz` is the first qubit's frequency minus the second's.

    The wait cannot tell detunings apart that differ by `detuning_alias_hz`.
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


def estimate_coupling(counts: Sequence[Count], expected_detuning_hz: float = 0.0) -> Coupling:
    """Solve sin θ = (g/Ω) sin Ωt, with Ω² = g² + Δ²/4, on the alias of Δ nearest the expected.

    Qubits with drives of their own show no Δ in Ramsey circuits. Then it is the expected one.
    """
    _wait_ns(counts)
    return coupling_from(estimate(counts, WAIT), counts, expected_detuning_hz)


def _wait_ns(counts: Sequence[Count]) -> float:
    waits = {count.setting.wait_ns for count in counts if count.setting.depth}
    if len(waits) != 1 or not (wait_ns := waits.pop()):
        raise ValueError("the counts must come from idle circuits with one length of wait")
    return wait_ns


def coupling_from(
    result: Estimate, counts: Sequence[Count], expected_detuning_hz: float
) -> Coupling:
    """The same, given the angles of one wait."""
    wait_ns = _wait_ns(counts)
    seconds = wait_ns * 1e-9
    theta, zeta = result.angles.theta, wrap(2 * result.angles.zeta) / 2
    zeta_std, off_drives = result.std.zeta, abs(zeta) / (pi * seconds)
    shared = all(count.setting.cycle.shared for count in counts if count.setting.depth)
    steps = abs(result.frame_step) > 5 * result.frame_step_std + 0.02
    if steps and not expected_detuning_hz:
        raise ValueError(
            "each qubit has its own frame, so give their detuning in crosstalk.detuning_hz"
        )
    if steps or (not shared and off_drives < _DRIVE_ERROR_HZ < abs(expected_detuning_hz)):
        zeta = wrap(-2 * pi * expected_detuning_hz * seconds) / 2
        zeta_std = pi * seconds * np.hypot(_DETUNING_STD_HZ, off_drives)
    turns = round(-expected_detuning_hz * seconds - zeta / pi)
    gain = _gain(theta, zeta, turns)
    swap = gain * np.sin(theta)
    slope = (_gain(theta + 1e-6, zeta, turns) * np.sin(theta + 1e-6) - swap) / 1e-6
    # Near a node of sin Ωt, the gain hangs on ζ.
    by_zeta = max(abs(_gain(theta, zeta + s * zeta_std, turns) - gain) for s in (-1, 1))
    swap_std = np.hypot(slope * result.std.theta, by_zeta * np.hypot(theta, result.std.theta))
    along_z = gain * np.cos(theta) * np.sin(zeta) * (-1 if turns * zeta < 0 else 1)
    return Coupling(
        wait_ns=wait_ns,
        theta=theta,
        theta_std=result.std.theta,
        coupling_hz=float(swap / (2 * pi * seconds)),
        coupling_hz_std=float(swap_std / (2 * pi * seconds)),
        detuning_hz=float(-along_z / (pi * seconds)),
        detuning_alias_hz=1 / seconds,
        consistent_with_zero=theta < _DETECTION_STDS * result.std.theta,
        reduced_chi2=result.reduced_chi2,
        degrees_of_freedom=result.degrees_of_freedom,
        frame_step=result.frame_step,
        frame_step_std=result.frame_step_std,
        circuit_error=result.circuit_error,
        disagreement=result.disagreement,
        contrast=result.contrast,
    )


def _gain(theta: float, zeta: float, turns: int) -> float:
    """Ωt / |sin Ωt|, when the rotation makes `turns` more half turns than it shows."""
    shown = max(np.arccos(np.cos(theta) * np.cos(zeta)), 1e-7)
    return float(abs(np.copysign(shown, zeta) + turns * pi) / np.sin(shown))
