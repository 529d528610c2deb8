"""A short test that a device runs circuits as they are meant."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import pi
from typing import NamedTuple

import numpy as np

from qspe_core.counts import Count, Request, pool
from qspe_core.designs import depth_ladder, ramsey_settings, readout_settings
from qspe_core.estimation import estimate
from qspe_core.gates import Array, GateName, wrap
from qspe_core.preparation import superposition
from qspe_core.readout import confusion_matrix, readout_errors
from qspe_core.start import coherences

_TURN = pi / 4
_OFFSETS, _PHASES = (0, pi / 4, pi / 2), (0, pi, pi / 2, -pi / 2)
#: χ² that chance reaches less than once in 100,000 times, on up to four degrees of freedom.
_SIGNIFICANT = 30


class Result(NamedTuple):
    """`passed` is None where the counts cannot tell."""

    test: str
    passed: bool | None
    finding: str


@dataclass(frozen=True)
class HookupDesign:
    gate: GateName = "cz"
    shots: int = 25_000

    def __call__(self, counts: Sequence[Count]) -> list[Request]:
        if not counts:
            turned = [s._replace(kind="peak", omega=_TURN) for s in ramsey_settings(1)]
            ladder = [s for depth in depth_ladder(10) for s in ramsey_settings(depth)]
            return [Request(setting, 150) for setting in (*readout_settings(), *turned, *ladder)]
        if counts[-1].round or not all(result.passed for result in _basics(counts)):
            return []
        angles = estimate([c for c in counts if c.setting.kind != "peak"], self.gate).angles
        # Pulses set these states' phases, so they are right even if the Z is not.
        states = [superposition("idle", angles, p) for p in _PHASES]
        depth = 3 if self.gate == "sqrt_iswap" else 10
        return [
            Request(state._replace(depth=depth, omega=angles.zeta + offset), 1600)
            for offset in _OFFSETS
            for state in states
        ]


def diagnose(counts: Sequence[Count]) -> list[Result]:
    """Each test in turn, up to the first that fails."""
    basics = _basics(counts)
    aimed = [count for count in counts if count.setting.kind == "qspe"]
    return [*basics, _physical_z(pool(aimed)[1])] if aimed else basics


def _basics(counts: Sequence[Count]) -> list[Result]:
    confusion = confusion_matrix(counts)
    bits = _bit_order(confusion)
    return [bits, _z_sign(counts, confusion)] if bits.passed else [bits]


def _bit_order(confusion: Array) -> Result:
    read_as = confusion.argmax(axis=1).tolist()
    if read_as == [0, 2, 1, 3]:
        return Result("bit order", False, "The bits are swapped: 01 is read as 10.")
    if read_as != [0, 1, 2, 3] and sorted(read_as) == [0, 1, 2, 3] and confusion.max(1).min() > 0.6:
        return Result("bit order", False, f"Bits are inverted: 00 is read as {read_as[0]:02b}.")
    if read_as != [0, 1, 2, 3] or max(readout_errors(confusion)) > 0.35:
        return Result("bit order", None, "A qubit is dead, or its readout is very poor.")
    return Result("bit order", True, "Each basis state is read as itself.")


def _z_sign(counts: Sequence[Count], confusion: Array) -> Result:
    plain, turned = (
        np.array(list(coherences(counts, kind, confusion).values())) for kind in ("ramsey", "peak")
    )
    overlaps = np.sum(turned * plain.conj(), axis=0)
    if np.abs(overlaps).min() < 0.5:
        return Result("sign of Z", None, "The qubits keep no phase through one gate.")
    (first, second), wanted = np.angle(overlaps), -2 * _TURN
    if abs(second) > 0.6:
        return Result("sign of Z", False, "The Z acts on the wrong qubit.")
    if abs(wrap(first + wanted)) < 0.6:
        return Result("sign of Z", False, "The Z has the wrong sign, or the pulses' axes have.")
    if abs(wrap(first - wanted)) > 0.35:
        return Result("sign of Z", False, f"The Z turns by {first:.2f} rad, not {wanted:.2f}.")
    return Result("sign of Z", True, "The Z turns the first qubit as it should.")


def _physical_z(outcomes: Array) -> Result:
    """A virtual Z leaves the swap the same at every ω."""
    by_setting = outcomes.reshape(len(_OFFSETS), 2, 2, 4)
    signal = (by_setting[..., 1] - by_setting[..., 2]) @ [1, -1]
    variance = by_setting[..., 1:3].sum(axis=(2, 3)).mean() + 1
    mean = signal.mean(axis=0)
    if (modulation := np.sum((signal - mean) ** 2) / variance) > _SIGNIFICANT:
        return Result("physical Z", True, "The Z modulates the swap.")
    # A physical Z leaves a mean too, of about the size of its modulation.
    if len(signal) * np.sum(mean**2) / variance > _SIGNIFICANT + 5 * modulation:
        return Result("physical Z", False, "The Z is virtual: it does not modulate the swap.")
    return Result("physical Z", None, "The swap is too faint to tell.")
