"""A short test that a device runs circuits as they are meant."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import hypot, isnan, pi
from typing import NamedTuple

import numpy as np

from qspe_core.counts import Count, Request
from qspe_core.cycles import Frames, cycles_for
from qspe_core.designs.adaptive import AdaptiveDesign
from qspe_core.designs.base import Design
from qspe_core.designs.blocks import ramsey_settings, readout_settings
from qspe_core.fit.gate.estimation import PROOF_STDS, Estimate, summarize
from qspe_core.fit.gate.result import Fit
from qspe_core.fit.gate.search import final_fit
from qspe_core.fit.gate.start import coherences
from qspe_core.fit.gate.swap.survival import ALL
from qspe_core.gates import Array, nominal_angles, wrap
from qspe_core.readout import confusion_matrix, mix_up, readout_errors
from qspe_core.trains import Cycle

_TURN = pi / 4
_PROBE_SHOTS = 15_000
#: So much more `circuit_error` with the Z than with pulses is the Z's fault.
_SPOILT = 0.035
_MOSTLY, _TOO_NOISY = 0.8, 0.04
DRIVES_PHASE = "drives' phase"


class Result(NamedTuple):
    """`passed` is None where the counts cannot tell."""

    test: str
    passed: bool | None
    finding: str


@dataclass(frozen=True)
class Hookup(Design):
    """A design for the basics; and then short searches for the swap, which test the stack."""

    gate: str = "cz"
    frames: Frames = "unknown"
    physical_z: bool | None = None
    shots: int = 3000

    def __call__(self, counts: Sequence[Count]) -> list[Request]:
        cycle = Cycle("pulses" if self.physical_z is False else "z")
        level = [setting._replace(cycle=cycle) for setting in ramsey_settings(1)]
        turned = [setting._replace(kind="peak", omega=_TURN) for setting in level]
        return [] if counts else [Request(s, 150) for s in (*readout_settings(), *turned, *level)]

    @property
    def probes(self) -> list[AdaptiveDesign]:
        """With ω made of pulses, and of the Z unless that is known to be virtual."""
        kinds = [False] if self.physical_z is False else [False, True]
        return [AdaptiveDesign(self.gate, 10, _PROBE_SHOTS, physical_z=real) for real in kinds]

    def stack(self, probed: Sequence[Sequence[Count]]) -> list[Result]:
        """What the counts of the `probes` show."""
        fits = [final_fit(counts, self.gate) for counts in probed]
        on_any_stack = _sound_estimate(fits[0], self.gate)
        if on_any_stack and on_any_stack.survival > _MOSTLY:  # Then a Z's lost signal counts.
            fits = list(map(_if_it_repeats, fits))
        by_pulses, *by_z = (_sound_estimate(fit, self.gate) for fit in fits)
        main = cycles_for(self.gate, "unknown", self.physical_z).main
        results = [_physical_z(by_pulses, each, relied_on=main.filler == "z") for each in by_z]
        if main.shared:
            return [*results, _matched(by_pulses, nominal_angles(self.gate).theta)]
        in_sweeps = by_z[0] if main.filler == "z" else by_pulses
        promised = self.frames == "shared"
        return [*results, _frames(in_sweeps, promised), _drives_phase(on_any_stack, promised)]


def basics(counts: Sequence[Count]) -> list[Result]:
    """Each test in turn, up to the first that fails."""
    confusion = confusion_matrix(counts)
    bits = _bit_order(confusion)
    return [bits, _z_sign(counts, confusion)] if bits.passed else [bits]


def _bit_order(confusion: Array) -> Result:
    read_as = confusion.argmax(axis=1).tolist()
    if finding := mix_up(confusion):
        return Result("bit order", False, finding)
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


def _if_it_repeats(fit: Fit) -> Fit:
    is_open = fit.peak and fit.peak.survival.all()
    return replace(fit, peak=replace(fit.peak, survival=ALL)) if fit.peak and is_open else fit


def _sound_estimate(fit: Fit, gate: str) -> Estimate | None:
    return None if fit.is_broken else summarize(fit, nominal_angles(gate).phi)


def _physical_z(by_pulses: Estimate | None, by_z: Estimate | None, relied_on: bool) -> Result:
    """A virtual Z loses the swap that the pulses find, or spoils the fit of a large one."""
    if by_pulses and by_z and by_z.circuit_error > by_pulses.circuit_error + _SPOILT:
        by_z = None
    apart = _apart(by_pulses, by_z) if by_pulses and by_z else None
    if _swaps(by_z) and (apart is None or apart < 4):
        return Result("physical Z", True, "The Z is real: it modulates the swap.")
    if not _swaps(by_pulses) or (apart is not None and apart < 4):
        cause = "The swap is too faint" if by_pulses else "The fit is too poor"
        return Result("physical Z", None, f"{cause} to tell.")
    if relied_on:
        return Result("physical Z", False, "The Z is virtual; set physical_z = false.")
    return Result("physical Z", True, "The Z is virtual, and sweeps do without it.")


def _swaps(result: Estimate | None) -> bool:
    return result is not None and result.angles.theta > PROOF_STDS * result.std.theta


def _apart(one: Estimate, other: Estimate) -> float:
    return abs(one.angles.theta - other.angles.theta) / hypot(one.std.theta, other.std.theta)


def _matched(result: Estimate | None, theta: float) -> Result:
    """Of a gate that is meant to swap. A phase that runs on passes for noise, or a smaller θ."""
    if result and result.incoherent_error < _TOO_NOISY and result.angles.theta > theta / 2:
        return Result("frames", True, "The frames are shared, as this gate needs.")
    needs = "It needs matched frames, and a drives' phase that repeats."
    return Result("frames", None, f"The counts fit no such gate. {needs}")


def _frames(result: Estimate | None, promised: bool) -> Result:
    if result is None or isnan(result.frame_step):
        return Result("frames", None, "The swap is too faint to tell.")
    step = f"χ steps by {result.frame_step:.2f} ± {result.frame_step_std:.2f} rad a cycle"
    if abs(result.frame_step) < 4 * result.frame_step_std:
        return Result("frames", True, f"The frames look shared: {step}.")
    return Result("frames", not promised, f"Each qubit has its own frame: {step}.")


def _drives_phase(result: Estimate | None, promised: bool) -> Result:
    if result and result.survival + 3 * result.survival_std < 1:
        finding = f"It does not repeat: {result.survival:.0%} of the swap's linear signal is left."
        return Result(DRIVES_PHASE, not promised, finding)
    if result and result.survival > _MOSTLY:
        left = f"{result.survival:.0%} ± {result.survival_std:.0%}"
        return Result(
            DRIVES_PHASE, True, f"It repeats: {left} of the swap's linear signal is left."
        )
    return Result(DRIVES_PHASE, None, "The swap is too faint to tell.")
